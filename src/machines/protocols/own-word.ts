// What a node may conclude about a transaction that comes back to it, when no responder is asked and it has no voucher.

import { leafKeys } from '../../ledger/keys/composite-key.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { flowMetaOf, withWrapped } from '../flow-meta.js';
import type { FlowHost, KeyOwner } from '../host.js';
import type { Counterparty } from './counterparties.js';
import type { Terms } from './healing/sharing.js';

/** No flow has this name, so as a guard it lets no ancestor be served. */
const NOBODY = '*';

/** Whether one of this node's oracles could have made its signature, having seen nothing but its own command. */
function mayBeAttested(host: FlowHost, { tx }: SignedTransaction): boolean {
  const attested = host
    .installed()
    .flatMap(({ machine }) => withWrapped(flowMetaOf(machine)).flatMap(({ attests }) => attests ?? []));
  const { commands, signers } = tx.components;
  const ours = commands.filter((_, index) => leafKeys(signers[index] ?? []).includes(host.services.me.key));
  return (
    ours.length > 0 &&
    attested.some(({ contract, name }) => ours.every((each) => each.contract === contract && each.name === name))
  );
}

/**
 * Whether this node signed a transaction that it had seen whole.
 * @param owners of at least the keys that have signed
 */
export function hasSigned(host: FlowHost, tx: SignedTransaction, owners: ReadonlyMap<PublicKey, KeyOwner>): boolean {
  return tx.signatures.some(
    ({ key }) => owners.get(key)?.keys && (key !== host.services.me.key || !mayBeAttested(host, tx)),
  );
}

/**
 * The terms of a share when nothing says on which it was first made. Any flow's `mayServe` may have guarded it, and a
 * peer that only signed may have seen no more than its own command.
 * @param peer as the transaction names it, if it does
 */
export function strictestTerms(host: FlowHost, peer: Counterparty | undefined): Terms {
  if (!peer) return { visibility: 'ours', isWithheld: true };
  const guarding = host.installed().filter(({ name }) => host.mayServeOf(name)?.length);
  const guards = peer.participant ? guarding.map(({ name }) => name) : [NOBODY];
  return guards.length > 0 ? { visibility: 'ours', guards } : { visibility: 'ours' };
}
