import { z } from 'zod';
import { amountSchema, formatAmount, type Amount } from '../../ledger/amount.js';
import { PartitureError } from '../../ledger/errors.js';
import { parseNow } from '../../ledger/schema.js';
import { stateRefSchema, type StateAndRef, type StateRef, type StateType } from '../../ledger/state.js';
import type { CoinSelection, FlowVault } from '../../machines/vault/flow-vault.js';
import type { CoinResult, LockRefusal } from '../ports/vault-store.js';
import type { CoinQueue } from './coin-queue.js';
import { criteriaOf, filterSchema, installedType, parseQuery } from './criteria.js';
import { vaultStateOf, type VaultEnvironment } from './reading.js';
import type { SelectionNumbers } from './selection-numbers.js';
import { StoredVault } from './vault.js';
import { invalidQuery } from './where.js';

export interface LockingEnvironment extends VaultEnvironment {
  readonly flowId: string;
  readonly coins: CoinQueue;
  readonly selections: SelectionNumbers;
  /** Calls back when the flow ends or leaves memory, unless the returned function is called first. */
  onStop(listener: () => void): () => void;
}

type States = readonly Pick<StateAndRef, 'ref'>[];

const coinQuerySchema = filterSchema.pick({ where: true, notary: true, account: true }).extend({
  amount: amountSchema.refine(({ minorUnits }) => minorUnits > 0, 'expected an amount above zero'),
  timeoutMs: z.number().nonnegative().default(60_000),
});

const statesSchema = z.array(z.object({ ref: stateRefSchema }, 'expected a state, as the vault gives it'));

function refsOf(states: States): StateRef[] {
  return parseNow(statesSchema, states, { name: 'states', code: 'ARGUMENT_INVALID' }).map(({ ref }) => ref);
}

function lockError(refusal: LockRefusal): PartitureError {
  const fault = (code: string, what: string): PartitureError =>
    new PartitureError(code, `The state ${refusal.ref} cannot be locked: ${what}.`, { details: { ref: refusal.ref } });
  if (refusal.reason === 'unknown') return fault('STATE_NOT_FOUND', "it is not in this node's vault");
  return refusal.reason === 'locked'
    ? fault('STATE_LOCKED', `the flow ${refusal.by} has it. Choose another, or try again when that flow has ended`)
    : fault('STATE_CONSUMED', `transaction ${refusal.by} consumed it. Query the vault for what is current`);
}

// These are not FlowErrors, since a peer has no business knowing what a wallet holds.
function coinError(
  result: Exclude<CoinResult, { outcome: 'selected' }>,
  type: string,
  amount: Amount,
  timeoutMs: number,
): PartitureError {
  const needed = `${formatAmount(amount)} of ${type} is needed`;
  if (result.outcome === 'insufficient') {
    const available = { minorUnits: result.minorUnits, currency: amount.currency };
    const message = `${needed}, but the coins that fit, with any one notary, come to ${formatAmount(available)}. Add funds or pay less.`;
    return new PartitureError('COINS_INSUFFICIENT', message, { details: { amount, available } });
  }
  const why =
    result.outcome === 'reserved'
      ? 'this flow has locked them for something else. Record that first, or select once for the total'
      : `other flows kept them for ${timeoutMs} ms. Try again, raise timeoutMs, or hold more and smaller coins`;
  return new PartitureError('COINS_LOCKED', `${needed}. There are enough coins, but ${why}.`, { details: { amount } });
}

/** The vault of one flow. */
export class LockingVault extends StoredVault implements FlowVault {
  readonly #environment: LockingEnvironment;

  constructor(environment: LockingEnvironment) {
    super(environment);
    this.#environment = environment;
  }

  async lock(...states: States): Promise<void> {
    const { storage, flowId } = this.#environment;
    const refs = refsOf(states);
    const refusal = await this.#whileRunning(() => storage.lockStates(flowId, refs));
    if (refusal) throw lockError(refusal);
  }

  async unlock(...states: States): Promise<void> {
    const { storage, flowId, coins } = this.#environment;
    const refs = refsOf(states);
    await this.#whileRunning(() => storage.unlockStates(flowId, refs).finally(() => coins.wake()));
  }

  async selectCoins<Data>(given: StateType<Data>, query: unknown): Promise<CoinSelection<Data>> {
    const { contracts, flowId, selections, coins: queue } = this.#environment;
    const type = installedType(contracts, given);
    if (!type.amount)
      throw invalidQuery(`${type.name} is not fungible. Give it an owner and an amount in defineState.`);
    const { amount, account, timeoutMs, ...filter } = parseQuery(coinQuerySchema, query);
    const request = { flowId, criteria: criteriaOf(type, filter), account, amount };
    const result = await selections.use((selection) =>
      this.#whileRunning((stopped) => queue.select({ ...request, selection }, timeoutMs, stopped)),
    );
    if (result.outcome !== 'selected') throw coinError(result, type.name, amount, timeoutMs);
    const coins = result.coins.map(vaultStateOf<Data>);
    // Counting down from the amount keeps every step within the safe integers.
    const minorUnits = coins.reduce(
      (left, { data }) => left + (type.amount?.(data).minorUnits ?? 0),
      -amount.minorUnits,
    );
    return { coins, change: Object.freeze({ minorUnits, currency: amount.currency }) };
  }

  /** Never resolves for a flow that has stopped, so that what is left of its step does nothing more. */
  async #whileRunning<Result>(work: (stopped: AbortSignal) => Promise<Result>): Promise<Result> {
    const stop = new AbortController();
    const forget = this.#environment.onStop(() => stop.abort());
    try {
      await this.#environment.settled();
      if (!stop.signal.aborted) {
        const result = await work(stop.signal);
        if (!stop.signal.aborted) return result;
      }
    } finally {
      forget();
    }
    return new Promise<never>(() => undefined);
  }
}
