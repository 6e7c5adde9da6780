import { onTestFinished } from 'vitest';
import { createNetworkMap, type Member, type NetworkMap } from '../../src/ledger/network/network-map.js';
import type { Identity } from '../../src/ledger/keys/party.js';
import { transportKeysOf } from '../../src/ledger/keys/transport-keys.js';
import type { Transport } from '../../src/node/ports/transport.js';
import { acme, bolt, cork } from '../ledger/fixtures.js';
import { FakeNode } from './fake-node.js';

export function memberOf({ party, keys }: Identity, address?: string): Member {
  return { party, address, ...transportKeysOf({ party, keys }) };
}

export function mapOf(...members: Member[]): NetworkMap {
  return createNetworkMap({ id: 'test-net', members });
}

/** Opens a node that is closed when the test ends. */
export async function openFakeNode<T extends Transport>(
  ...args: ConstructorParameters<typeof FakeNode<T>>
): Promise<FakeNode<T>> {
  const node = new FakeNode(...args);
  onTestFinished(() => node.transport.close());
  await node.transport.open(node);
  return node;
}

/** Makes the transports of one network. */
export interface TransportFactory<T extends Transport> {
  create(): T;
  /** Where the others find an open transport, for those that need an address. */
  addressOf?(transport: T): string;
}

/** Acme, Bolt and Cork. Each learns the addresses of those that started before it. */
export class Cluster<T extends Transport> {
  readonly #factory: TransportFactory<T>;
  readonly #members = new Map([acme, bolt, cork].map((identity) => [identity, memberOf(identity)]));

  constructor(factory: TransportFactory<T>) {
    this.#factory = factory;
  }

  map(without?: Identity): NetworkMap {
    return mapOf(...[...this.#members].flatMap(([identity, member]) => (identity === without ? [] : [member])));
  }

  async start(identity: Identity, network = this.map()): Promise<FakeNode<T>> {
    const node = await openFakeNode(identity, network, this.#factory.create());
    this.#members.set(identity, memberOf(identity, this.#factory.addressOf?.(node.transport)));
    return node;
  }
}
