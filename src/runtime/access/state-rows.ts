import { leafKeys } from '../../ledger/keys/composite-key.js';
import type { ContractSet } from '../../ledger/states/contract-set.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { factsOf, type StateFacts } from '../../ledger/states/state-facts.js';
import type { StateAndRef } from '../../ledger/states/state.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import type { StateRow } from '../rows.js';

const DEFAULT_BACKOFF_MS = 60_000;

/**
 * Queries go by the newest version of a type. A schedule stays as it was agreed, since it may have fired long ago. So do
 * the parties, since only they are told when the state is consumed.
 */
function factsIn(contracts: ContractSet, output: StateAndRef): StateFacts {
  const [state, agreed] = [contracts.newest(output), factsOf(contracts.typeOf(output), output)];
  if (state === output) return agreed;
  const { participants, observers, schedule } = agreed;
  return { ...factsOf(contracts.typeOf(state), state), participants, observers, schedule };
}

function decidingKeys({ owner, participants }: StateFacts): PublicKey[] {
  return leafKeys(owner === undefined ? participants : [owner]);
}

function namedKeys(facts: StateFacts): PublicKey[] {
  return facts.observers ? [...decidingKeys(facts), ...leafKeys(facts.observers)] : decidingKeys(facts);
}

function scheduleOf({ schedule }: StateFacts, ourKeys: ReadonlySet<PublicKey>): StateRow['schedule'] {
  if (!schedule) return undefined;
  const { at, flow, input, by, retries = 0, backoffMs = DEFAULT_BACKOFF_MS } = schedule;
  if (by && !leafKeys([by.key]).some((key) => ourKeys.has(key))) return undefined;
  return { atMs: Date.parse(at), flow, input, retry: retries > 0 ? { retries, backoffMs } : undefined };
}

/** The leaf keys that decide whether the outputs of a verified transaction, and their schedules, are ours or ours to observe. */
export function ownershipKeys(tx: Transaction, contracts: ContractSet): PublicKey[] {
  const keys = tx.outputs.flatMap((state) => {
    const facts = factsIn(contracts, state);
    const by = facts.schedule?.by;
    return by ? [...namedKeys(facts), ...leafKeys([by.key])] : namedKeys(facts);
  });
  return [...new Set(keys)];
}

/** The outputs of a verified transaction as they are stored. `ourKeys` holds those of its `ownershipKeys` that are ours. */
export function stateRows(
  tx: Transaction,
  contracts: ContractSet,
  visibility: 'ours' | 'all',
  ourKeys: ReadonlySet<PublicKey>,
): StateRow[] {
  return tx.outputs.map((output): StateRow => {
    const [state, facts] = [contracts.newest(output), factsIn(contracts, output)];
    const { owner, amount, linearId, externalId } = facts;
    const others = visibility === 'all' || namedKeys(facts).some((key) => ourKeys.has(key)) ? 'observed' : 'hidden';
    // Anyone can send us a coin that needs another signer or another state, and it must not spoil our payments.
    const spendable = typeof owner === 'string' && state.encumbrance === undefined && amount?.minorUnits !== 0;
    return {
      state,
      asSigned: state === output ? undefined : output,
      visibility: decidingKeys(facts).some((key) => ourKeys.has(key)) ? 'ours' : others,
      participants: leafKeys(facts.participants),
      owners: owner === undefined ? [] : leafKeys([owner]),
      linearId,
      externalId,
      coin: spendable ? amount : undefined,
      schedule: scheduleOf(facts, ourKeys),
    };
  });
}
