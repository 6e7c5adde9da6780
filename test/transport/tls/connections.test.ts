import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, it } from 'vitest';
import { createNetworkMap } from '../../../src/ledger/network/network-map.js';
import { tlsTransport } from '../../../src/transport/tls/transport.js';
import { acme, bolt, cork, refusal } from '../../ledger/fixtures.js';
import { mapOf, memberOf, openFakeNode } from '../cluster.js';
import { meet, FakeNode } from '../fake-node.js';
import { callInPlain, closeOf, host, mapWith, RawEnd, serve, start, statusOf, turnsUntil } from './fixtures.js';

describe('dialling', () => {
  it('backs off with jitter up to a ceiling, and logs a lasting failure once', async () => {
    const address = await serve(createServer((socket) => socket.destroy()));
    const a = await start(acme, mapWith({ bolt: address }), { limits: { maxRedialDelayMs: 1000 } });
    const shares = new Set<number>();
    for (const longest of [100, 200, 400, 800, 1000, 1000]) {
      await turnsUntil(() => a.clock.delays[0]! <= 1000);
      const [delay = 0] = a.clock.delays;
      expect(delay).toBeGreaterThanOrEqual(longest / 2);
      expect(delay).toBeLessThanOrEqual(longest);
      shares.add(delay / longest);
      a.clock.advance(delay);
    }
    expect(shares.size).toBeGreaterThan(1);
    expect(a.lines).toMatchObject([{ code: 'PEER_UNREACHABLE', peer: bolt.party.name }]);
  });

  it.each([-1, 1])(
    'redials soon when a lasting connection ends, though the clock has stepped %i year',
    async (years) => {
      const b = await start(bolt);
      const { port } = b.transport;
      await b.transport.close();
      const a = await start(acme, mapWith({ bolt: b.address }), { limits: { maxRedialDelayMs: 1000 } });
      for (let failures = 0; failures < 5; failures++) {
        await turnsUntil(() => a.clock.delays[0]! <= 1000);
        a.clock.advance(a.clock.delays[0]!);
      }
      await turnsUntil(() => a.clock.delays[0]! <= 1000);
      const again = await start(bolt, mapWith(), { port });
      a.clock.advance(a.clock.delays[0]!);
      await meet(a, again);
      a.clock.advance(250);

      const now = a.clock.now();
      a.clock.now = () => now + years * 365 * 86_400_000;
      await again.transport.close();
      await turnsUntil(() => !statusOf(a, bolt).connected);
      expect(a.clock.delays[0]).toBeLessThanOrEqual(100);
    },
  );

  it('finds a member that comes back at its address', async () => {
    const b = await start(bolt);
    const { port } = b.transport;
    const a = await start(acme, mapWith({ bolt: b.address }));
    await meet(a, b);
    await b.transport.close();
    await a.logged('PEER_UNREACHABLE');
    const again = await start(bolt, mapWith(), { port });
    a.clock.advance(250);
    await a.deliver(again, 'found');
    expect(again.textsFrom(a)).toEqual(['found']);
  });

  it('follows a member that moves, and leaves the old host', async () => {
    const [before, after] = [await start(bolt), await start(bolt)];
    const a = await start(acme, mapWith({ bolt: before.address }));
    await meet(a, before);
    a.clock.advance(250);
    a.transport.setNetwork(mapWith({ bolt: after.address }));
    await a.deliver(after, 'moved');
    await before.logged('PEER_UNREACHABLE');
    expect([before.frames, statusOf(a, bolt)]).toMatchObject([[], { address: after.address, connected: true }]);
  });

  it('keeps a connection through a map that changes nothing about its member', async () => {
    const b = await start(bolt);
    const a = await start(acme, mapWith({ bolt: b.address }));
    await meet(a, b);
    a.transport.setNetwork(mapOf(memberOf(acme), memberOf(bolt, b.address)));
    a.say(b, 'no gap');
    await b.until(() => b.frames.length);
    expect([a.lines, b.lines].flat().map(({ code }) => code)).toEqual(['PEER_CONNECTED', 'PEER_CONNECTED']);
  });

  it('loses nothing when both sides dial at once', async () => {
    const [a, b] = [await start(acme), await start(bolt)];
    for (const { transport } of [a, b]) transport.setNetwork(mapWith({ acme: a.address, bolt: b.address }));
    await meet(a, b);
    for (let count = 1; count <= 20; count++) {
      a.say(b, `${count}`);
      b.say(a, `${count}`);
      await Promise.all([a, b].map((node) => node.until(() => node.frames.length === count)));
    }
    expect([a.lines, b.lines].flat().map(({ code }) => code)).toEqual(['PEER_CONNECTED', 'PEER_CONNECTED']);
  });

  it('answers on the newest connection, and spaces the hints of a member that keeps calling', async () => {
    const a = await start(acme);
    const ends = [await RawEnd.join(a, bolt), await RawEnd.join(a, bolt), await RawEnd.join(a, bolt)] as const;
    await Promise.all([ends[0].closed(), ends[1].closed()]);
    a.transport.send(bolt.party.key, Buffer.from('"newest"'));
    expect([await ends[2].hear(), a.hints.length]).toEqual(['newest', 1]);
    a.clock.advance(1000);
    expect(a.hints).toHaveLength(2);
  });

  it('works both ways for a member that does not listen', async () => {
    const a = await start(acme);
    const b = await openFakeNode(bolt, mapWith({ acme: a.address }), tlsTransport({}));
    await Promise.all([a.deliver(b, 'down'), b.deliver(a, 'up')]);
    expect([b.transport.port, b.textsFrom(a), a.textsFrom(b)]).toEqual([undefined, ['down'], ['up']]);
  });
});

