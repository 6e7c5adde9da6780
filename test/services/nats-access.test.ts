import { readFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { connect, nkeys } from '@nats-io/transport-node';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseAddress } from '../../src/ledger/network/address.js';
import { acme, bolt } from '../ledger/fixtures.js';
import { selfSigned } from './certificate.js';
import { broker, subjects } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { listener } from './slow-route.js';

function serverCertificate(subjectAltName: string) {
  const { cert, key, certFile, keyFile } = selfSigned(subjectAltName);
  const files = `cert_file: "${certFile}", key_file: "${keyFile}", ca_file: "${certFile}"`;
  return { cert, key, config: `tls { ${files}, verify: true, timeout: 20 }` };
}

/** The permissions that the manual gives, for one member. */
function documentedPermissions(key: string): string {
  const manual = readFileSync(new URL('../../docs/nats.md', import.meta.url), 'utf8');
  return /```conf\n(.*?)```/s.exec(manual)![1]!.replaceAll('NETWORK', 'test-net').replaceAll('KEY', key);
}

/**
 * A route to a server that names acknowledgements as `nats-server` 2.14 and later can, with a domain and an account's hash.
 * Debian's server is older. It still judges each acknowledgement by the user's permissions.
 */
async function withLongAckSubjects(address: string): Promise<string> {
  const route = await listener((client) => {
    const server = connectTcp(parseAddress(address)).on('error', () => undefined);
    client.on('close', () => server.destroy()).pipe(server);
    server.setEncoding('latin1').on('data', (text: string) => {
      client.write(text.replaceAll(' $JS.ACK.', ' $JS.ACK._.Ab3dE6gH.'), 'latin1');
    });
  });
  return route.address;
}

/** A broker on which Acme has these permissions, and the user `admin` has all. */
async function brokerWith(permissions: string) {
  const users = `{ user: acme, password: sesame, ${permissions} }, { user: admin, password: barley }`;
  const nats = await broker({ config: `authorization { timeout: 20, users: [${users}] }` });
  const b = await nats.join(bolt, { credentials: { user: 'admin', password: 'barley' } });
  const joinAcme = (servers = nats.addresses) =>
    nats.join(acme, { servers, credentials: { user: 'acme', password: 'sesame' } });
  return { address: nats.addresses[0]!, b, joinAcme };
}

describe.skipIf(skipWithoutNats)('access to the broker', () => {
  it('logs in by password or NKey, and needs no more than the documented permissions', async () => {
    const pair = nkeys.createUser();
    const users = [
      `{ user: acme, password: sesame, ${documentedPermissions(acme.party.key)} }`,
      `{ nkey: ${pair.getPublicKey()}, ${documentedPermissions(bolt.party.key)} }`,
    ];
    const nats = await broker({ config: `authorization { timeout: 20, users: [${users.join()}] }` });
    const a = await nats.join(acme, { credentials: { user: 'acme', password: 'sesame' } });
    const b = await nats.join(bolt, { credentials: { nkeySeed: Buffer.from(pair.getSeed()).toString() } });
    await a.deliver(b, 'large'.repeat(100_000));
    await b.deliver(a, 'small');
    expect(nats.servers[0]?.log).not.toContain('Violation');
    await expect(nats.join(bolt, { credentials: { user: 'acme', password: 'sesame' } })).rejects.toMatchObject({
      code: 'BROKER_REFUSED',
    });
  });

  it('may acknowledge on the subjects of newer servers, with the documented permissions', async () => {
    const { address, b, joinAcme } = await brokerWith(documentedPermissions(acme.party.key));
    const admin = await connect({ servers: address, user: 'admin', pass: 'barley' });
    onTestFinished(() => admin.close());
    const acknowledgements = admin.subscribe('$JS.ACK._.Ab3dE6gH.>')[Symbol.asyncIterator]();
    await admin.flush();
    const a = await joinAcme([await withLongAckSubjects(address)]);
    await b.deliver(a, 'acknowledge this');
    const { value } = await Promise.race([
      acknowledgements.next(),
      a.logged('BROKER_REFUSED').then(() => ({ value: undefined })),
    ]);
    expect(value?.subject).toContain(`.${subjects.stream(a.key)}.node.`);
  });

  it('logs a refused acknowledgement with the permission that it lacks, and carries on', async () => {
    const { address, b, joinAcme } = await brokerWith(
      documentedPermissions(acme.party.key).replace(/"\$JS\.ACK\.\*.*/, ''),
    );
    const a = await joinAcme([await withLongAckSubjects(address)]);
    for (let count = 0; count < 20; count++) await b.deliver(a, `${count}`);
    expect(await a.logged('BROKER_REFUSED')).toMatchObject({
      message: expect.stringContaining(`"$JS.ACK.*.*.${subjects.stream(a.key)}.>"`),
      details: { subject: expect.stringContaining('$JS.ACK._.Ab3dE6gH.') },
    });
    await a.deliver(b, 'still here');
    expect(a.lines.filter(({ code }) => code === 'BROKER_REFUSED').length).toBeLessThanOrEqual(5);
  });

  it.each(['hello', 'in'] as const)('logs that it may not publish to the %s subject of a peer', async (channel) => {
    const subject = subjects.of(channel, bolt.party.key, acme.party.key);
    const { b, joinAcme } = await brokerWith(`permissions { publish: { deny: ["${subject}"] } }`);
    const a = await joinAcme();
    a.say(b, 'hello');
    expect(await a.logged('BROKER_REFUSED')).toMatchObject({ details: { subject } });
  });

  it('refuses a wrong token without repeating it', async () => {
    const nats = await broker({ config: 'authorization { timeout: 20, token: sesame }' });
    const error = await nats.join(acme, { credentials: { token: 'barley' } }).catch((thrown) => thrown);
    expect(error.code).toBe('BROKER_REFUSED');
    expect(error.message).not.toContain('barley');
    expect((await nats.join(acme, { credentials: { token: 'sesame' } })).transport.server).toBeDefined();
  });

  it('proves itself over TLS, and trusts only the authority it is given', async () => {
    const { cert, key, config } = serverCertificate('IP:127.0.0.1');
    const nats = await broker({ config });
    const tls = { ca: cert, cert, key };
    const [a, b] = [await nats.join(acme, { tls }), await nats.join(bolt, { tls })];
    await a.deliver(b, 'over TLS');
    await expect(nats.join(acme, { tls: { cert, key } })).rejects.toMatchObject({ code: 'BROKER_TLS_FAILED' });
    await expect(nats.join(acme, { tls: { ca: cert } })).rejects.toThrow('asks for a client certificate');
  });

  it('refuses a certificate for another name', async () => {
    const { cert, key, config } = serverCertificate('DNS:localhost');
    const nats = await broker({ config });
    await expect(nats.join(acme, { tls: { ca: cert, cert, key } })).rejects.toMatchObject({
      code: 'BROKER_TLS_FAILED',
    });
  });

  it('never falls back to clear text', async () => {
    const nats = await broker();
    for (const options of [{ tls: {} }, { servers: [`tls://${nats.addresses[0]}`] }])
      await expect(nats.join(acme, options)).rejects.toMatchObject({ code: 'BROKER_TLS_FAILED' });
  });

  it('says when the server has no JetStream, or no room for the stream', async () => {
    await expect((await broker({ jetstream: false })).join(acme)).rejects.toThrow('Start it with -js');
    await expect((await broker()).join(acme, { stream: { maxBytes: 2 ** 50 } })).rejects.toMatchObject({
      code: 'BROKER_UNSUITABLE',
    });
  });
});
