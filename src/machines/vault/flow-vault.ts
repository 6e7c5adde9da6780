import type { Amount } from '../../ledger/states/amount.js';
import type { StateAndRef, StateType } from '../../ledger/states/state.js';
import type { Vault, VaultState } from '../vault.js';
import type { VaultFilter } from './filters.js';

export interface CoinQuery<Data = unknown> extends Pick<VaultFilter<Data>, 'where' | 'notary'> {
  readonly amount: Amount;
  /** The account to pay from. Without one, coins that are held for an account are left alone. */
  readonly account?: string;
  /** The most coins to take, to leave room in a transaction that holds much else. Default: all that the limits allow. */
  readonly maxCoins?: number;
  /** How long to wait for coins that other flows have locked; 0 does not wait. Default: one minute. */
  readonly timeoutMs?: number;
}

export interface CoinSelection<Data = unknown> {
  /** All with one notary, and locked to this flow. */
  readonly coins: VaultState<Data>[];
  /** What they are worth beyond the amount. It may be zero. */
  readonly change: Amount;
}

/**
 * The vault as a flow has it. A soft lock keeps this node's other flows from choosing a state; the notary knows nothing
 * of it. It lasts until the state is consumed or the flow ends, however it ends.
 */
export interface FlowVault extends Vault {
  /** Locks all of the states or none. Throws `STATE_LOCKED`, `STATE_CONSUMED` or `STATE_NOT_FOUND`. */
  lock(...states: readonly Pick<StateAndRef, 'ref'>[]): Promise<void>;
  /** Releases those of the states that this flow has locked. */
  unlock(...states: readonly Pick<StateAndRef, 'ref'>[]): Promise<void>;
  /**
   * Locks our oldest coins until they reach the amount, or the largest if that would take many. It waits in line for
   * coins that other flows have locked. Throws `COINS_INSUFFICIENT` if there are too few, `COINS_LOCKED` if there are
   * enough but they do not come free, and `COINS_FRAGMENTED` if it would take more than one transaction can hold.
   *
   * @example
   * const { coins, change } = await services.vault.selectCoins(Cash, { amount: amount('12.50', 'GBP') });
   */
  selectCoins<Data>(type: StateType<Data>, query: NoInfer<CoinQuery<Data>>): Promise<CoinSelection<Data>>;
}
