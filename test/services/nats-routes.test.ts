import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { natsTransport } from '../../src/nats/index.js';
import { acme, bolt } from '../ledger/fixtures.js';
import { openFakeNode } from '../transport/cluster.js';
import { meet } from '../transport/fake-node.js';
import { broker, eventually, insist, network } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { listener, slowRoute } from './slow-route.js';

describe.skipIf(skipWithoutNats)('the route to the broker', () => {
  it('carries a frame that takes longer than any of its time limits, and stays connected', async () => {
    const nats = await broker();
    const frame = randomBytes(10 * 2 ** 20);
    const slow = await slowRoute(nats.addresses[0]!, 2 ** 20);
    const a = await openFakeNode(acme, network, natsTransport({ servers: [slow] }), frame.length);
    const b = await openFakeNode(bolt, network, natsTransport({ servers: nats.addresses }), frame.length);
    await meet(a, b);
    a.transport.send(b.key, frame);
    a.say(b, 'behind');
    const faults = () => a.lines.map(({ code }) => code).filter((code) => code !== 'BROKER_CONNECTED');
    await Promise.race([b.until(() => b.frames.length === 2), a.until(() => faults().length)]);
    expect(faults()).toEqual([]);
    expect([frame.equals(b.frames[0]!.frame), b.textsFrom(a)[1]]).toEqual([true, 'behind']);
  });

  it('leaves no connection open to a server that never greets', async () => {
    const mute = await listener((socket) => socket.resume());
    const node = await openFakeNode(acme, network, natsTransport({ servers: [mute.address] }));
    await node.logged('BROKER_UNREACHABLE');
    await node.transport.close();
    await eventually(() => expect(mute.open.size).toBe(0));
  });

  it('notices a server that has frozen, and carries on when it wakes', async () => {
    const nats = await broker();
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    await meet(a, b);
    process.kill(nats.servers[0]!.pid!, 'SIGSTOP');
    for (let count = 0; count < 30; count++) a.transport.send(b.key, new Uint8Array(1_000_000));
    await a.logged('BROKER_UNREACHABLE');
    process.kill(nats.servers[0]!.pid!, 'SIGCONT');
    await insist(a, b, 'awake');
  });

  it('notices a server that has frozen while the clock is set back a year', async () => {
    const nats = await broker();
    const a = await nats.join(acme);
    process.kill(nats.servers[0]!.pid!, 'SIGSTOP');
    const { now } = Date;
    const stepped = vi.spyOn(Date, 'now').mockImplementation(() => now() - 365 * 86_400_000);
    onTestFinished(() => stepped.mockRestore());
    expect((await a.logged('BROKER_UNREACHABLE'))?.message).toContain('heartbeats missed');
  });

  it('stays connected while it is idle, and the clock steps to and fro', async () => {
    const nats = await broker();
    const a = await nats.join(acme);
    const { now } = Date;
    let readings = 0;
    const stepped = vi.spyOn(Date, 'now').mockImplementation(() => now() + ((readings++ % 3) - 1) * 365 * 86_400_000);
    onTestFinished(() => stepped.mockRestore());
    await setTimeout(5_000);
    expect(a.lines.map(({ code }) => code)).toEqual(['BROKER_CONNECTED']);
  });

  it('asks for no more messages at once than the server allows', async () => {
    const nats = await broker({ limits: 'max_request_batch: 8' });
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    await meet(a, b);
    for (let count = 0; count < 20; count++) a.say(b, `${count}`);
    await b.until(() => b.frames.length === 20 || b.lines.some(({ code }) => code === 'BROKER_UNREACHABLE'));
    expect(b.frames).toHaveLength(20);
  });
});
