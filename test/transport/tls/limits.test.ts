import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, it } from 'vitest';
import { tlsTransport } from '../../../src/transport/tls/transport.js';
import { acme, bolt, cork, refusal } from '../../ledger/fixtures.js';
import { MAX_FRAME_BYTES, meet } from '../fake-node.js';
import { callInPlain, closeOf, host, mapWith, RawEnd, serve, start, statusOf, turnsUntil } from './fixtures.js';

describe('an oversize frame', () => {
  it('cuts the connection at its header', async () => {
    const a = await start(acme);
    const end = (await RawEnd.join(a, bolt)).say('before');
    end.socket.write('00100001', 'hex');
    await end.closed();
    const details = { bytes: MAX_FRAME_BYTES + 1, allowed: MAX_FRAME_BYTES };
    expect(a.lines.at(-1)).toMatchObject({ code: 'FRAME_TOO_LARGE', peer: bolt.party.name, details });
    expect(a.textsFrom(bolt.party)).toEqual(['"before"']);
  });

  it('is kept back by a sender whose own limit is higher, so the connection lives', async () => {
    const a = await start(acme, mapWith(), { maxFrameBytes: 4 });
    const b = await start(bolt, mapWith({ acme: a.address }));
    await meet(a, b);
    b.say(a, 'large');
    await b.deliver(a, 'fits');
    expect([a.textsFrom(b), statusOf(b, acme).droppedFrames, b.hintsOf(a)]).toEqual([['fits'], 1, 1]);
    expect(b.lines.at(-1)).toMatchObject({ code: 'FRAME_TOO_LARGE', details: { bytes: 5, allowed: 4 } });
  });
});

describe('a stalled handshake', () => {
  it('is cut at the deadline, before TLS or within the hello, and a finished one is not', async () => {
    const a = await start(acme, mapWith(), { limits: { handshakeTimeoutMs: 3000 } });
    const plain = await callInPlain(a);
    const halfway = RawEnd.call(a, {});
    halfway.socket.write('000000ff7b', 'hex');
    await once(halfway.socket, 'session');
    await RawEnd.join(a, bolt);
    a.clock.advance(2999);
    expect(a.lines.map(({ code }) => code)).toEqual(['PEER_CONNECTED']);
    a.clock.advance(1);
    await Promise.all([closeOf(plain), halfway.closed()]);
    expect(a.lines.slice(1)).toMatchObject(Array(2).fill({ code: 'HANDSHAKE_TIMEOUT', remoteAddress: host }));
    expect(statusOf(a, bolt).connected).toBe(true);
  });

  it('is given up by the caller too, and delays no other member', async () => {
    const c = await start(cork);
    const a = await start(acme, mapWith({ bolt: await serve(createServer()), cork: c.address }));
    await a.deliver(c, 'meanwhile');
    a.clock.advance(10_000);
    expect(await a.logged('HANDSHAKE_TIMEOUT')).toMatchObject({ peer: bolt.party.name });
  });

  it('makes way for a member when there are too many', async () => {
    const a = await start(acme, mapWith(), { limits: { handshakes: 2 } });
    const [oldest, newer] = [await callInPlain(a), await callInPlain(a)];
    await RawEnd.join(a, bolt);
    await closeOf(oldest);
    expect([newer.closed, ...a.lines.map(({ code }) => code)]).toEqual([false, 'HANDSHAKE_LIMIT', 'PEER_CONNECTED']);
  });

  // Only Linux answers on all of 127.0.0.0/8.
  it.runIf(process.platform === 'linux')('is taken from the address that holds the most', async () => {
    const a = await start(acme, mapWith(), { limits: { handshakes: 2 } });
    const lone = await callInPlain(a);
    const [crowded] = [await callInPlain(a, '127.0.0.2'), await callInPlain(a, '127.0.0.2')];
    await closeOf(crowded);
    expect([lone.closed, a.lines]).toMatchObject([false, [{ code: 'HANDSHAKE_LIMIT', remoteAddress: '127.0.0.2' }]]);
  });

  it('cannot fill the log', async () => {
    const a = await start(acme, mapWith(), { limits: { handshakeTimeoutMs: 60_000 } });
    for (let count = 0; count < 8; count++) await callInPlain(a);
    a.clock.advance(60_000);
    await callInPlain(a);
    a.clock.advance(60_000);
    expect(a.lines.map(({ omitted }) => omitted ?? 0)).toEqual([0, 0, 0, 0, 0, 3]);
  });
});

