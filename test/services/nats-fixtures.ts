import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { onTestFinished, vi } from 'vitest';
import type { Identity } from '../../src/ledger/keys/party.js';
import { natsTransport, type NatsOptions } from '../../src/nats/index.js';
import { Subjects } from '../../src/transport/nats/subjects.js';
import { acme, bolt, cork } from '../ledger/fixtures.js';
import { mapOf, memberOf, openFakeNode } from '../transport/cluster.js';
import type { FakeNode } from '../transport/fake-node.js';
import { startNats } from './nats-server.js';

export const network = mapOf(memberOf(acme), memberOf(bolt), memberOf(cork));
export const subjects = new Subjects(network.id);

export const eventually = <T>(check: () => T) => vi.waitFor(check, { timeout: 90_000, interval: 50 });

/** A broker that is stopped when the test ends. */
export async function broker(...args: Parameters<typeof startNats>) {
  const nats = await startNats(...args);
  onTestFinished(() => nats.stop());
  return {
    ...nats,
    join: (identity: Identity, options: Partial<NatsOptions> = {}) =>
      openFakeNode(identity, network, natsTransport({ servers: nats.addresses, ...options })),
    /** A plain client, which sees and can do what the broker can. */
    async client() {
      const connection = await connect({ servers: nats.addresses });
      onTestFinished(() => connection.close());
      const manager = await jetstreamManager(connection);
      const streamOf = ({ key }: FakeNode) => manager.streams.info(subjects.stream(key));
      return { connection, manager, streamOf };
    },
  };
}

/** Sends as a node does, again and again, until the text arrives. */
export async function insist(from: FakeNode, to: FakeNode, text: string): Promise<void> {
  const timer = setInterval(() => from.say(to, text), 500);
  await from.deliver(to, text).finally(() => clearInterval(timer));
}
