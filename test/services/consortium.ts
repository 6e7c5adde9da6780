import { createNetworkMap } from '../../src/ledger/network/network-map.js';
import { createIdentity } from '../../src/ledger/keys/party.js';
import { transportKeysOf } from '../../src/ledger/keys/transport-keys.js';

const identityOf = (name: string, seed: number) =>
  createIdentity(`O=${name}, L=London, C=GB`, new Uint8Array(32).fill(seed));

/** By the name of each one's schema. */
export const identities = { acme: identityOf('Acme', 1), bolt: identityOf('Bolt', 2), notary: identityOf('Notary', 3) };

export type PartyName = keyof typeof identities;

export const network = createNetworkMap({
  id: 'consortium',
  members: Object.entries(identities).map(([name, { party, keys }]) => ({
    party,
    ...transportKeysOf({ party, keys }),
    ...(name === 'notary' && { notary: 'non-validating' as const }),
  })),
});

export interface WorkerSettings {
  readonly party: PartyName;
  readonly url: string;
  readonly servers: string[];
  /** Without it, the process runs its node alone. */
  readonly leaseMs?: number;
}
