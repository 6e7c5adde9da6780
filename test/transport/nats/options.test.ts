import { expect, it } from 'vitest';
import { natsTransport, type NatsOptions } from '../../../src/nats/index.js';
import { acme } from '../../ledger/fixtures.js';
import { mapOf, memberOf, openFakeNode } from '../cluster.js';

// Every case is refused before anything is dialled.
const servers = ['nats.invalid:4222'];

it.each([
  [{ servers: [] }, 'option servers'],
  [{ servers, credentials: { user: 'acme' } }, '{ user, password }'],
  [{ servers, tls: { cert: 'pem' } }, 'cert and key together'],
  [{ servers, stream: { replicas: 7 } }, 'option stream.replicas'],
  [{ servers, password: 'sesame' }, '"password"'],
])('refuses the options %j', (options, text) => {
  expect(() => natsTransport(options as NatsOptions)).toThrow(text);
});

it('refuses a login in an address without repeating it', () => {
  expect(() => natsTransport({ servers: ['nats://acme:sesame@nats.invalid:4222'] })).toThrow(
    /^(?!.*sesame).*Move that to credentials/,
  );
});

it('does not open without its box key in the map, or with a stream too small for its messages', async () => {
  await expect(openFakeNode(acme, mapOf({ party: acme.party }), natsTransport({ servers }))).rejects.toThrow('box key');
  const small = natsTransport({ servers, stream: { maxBytes: 1000 } });
  await expect(openFakeNode(acme, mapOf(memberOf(acme)), small)).rejects.toThrow('stream.maxBytes');
});
