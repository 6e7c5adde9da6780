import {
  OLDEST_FIRST_DIVISOR,
  type CoinRequest,
  type CoinResult,
  type StoredState,
} from '../../node/ports/vault-store.js';

/** The orders in which a selection takes coins. Each ends with the id, so that every database takes the same ones. */
const ORDERS = {
  oldest: [{ column: 'id', descending: false }],
  largest: [
    { column: 'minor_units', descending: true },
    { column: 'id', descending: false },
  ],
} as const;

export type CoinOrder = keyof typeof ORDERS;

/** SQL for the terms of an order over a table. `reversed` spells a descending term as the database's index does. */
export function coinOrderSql(order: CoinOrder, table: string, reversed: (column: string) => string): string {
  return ORDERS[order]
    .map(({ column, descending }) => (descending ? reversed(`${table}.${column}`) : `${table}.${column}`))
    .join(', ');
}

/** How many coins a selection may take by age, counting those that its flow has already, before it takes the largest. */
export function mostByAge({ maxCoins }: CoinRequest): number {
  return Math.floor(maxCoins / OLDEST_FIRST_DIVISOR);
}

/** What the coins that fit a request come to, locked or not, each time with the notary that has most. */
export interface CoinTotals {
  readonly most: number;
  /** The most that no more than `maxCoins` coins come to. */
  readonly mostWithinLimit: number;
  /** The coins that make up `mostWithinLimit`. */
  largest(): readonly StoredState[];
}

/**
 * Why a selection got nothing, if other flows' locks are not the reason. A coin is consumed in the commit that records
 * its change, so the totals never dip while a payment is under way.
 */
export function shortfallOf({ amount }: CoinRequest, totals: CoinTotals): CoinResult {
  if (totals.mostWithinLimit >= amount.minorUnits) return { outcome: 'reserved' };
  if (totals.most < amount.minorUnits) return { outcome: 'insufficient', minorUnits: totals.most };
  return { outcome: 'fragmented', largest: totals.largest() };
}
