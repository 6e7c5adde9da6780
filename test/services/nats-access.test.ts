import { readFileSync } from 'node:fs';
import { nkeys } from '@nats-io/transport-node';
import { describe, expect, it } from 'vitest';
import { acme, bolt } from '../ledger/fixtures.js';
import { selfSigned } from './certificate.js';
import { broker } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';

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
