import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { natsTransport } from '../../src/nats/index.js';
import { acme, bolt, cork } from '../ledger/fixtures.js';
import { openFakeNode } from '../transport/cluster.js';
import { meet } from '../transport/fake-node.js';
import { broker, eventually, insist, network, subjects } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';

describe.skipIf(skipWithoutNats)('delivery through NATS', () => {
  it('acknowledges a message once the node has finished with it, and not before', async () => {
    const nats = await broker();
    const [a, b, { streamOf }] = [await nats.join(acme), await nats.join(bolt), await nats.client()];
    let finish = () => {};
    b.work = () => new Promise((resolve) => (finish = resolve));
    await a.deliver(b, 'slow');
    b.work = () => Promise.resolve();
    a.say(b, 'quick');
    await eventually(async () => {
      const { state } = await streamOf(b);
      expect(state.last_seq).toBeGreaterThan(1);
      expect(state).toMatchObject({ messages: 1, first_seq: 1 });
    });
    finish();
    await eventually(async () => expect((await streamOf(b)).state.messages).toBe(0));
  });

  it('gives what a worker left unfinished to another, pieces included', async () => {
    const nats = await broker();
    const [a, first] = [await nats.join(acme), await nats.join(bolt)];
    first.work = () => new Promise(() => undefined);
    const texts = ['small', 'large'.repeat(200_000)];
    for (const text of texts) a.say(first, text);
    await first.until(() => first.frames.length === 2);
    await first.transport.close();
    const second = await nats.join(bolt);
    await second.until(() => second.frames.length === 2);
    expect(second.textsFrom(a).toSorted()).toEqual(texts.toSorted());
  });

  it('greets its peers as it closes, so that they send again what it left unfinished', async () => {
    const nats = await broker();
    const [leaving, { connection }] = [await nats.join(bolt), await nats.client()];
    const greetings = connection.subscribe(subjects.of('hello', '*', leaving.key));
    await connection.flush();
    expect(greetings.getReceived()).toBe(0);
    await leaving.transport.close();
    await connection.flush();
    expect(greetings.getReceived()).toBe(2);
  });

  it('shares frames far above the payload limit among workers, each whole and once', async () => {
    const nats = await broker({ config: 'max_payload: 64KB' });
    const limit = 10.25 * 2 ** 20;
    const join = (identity: typeof acme) =>
      openFakeNode(identity, network, natsTransport({ servers: nats.addresses }), limit);
    const workers = await Promise.all([bolt, bolt, bolt].map(join));
    const a = await join(acme);
    await Promise.all(workers.map((worker) => meet(a, worker)));
    const frames = [...Array.from({ length: 30 }, (_, index) => randomBytes(100_000 + index)), randomBytes(limit)];
    for (const frame of frames) a.transport.send(bolt.party.key, frame);

    const { streamOf } = await nats.client();
    const received = () => workers.flatMap((worker) => worker.frames.map(({ frame }) => frame));
    await eventually(() => expect(received().length).toBe(frames.length));
    await eventually(async () => expect((await streamOf(workers[0]!)).state.messages).toBe(0));
    const inOrder = received().sort((x, y) => x.length - y.length);
    expect(inOrder.map((frame, index) => frames[index]?.equals(frame))).toEqual(frames.map(() => true));
    expect(workers.filter((worker) => worker.frames.length > 0)).toHaveLength(3);
  });

  it('keeps a small frame behind a large one', async () => {
    const nats = await broker();
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    for (const size of [900_000, 1]) a.transport.send(b.key, new Uint8Array(size));
    await b.until(() => b.frames.length === 2);
    expect(b.frames.map(({ frame }) => frame.length)).toEqual([900_000, 1]);
  });

  it('bounds the stream of a member that is away, and takes new bounds when it returns', async () => {
    const nats = await broker();
    const maxBytes = 2 * 2 ** 20;
    const [a, b] = [await nats.join(acme), await nats.join(bolt, { stream: { maxBytes } })];
    await b.transport.close();
    for (let count = 0; count < 50; count++) a.transport.send(b.key, new Uint8Array(100_000));
    const { streamOf } = await nats.client();
    await eventually(async () => expect((await streamOf(b)).state.last_seq).toBe(50));
    expect((await streamOf(b)).state.bytes).toBeLessThanOrEqual(maxBytes);
    await nats.join(bolt, { stream: { maxAgeMs: 5000 } });
    expect((await streamOf(b)).config).toMatchObject({ max_bytes: 128 * 2 ** 20, max_age: 5e9 });
  });

  it('drops what the broker alters, redirects or reflects, and hands over a replay once', async () => {
    const nats = await broker();
    const [a, b, c] = [await nats.join(acme), await nats.join(bolt), await nats.join(cork)];
    const { connection } = await nats.client();
    const overheard = connection.subscribe(subjects.of('in', b.key, a.key), { max: 1 });
    await connection.flush();
    a.say(b, 'the price is 7');
    const sealed = Buffer.from((await overheard[Symbol.asyncIterator]().next()).value.data);
    expect(sealed.includes('price')).toBe(false);

    const altered = sealed.map((byte, index) => (index === sealed.length - 1 ? byte ^ 1 : byte));
    for (const data of [altered, sealed, sealed.subarray(0, 30), new Uint8Array(0)])
      connection.publish(subjects.of('in', b.key, a.key), data);
    connection.publish(subjects.of('in', b.key, c.key), sealed);
    connection.publish(subjects.of('in', c.key, a.key), sealed);
    connection.publish(subjects.of('in', a.key, b.key), sealed);
    await Promise.all([a, b, c].map((node) => node.logged('MESSAGE_REJECTED')));
    await connection.flush();
    await c.deliver(b, 'last');
    expect([a.frames, c.frames, b.textsFrom(a), new Set(b.textsFrom(c))]).toEqual([
      [],
      [],
      ['the price is 7'],
      new Set(['last']),
    ]);
  });

  it('drops a large frame whose piece the broker has changed or lost', async () => {
    const nats = await broker();
    const [a, away] = [await nats.join(acme), await nats.join(bolt)];
    await away.transport.close();
    const { connection, manager, streamOf } = await nats.client();
    for (const size of [300_000, 300_001]) a.transport.send(away.key, new Uint8Array(size));
    await eventually(async () => expect((await streamOf(away)).state.messages).toBe(6));
    const piece = await manager.streams.getMessage(subjects.stream(away.key), { seq: 1 });
    await connection.request(piece!.subject, piece!.data.toReversed());
    await manager.streams.deleteMessage(subjects.stream(away.key), 4);
    a.say(away, 'after');
    const b = await nats.join(bolt);
    await b.until(() => b.frames.length);
    expect(b.textsFrom(a)).toEqual(['after']);
    await b.logged('MESSAGE_REJECTED');
  });

  it.each([false, true])('rides out a restart of the broker (data lost: %s), and says so', async (loseData) => {
    const nats = await broker();
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    await meet(a, b);
    await nats.servers[0]!.kill();
    await Promise.all([a, b].map((node) => node.logged('BROKER_UNREACHABLE')));
    expect(a.transport.server).toBeUndefined();
    const delivered = Promise.all([a.deliver(b, 'there'), b.deliver(a, 'back')]);
    await nats.servers[0]!.restart({ loseData });
    await delivered;
    expect(a.transport.server).toBe(nats.addresses[0]);
  });

  it('opens while the broker is away, and makes its stream again when that is deleted', async () => {
    const nats = await broker();
    await nats.servers[0]!.kill();
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    await nats.servers[0]!.start();
    await a.deliver(b, 'first');
    await (await nats.client()).manager.streams.delete(subjects.stream(b.key));
    await insist(a, b, 'second');
    expect(new Set(b.textsFrom(a))).toEqual(new Set(['first', 'second']));
  });

  it('rides out the loss of the one server of three that leads a stream', async () => {
    const nats = await broker({ size: 3 });
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    await insist(a, b, 'before');
    const { config, cluster } = await (await nats.client()).streamOf(b);
    expect(config.num_replicas).toBe(3);
    await nats.servers.find(({ name }) => name === cluster?.leader)!.kill();
    const large = 'large'.repeat(120_000);
    await Promise.all([insist(a, b, 'after'), insist(b, a, 'and back')]);
    await insist(a, b, large);
    expect(new Set(b.textsFrom(a))).toEqual(new Set(['before', 'after', large]));
  });
});
