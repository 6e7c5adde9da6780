import { FlowError } from '../../base/errors.js';
import { toHex } from '../../base/platform.js';
import type { ContractSet } from '../../ledger/states/contract-set.js';
import { versionOf, type StateRef } from '../../ledger/states/state.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { ownershipKeys, stateRows } from '../../runtime/access/state-rows.js';
import type { Environment } from '../environment.js';
import type { Keyring } from '../ledger/keyring.js';
import { loadMakers } from '../ledger/stored-transactions.js';

const PAGE = 500;

/** Nothing for a transaction that a worker with a later app has recorded. Its rows are that worker's to keep. */
function keysIfKnown(tx: Transaction, contracts: ContractSet): string[] | undefined {
  try {
    return ownershipKeys(tx, contracts);
  } catch (thrown) {
    if (thrown instanceof FlowError && thrown.code === 'CONTRACT_UNKNOWN') return undefined;
    throw thrown;
  }
}

async function reshape(
  environment: Environment,
  keyring: Pick<Keyring, 'owners'>,
  states: readonly { ref: StateRef }[],
): Promise<void> {
  const { storage, contracts, clock, random } = environment;
  const wanted = new Set(states.map(({ ref }) => ref));
  const txs = [...(await loadMakers(storage, states)).values()].filter((tx) => keysIfKnown(tx, contracts));
  const keys = [...new Set(txs.flatMap((tx) => ownershipKeys(tx, contracts)))];
  const owners = await keyring.owners(keys);
  const ours = new Set(keys.filter((key) => owners.get(key)?.keys));
  const rows = txs.flatMap((tx) => stateRows(tx, contracts, 'ours', ours)).filter(({ state }) => wanted.has(state.ref));
  // A state that gets other tags, such as a new external id, may have come to match a feed. Mending tells the feeds so.
  const rewritten = (await storage.compareStates(rows, Math.floor(clock.now()))).filter(({ faults }) =>
    faults.some((fault) => fault === 'tags' || fault === 'coin' || fault === 'visibility'),
  );
  if (rewritten.length > 0) await storage.mendStates({ rewritten }, toHex(random(8)));
  await storage.reshapeStates(rows.map(({ state }) => state));
}

/**
 * Gives the vault's copy of every state the shape of its type's installed version, so that queries and indexes go by
 * that. Each comes from its transaction, which is not changed. So this can stop anywhere, and can go back too.
 */
export async function reshapeVault(environment: Environment, keyring: Pick<Keyring, 'owners'>): Promise<void> {
  const { storage, contracts, logger } = environment;
  const highest = await storage.highestTypeVersion();
  for (const type of contracts.stateTypes) {
    for (let version = 1; version <= highest; version++) {
      if (version === versionOf(type)) continue;
      for (let after = 0; ;) {
        const page = await storage.listStatesOfVersion(type.name, version, { after, limit: PAGE });
        const last = page.at(-1);
        if (!last) break;
        if (after === 0)
          logger.info(
            { type: type.name, from: version, to: versionOf(type) },
            "The vault's states are given the installed version's shape.",
          );
        await reshape(environment, keyring, page);
        after = last.id;
      }
    }
  }
}
