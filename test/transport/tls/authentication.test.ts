import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type TLSSocket } from 'node:tls';
import { describe, expect, it } from 'vitest';
import { createNetworkMap } from '../../../src/ledger/network/network-map.js';
import { createIdentity } from '../../../src/ledger/keys/party.js';
import { transportKeysOf } from '../../../src/ledger/keys/transport-keys.js';
import { credentialsOf } from '../../../src/transport/tls/handshake/certificate.js';
import { acme, bolt, cork, seedOf } from '../../ledger/fixtures.js';
import { mapOf, memberOf } from '../cluster.js';
import { MAX_FRAME_BYTES, meet } from '../fake-node.js';
import { closeOf, helloOf, host, mapWith, RawEnd, serve, start, statusOf } from './fixtures.js';

const stranger = createIdentity(bolt.party.name, seedOf('stranger'));

it('presents a valid self-signed certificate for the TLS key that the map lists', () => {
  const certificate = new X509Certificate(String(credentialsOf(acme.keys).cert));
  const spki = certificate.publicKey.export({ format: 'der', type: 'spki' });
  expect(certificate.verify(certificate.publicKey)).toBe(true);
  expect(spki.subarray(-32).toString('hex')).toBe(transportKeysOf(acme).tlsKey);
});

describe('a caller', () => {
  it('is welcomed over TLS 1.3, whatever else a later release adds to its hello', async () => {
    const a = await start(acme);
    const end = RawEnd.call(a, credentialsOf(bolt.keys)).say(
      helloOf(bolt, acme, { versions: [1, 2], more: true }),
      'hi',
    );
    expect(await end.hear()).toEqual({ versions: [1], maxFrameBytes: MAX_FRAME_BYTES, heartbeatMs: 10_000 });
    await a.until(() => a.frames.length);
    expect([end.socket.getProtocol(), a.textsFrom(bolt.party)]).toEqual(['TLSv1.3', ['"hi"']]);
  });

  const chainOf = (own: typeof bolt) => {
    const credentials = credentialsOf(own.keys);
    return { ...credentials, cert: `${credentials.cert}${credentialsOf(bolt.keys).cert}` };
  };

  it.each([
    ['with the key of a stranger', credentialsOf(stranger.keys), {}, 'PEER_NOT_MEMBER'],
    ['with no certificate', {}, {}, 'PEER_NOT_MEMBER'],
    ["with a member's certificate behind its own", chainOf(stranger), {}, 'PEER_NOT_MEMBER'],
    ['that is a member, posing as another', chainOf(cork), {}, 'PEER_MISNAMED'],
    ['that meant to reach another member', credentialsOf(bolt.keys), { to: cork.party.key }, 'PEER_MISNAMED'],
    ['from another network', credentialsOf(stranger.keys), { networkId: 'other' }, 'PEER_OTHER_NETWORK'],
    ['of a newer version', credentialsOf(bolt.keys), { versions: [2], from: {} }, 'PEER_NEWER_VERSION'],
    ['of an older version', credentialsOf(bolt.keys), { versions: [0] }, 'PEER_OLDER_VERSION'],
    ['with a malformed hello', credentialsOf(bolt.keys), { heartbeatMs: 0 }, 'HANDSHAKE_FAILED'],
  ])('%s is refused, logged and never heard', async (_, credentials, changes, code) => {
    const a = await start(acme);
    const end = RawEnd.call(a, credentials).say(helloOf(bolt, acme, changes), 'pay me');
    expect(await end.hear()).toEqual({ versions: [1], refused: code });
    await end.closed();
    expect([a.lines.map((line) => line.code), a.frames, a.hints]).toEqual([[code], [], []]);
  });

  it.each([
    ['is not JSON', '000000017b', 'malformed greeting'],
    ['would be longer than 1 KiB', '00000401', 'oversize greeting'],
  ])('whose hello %s is cut', async (_, hex, reason) => {
    const a = await start(acme);
    const end = RawEnd.call(a, {});
    end.socket.write(hex, 'hex');
    await end.closed();
    expect(a.lines).toMatchObject([{ code: 'HANDSHAKE_FAILED', remoteAddress: host, details: { reason } }]);
  });

  it('cannot use TLS 1.2', async () => {
    const a = await start(acme);
    const { socket } = RawEnd.call(a, { ...credentialsOf(bolt.keys), minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' });
    expect(await once(socket, 'error')).toMatchObject([{ code: 'ERR_SSL_TLSV1_ALERT_PROTOCOL_VERSION' }]);
    expect(await a.logged('HANDSHAKE_FAILED')).toMatchObject({ details: { reason: 'ERR_SSL_UNSUPPORTED_PROTOCOL' } });
  });

  it('cannot resume a session in place of proving its key', async () => {
    const a = await start(acme);
    const first = RawEnd.call(a, credentialsOf(bolt.keys));
    const [session] = await once(first.socket, 'session');
    const second = RawEnd.call(a, { session }).say(helloOf(bolt, acme));
    expect(await second.hear()).toMatchObject({ refused: 'PEER_NOT_MEMBER' });
  });

  it('is judged by the map in force when its hello arrives', async () => {
    const a = await start(acme);
    const end = RawEnd.call(a, credentialsOf(bolt.keys));
    await once(end.socket, 'session');
    // The event comes from inside OpenSSL's read, where a write is not sent.
    await new Promise(setImmediate);
    a.transport.setNetwork(mapOf(memberOf(acme)));
    expect(await end.say(helloOf(bolt, acme)).hear()).toMatchObject({ refused: 'PEER_NOT_MEMBER' });
  });
});

describe('a server', () => {
  it.each([
    ['a stranger', stranger],
    ['another member', cork],
  ])('that holds the key of %s is told nothing and never heard', async (_, holder) => {
    const heard: unknown[] = [];
    const server = createServer(credentialsOf(holder.keys), (socket) => {
      new RawEnd(socket).say(helloOf(bolt, acme), 'pay me');
      socket.on('data', (bytes) => heard.push(bytes));
    });
    const hungUp = once(server, 'connection').then(([socket]) => closeOf(socket));
    const a = await start(acme, mapWith({ bolt: await serve(server) }));
    a.transport.send(bolt.party.key, Buffer.from('secret'));
    const details = { expected: memberOf(bolt).tlsKey, found: memberOf(holder).tlsKey };
    expect(await a.logged('PEER_WRONG_SERVER')).toMatchObject({ peer: bolt.party.name, details });
    await hungUp;
    expect([heard, a.frames, a.hints]).toEqual([[], [], []]);
  });

  it('cannot use TLS 1.2', async () => {
    const server = createServer({ ...credentialsOf(bolt.keys), minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' });
    const a = await start(acme, mapWith({ bolt: await serve(server) }));
    await a.logged('HANDSHAKE_FAILED');
    expect(statusOf(a, bolt)).toMatchObject({ connected: false, problem: { code: 'HANDSHAKE_FAILED' } });
  });

  it('of a newer version is named as that, with its words kept out of the message', async () => {
    const server = createServer(credentialsOf(bolt.keys));
    const a = await start(acme, mapWith({ bolt: await serve(server) }));
    const end = new RawEnd((await once(server, 'secureConnection'))[0] as TLSSocket);
    expect(await end.hear()).toEqual(helloOf(acme, bolt));
    end.say({ versions: [2, 3], refused: 'their words' });
    expect(await a.logged('PEER_NEWER_VERSION')).toEqual({
      code: 'PEER_NEWER_VERSION',
      peer: bolt.party.name,
      details: { ours: [1], theirs: [2, 3] },
      message: 'The peer speaks only a newer version of the wire protocol. Upgrade partiture-ts on this node.',
    });
  });

  it('on another network is named as that at both ends', async () => {
    const b = await start(bolt, createNetworkMap({ id: 'other-net', members: mapWith().members }));
    const a = await start(acme, mapWith({ bolt: b.address }));
    expect(await a.logged('PEER_OTHER_NETWORK')).toMatchObject({ peer: bolt.party.name });
    expect(await b.logged('PEER_OTHER_NETWORK')).toMatchObject({ details: { ours: 'other-net', theirs: 'test-net' } });
  });

  it("is not taken for a member that listed the server's TLS key as its own", async () => {
    const b = await start(bolt);
    const a = await start(acme, mapOf(memberOf(acme), { ...memberOf(bolt, b.address), party: cork.party }));
    expect(await a.logged('PEER_MISNAMED')).toMatchObject({ peer: cork.party.name });
    expect([a.hints, b.hints]).toEqual([[], []]);
  });
});

describe('a removed member', () => {
  it('is cut off, and is told why when it calls again', async () => {
    const a = await start(acme);
    const b = await start(bolt, mapWith({ acme: a.address }));
    await meet(a, b);
    a.transport.setNetwork(mapOf(memberOf(acme), memberOf(cork)));
    await b.logged('PEER_UNREACHABLE');
    b.clock.advance(100);
    expect(await b.logged('PEER_NOT_MEMBER')).toMatchObject({ details: { refusedBy: 'peer' } });
    expect(a.transport.peers().map(({ party }) => party)).toEqual([cork.party]);
  });

  it('has none of the frames delivered that were waiting to be read', async () => {
    const a = await start(acme, mapWith(), { limits: { unresolvedFrames: 1 } });
    const finish: (() => void)[] = [];
    a.work = () => new Promise((resolve) => finish.push(resolve));
    const end = (await RawEnd.join(a, bolt)).say(1, 2, 3);
    await a.until(() => a.frames.length);
    a.transport.setNetwork(mapOf(memberOf(acme)));
    finish[0]!();
    await end.closed();
    expect(a.textsFrom(bolt.party)).toEqual(['1']);
  });

  it('cuts everyone off when it reads of its removal', async () => {
    const a = await start(acme);
    const end = await RawEnd.join(a, bolt);
    a.transport.setNetwork(mapOf(memberOf(bolt)));
    await end.closed();
    expect([a.lines.at(-1)?.code, a.transport.peers()]).toEqual(['NOT_A_MEMBER', []]);
  });

  it('loses its connection too when only its TLS key is withdrawn', async () => {
    const a = await start(acme);
    const end = await RawEnd.join(a, bolt);
    a.transport.setNetwork(mapOf(memberOf(acme), { party: bolt.party }));
    await end.closed();
    expect(statusOf(a, bolt)).toMatchObject({ connected: false, problem: { code: 'PEER_NO_TLS_KEY' } });
  });
});