describe('a quiet connection', () => {
  it('is cut when the other end sends no heartbeat', async () => {
    const a = await start(acme);
    await RawEnd.join(a, bolt);
    a.clock.advance(39_999);
    expect(statusOf(a, bolt).connected).toBe(true);
    a.clock.advance(1);
    expect(statusOf(a, bolt)).toMatchObject({ connected: false, since: 40_000, problem: { code: 'PEER_SILENT' } });
  });

  it('lives on heartbeats, at the slower of the two rates', async () => {
    const a = await start(acme);
    const { socket } = await RawEnd.join(a, bolt, { heartbeatMs: 50_000 });
    for (let beat = 0; beat < 8; beat++) {
      a.clock.advance(50_000);
      const [bytes] = await once(socket.resume(), 'data');
      expect(bytes.toString('hex')).toBe('ffffffff');
      await new Promise((resolve) => socket.write(bytes, resolve));
    }
    expect([statusOf(a, bolt).connected, a.frames]).toEqual([true, []]);
  });

  it('is not cut while this node declines to read it', async () => {
    const a = await start(acme, mapWith(), { limits: { unresolvedFrames: 1 } });
    a.work = () => new Promise(() => undefined);
    (await RawEnd.join(a, bolt)).say('stuck');
    await a.until(() => a.frames.length);
    a.clock.advance(600_000);
    expect(statusOf(a, bolt).connected).toBe(true);
  });
});

it('reports how it stands with each member', async () => {
  const a = await start(acme);
  a.clock.advance(7);
  await RawEnd.join(a, bolt);
  for (const { party } of [bolt, cork]) a.transport.send(party.key, new Uint8Array(6));
  const problem = { code: 'PEER_NOT_DIALLABLE', message: expect.stringContaining('waits for it to dial') };
  expect(a.transport.peers()).toEqual([
    { party: bolt.party, connected: true, since: 7, queuedBytes: 10, droppedFrames: 0 },
    { party: cork.party, connected: false, since: 0, queuedBytes: 0, droppedFrames: 1, problem },
  ]);
});

describe('opening and closing', () => {
  it('sends what it was given, then leaves no socket or timer', async () => {
    const a = await start(acme, mapWith({ cork: await serve(createServer()) }));
    const [stalled, member] = [await callInPlain(a), await RawEnd.join(a, bolt)];
    a.transport.send(bolt.party.key, Buffer.from('"last"'));
    await a.transport.close();
    expect(await member.hear()).toBe('last');
    await Promise.all([closeOf(stalled), member.closed()]);
    expect([a.clock.delays, a.transport.port, a.transport.peers()]).toEqual([[], undefined, []]);
  });

  it('can be closed while it opens, and opened again', async () => {
    const a = new FakeNode(acme, mapWith(), tlsTransport({ listen: { host, port: 0 } }));
    await Promise.all([a.transport.open(a), a.transport.close()]);
    expect(a.transport.port).toBeUndefined();
    await a.transport.open(a);
    await expect(a.transport.open(a)).rejects.toMatchObject({ code: 'CONFIG_INVALID' });
    await a.transport.close();
  });

  it('names a port that is taken', async () => {
    const { port } = (await start(bolt)).transport;
    const message = expect.stringMatching(new RegExp(`port ${port} .*EADDRINUSE`));
    await expect(start(acme, mapWith(), { port })).rejects.toMatchObject({ code: 'LISTEN_FAILED', message });
  });

  it.each([
    ['at all', mapOf(memberOf(bolt))],
    ['with its TLS key', mapOf({ party: acme.party })],
  ])('does not open on a map that does not list it %s', async (_, network) => {
    await expect(start(acme, network)).rejects.toMatchObject({ code: 'NOT_A_MEMBER' });
  });

  it('refuses the map of another network', async () => {
    const a = await start(acme);
    const other = createNetworkMap({ id: 'other-net', members: [memberOf(acme)] });
    expect(refusal(() => a.transport.setNetwork(other))).toMatch(/^NETWORK_MAP_INVALID.*other-net/);
    expect(a.transport.peers()).toHaveLength(2);
  });
});
