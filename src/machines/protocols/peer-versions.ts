import { FlowError, PartitureError } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { leafKeys } from '../../ledger/keys/composite-key.js';
import { keyOf, type AnyParty, type Party } from '../../ledger/keys/party.js';
import { levelFor } from '../../ledger/network/network-level.js';
import { versionIn } from '../../ledger/states/contract-set.js';
import type { Contract } from '../../ledger/states/contract.js';
import { lineageOf } from '../../ledger/states/state-versions.js';
import { versionOf } from '../../ledger/states/state.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { versionsNeeded } from '../../ledger/transactions/versions.js';
import type { FlowHost } from '../host.js';
import { partiesOf } from './counterparties.js';

type Host = Pick<FlowHost, 'contracts' | 'network' | 'keys' | 'versionsOf'>;

function ifValidating({ network, keys }: Host, notary: Party | undefined): Party[] {
  const isOther = notary && notary.key !== keys.legal.publicKey;
  return isOther && network.memberByKey(notary.key)?.notary === 'validating' ? [notary] : [];
}

/** See `Services.commonVersion`. */
export async function commonVersion(host: Host, contract: Contract, parties: readonly AnyParty[]): Promise<number> {
  if (typeof contract?.name !== 'string' || !Array.isArray(parties))
    throw new PartitureError('ARGUMENT_INVALID', 'commonVersion needs a contract, and a list of parties.');
  const { name, retired = [] } = host.contracts.contract(contract.name);
  const owners = [...(await host.keys.owners(leafKeys(parties.map(keyOf)))).values()];
  const peers = [
    ...owners.flatMap(({ party, keys }) => (keys ? [] : party)),
    ...ifValidating(host, host.network.notaries[0]),
  ];
  const ours = host.network.level >= levelFor('versions') ? versionOf(contract) : 1;
  const asked = ours > 1 ? peers : [];
  const theirs = await Promise.all(
    asked.map(async (peer) => versionIn((await host.versionsOf(peer, { [name]: ours })) ?? {}, name)),
  );
  const usable = lineageOf<Contract>(contract)
    .map(versionOf)
    .filter((version) => !retired.includes(version));
  // With the oldest that is left, signing goes on to say who is behind.
  return usable.find((version) => version <= Math.min(ours, ...theirs)) ?? usable.at(-1) ?? ours;
}

/**
 * Throws if a party that must verify a transaction before it is final has said that it lacks a version that it needs.
 * One that is only given it afterwards, or has never answered, holds its flow until it has upgraded.
 */
export function requirePeersCanVerify(host: FlowHost, tx: ResolvedTransaction): MaybePromise<void> {
  const needed = versionsNeeded(tx, host.contracts);
  if (needed.size === 0) return;
  return andThen(partiesOf(host, tx), async ({ others }) => {
    const asked = [...others.values()].filter(({ isOnlyTold, keys }) => !isOnlyTold || keys.length > 0);
    const peers = [...asked.map(({ party }) => party), ...(tx.tx.needsNotary ? ifValidating(host, tx.notary) : [])];
    const answers = await Promise.all(
      peers.map(async (peer) => ({ peer, theirs: await host.versionsOf(peer, Object.fromEntries(needed)) })),
    );
    for (const { peer, theirs } of answers) {
      for (const [contract, version] of theirs ? needed : []) {
        const has = versionIn(theirs ?? {}, contract);
        // An oracle signs what it is shown of a transaction, and needs no contract.
        if (has >= version || (has === 0 && others.get(peer.key)?.participant === false)) continue;
        const fault = `${peer.name} has ${has > 0 ? `version ${has}` : 'no version'} of the contract ${contract}, and the transaction needs version ${version}.`;
        const remedy = 'Nothing was signed. Wait until it has upgraded, or choose an earlier version with setVersion.';
        throw new FlowError(`${fault} ${remedy}`, {
          code: 'PEER_BEHIND',
          details: { party: peer.name, contract, has, needs: version },
        });
      }
    }
  });
}
