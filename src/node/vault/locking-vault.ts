import { z } from 'zod';
import { PartitureError } from '../../base/errors.js';
import { parseNow } from '../../base/schema.js';
import { amountSchema, formatAmount, type Amount } from '../../ledger/states/amount.js';
import { stateRefSchema, type StateAndRef, type StateRef, type StateType } from '../../ledger/states/state.js';
import type { CoinSelection, FlowVault } from '../../machines/vault/flow-vault.js';
import type { VaultUser } from '../../runtime/environment.js';
import type { CoinRequest, CoinResult, LockRefusal } from '../ports/vault-store.js';
import { coinLimit, type CoinLimit, type CoinRules } from './coin-limit.js';
import type { CoinQueue } from './coin-queue.js';
import { criteriaOf, filterSchema, installedType, parseQuery } from './criteria.js';
import { vaultStatesOf, type VaultEnvironment } from './reading.js';
import { StoredVault } from './vault.js';
import { invalidQuery } from './where.js';

export interface LockingEnvironment extends VaultEnvironment, VaultUser {
  readonly rules: CoinRules;
  readonly coins: CoinQueue;
}

type States = readonly Pick<StateAndRef, 'ref'>[];

const coinQuerySchema = filterSchema.pick({ where: true, notary: true, account: true }).extend({
  amount: amountSchema.refine(({ minorUnits }) => minorUnits > 0, 'expected an amount above zero'),
  maxCoins: z.int().positive().optional(),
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
  type: StateType,
  amount: Amount,
  timeoutMs: number,
  { maxCoins, setBy }: CoinLimit,
): PartitureError {
  const needed = `${formatAmount(amount)} of ${type.name} is needed`;
  if (result.outcome === 'insufficient') {
    const available = { minorUnits: result.minorUnits, currency: amount.currency };
    const message = `${needed}, but the coins that fit, with any one notary, come to ${formatAmount(available)}. Add funds or pay less.`;
    return new PartitureError('COINS_INSUFFICIENT', message, { details: { amount, available } });
  }
  if (result.outcome === 'fragmented') {
    const minorUnits = result.largest.reduce((sum, { data }) => sum + (type.amount?.(data).minorUnits ?? 0), 0);
    const payable = { minorUnits, currency: amount.currency };
    const fault = `${setBy} leaves room for ${maxCoins} in one transaction, and the largest come to ${formatAmount(payable)}`;
    const remedy = `Merge them by paying that much to yourself, pay in parts, or raise ${setBy}.`;
    return new PartitureError('COINS_FRAGMENTED', `${needed}. There are enough coins, but ${fault}. ${remedy}`, {
      details: { amount, payable, maxCoins },
    });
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
    const { contracts, flowId, selections } = this.#environment;
    const type = installedType(contracts, given);
    if (!type.amount)
      throw invalidQuery(`${type.name} is not fungible. Give it an owner and an amount in defineState.`);
    const { amount, account, maxCoins, timeoutMs, ...filter } = parseQuery(coinQuerySchema, query);
    const request = { flowId, criteria: criteriaOf(type, filter), account, amount };
    const { result, limit } = await selections.use((selection) =>
      this.#selectWithinLimits(type, { ...request, selection }, maxCoins, timeoutMs),
    );
    if (result.outcome === 'locked' && this.#environment.coins.loss?.isRecovering) {
      const message =
        'The node selects no coins until it has recovered its lost data. See how far it is with: partiture recover --status';
      throw new PartitureError('NODE_RECOVERING', message);
    }
    if (result.outcome !== 'selected') throw coinError(result, type, amount, timeoutMs, limit);
    const coins = await vaultStatesOf<Data>(this.#environment, given, result.coins);
    // Counting down from the amount keeps every step within the safe integers.
    const minorUnits = coins.reduce(
      (left, { data }) => left + (type.amount?.(data).minorUnits ?? 0),
      -amount.minorUnits,
    );
    return { coins, change: Object.freeze({ minorUnits, currency: amount.currency }) };
  }

  /** How many coins fit depends on which they are, so a selection that proves too large is made again with fewer. */
  async #selectWithinLimits(
    type: StateType,
    request: Omit<CoinRequest, 'maxCoins' | 'countsLocked' | 'yields'>,
    ownLimit: number | undefined,
    timeoutMs: number,
  ): Promise<{ result: CoinResult; limit: CoinLimit }> {
    const { rules, coins: queue } = this.#environment;
    let limit = coinLimit(rules, type, []);
    if (ownLimit !== undefined && ownLimit < limit.maxCoins) limit = { maxCoins: ownLimit, setBy: 'maxCoins' };
    const select = (countsLocked: boolean): Promise<CoinResult> =>
      this.#whileRunning((stopped) =>
        queue.select({ ...request, maxCoins: limit.maxCoins, countsLocked }, timeoutMs, stopped),
      );
    for (let isRepeat = false; ; isRepeat = true) {
      const countsLocked = limit.setBy !== 'maxCoins';
      let result = await select(countsLocked);
      // Coins that cannot share a transaction with what the flow has locked may be meant for another.
      if (countsLocked && result.outcome === 'reserved') result = await select(false);
      // A repeat lets go of coins that others may be waiting for.
      if (isRepeat) queue.wake();
      const coins = 'coins' in result ? result.coins : 'largest' in result ? result.largest : [];
      const fitting = coinLimit(rules, type, coins);
      if (coins.length <= fitting.maxCoins) return { result, limit };
      limit = fitting;
    }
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