describe('a slow reader', () => {
  it('is queued for up to a bound, delays nobody else, and is offered the rest once it catches up', async () => {
    const queuedBytes = 2 * MAX_FRAME_BYTES;
    const c = await start(cork);
    const a = await start(acme, mapWith({ cork: c.address }), { limits: { queuedBytes } });
    const slow = await RawEnd.join(a, bolt);
    const frame = new Uint8Array(MAX_FRAME_BYTES);
    let sent = 0;
    for (; statusOf(a, bolt).droppedFrames < 5; sent++) {
      a.transport.send(bolt.party.key, frame);
      expect(statusOf(a, bolt).queuedBytes).toBeLessThan(queuedBytes + frame.length + 4);
      await a.deliver(c, `meanwhile ${sent}`);
    }
    expect(a.lines).toContainEqual(expect.objectContaining({ code: 'QUEUE_FULL', peer: bolt.party.name }));

    for (let taken = 0; taken < sent - 5; taken++) expect(await slow.frame()).toHaveLength(frame.length);
    await turnsUntil(() => statusOf(a, bolt).queuedBytes === 0);
    a.clock.advance(250);
    expect(a.hintsOf(bolt.party)).toBe(2);
  });

  it.each([
    ['frames', { unresolvedFrames: 3 }],
    ['bytes', { unresolvedBytes: 9 }],
  ])('takes no more %s than it may leave unresolved, and loses none', async (_, limits) => {
    const a = await start(acme, mapWith(), { limits });
    const finish: (() => void)[] = [];
    a.work = () => new Promise((resolve) => finish.push(resolve));
    const numbers = Array.from({ length: 900 }, (_, index) => 100 + index);
    (await RawEnd.join(a, bolt)).say(...numbers);
    await a.until(() => a.frames.length);
    for (let resolved = 0; resolved < numbers.length; resolved++) {
      expect(a.frames.length).toBe(Math.min(resolved + 3, numbers.length));
      finish[resolved]!();
      await new Promise(setImmediate);
    }
    expect(a.textsFrom(bolt.party).map(Number)).toEqual(numbers);
  });

  it('holds the sender back through TCP', async () => {
    const a = await start(acme, mapWith(), { limits: { unresolvedFrames: 1 } });
    a.work = () => new Promise(() => undefined);
    const b = await start(bolt, mapWith({ acme: a.address }), { limits: { queuedBytes: 1 } });
    await meet(a, b);
    const frame = new Uint8Array(MAX_FRAME_BYTES);
    for (let count = 0; count < 200; count++) {
      b.transport.send(a.key, frame);
      await new Promise(setImmediate);
    }
    expect(a.frames).toHaveLength(1);
    expect(statusOf(b, acme).droppedFrames).toBeGreaterThan(150);
  });

  it('gives a member no more room for calling again', async () => {
    const a = await start(acme, mapWith(), { limits: { unresolvedFrames: 1 } });
    a.work = (from) => (from === bolt.party.key ? new Promise(() => undefined) : Promise.resolve());
    (await RawEnd.join(a, bolt)).say('first');
    await a.until(() => a.frames.length);
    (await RawEnd.join(a, bolt)).say('second');
    (await RawEnd.join(a, cork)).say('later');
    await a.until(() => a.textsFrom(cork.party).length);
    expect(a.textsFrom(bolt.party)).toEqual(['"first"']);
  });
});

it.each([
  [{ handshake: 1 }, 'There is no TLS limit "handshake"'],
  [{ handshakes: 0 }, 'handshakes must be a whole number'],
  [{ heartbeatMs: 2 ** 31 }, 'heartbeatMs must be a whole number'],
])('refuses the limits %j', (limits, fault) => {
  expect(refusal(() => tlsTransport({ limits: limits as object }))).toMatch(new RegExp(`^CONFIG_INVALID.*${fault}`));
});
