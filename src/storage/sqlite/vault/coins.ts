import type { PublicKey } from '../../../ledger/keys/keys.js';
import type { CoinRequest, CoinResult, StoredState, VaultStore } from '../../../node/ports/vault-store.js';
import { coinOrderSql, mostByAge, shortfallOf, type CoinOrder } from '../../shared/coins.js';
import { NO_ACCOUNT } from '../../shared/tags.js';
import type { Connection, Synchronous } from '../connection.js';
import { Filter } from './query/filter.js';
import type { Catalogue } from './query/indexes.js';
import { requireUnfinished } from './locks.js';
import { storedStateOf, vaultColumns, type VaultColumns } from './rows.js';

interface Coin {
  readonly id: number;
  readonly minor_units: number;
  readonly locked_by: string | null;
}

type CoinSet = { ids: number[]; total: number };

/** The coins that a request could take, were they not locked. */
interface Candidates {
  notaries(): Iterable<PublicKey>;
  oldestFree(notary: PublicKey): Iterable<Coin>;
  largestFree(notary: PublicKey): Iterable<Coin>;
  /** The largest first, whether they are locked or not. */
  largest(notary: PublicKey): Iterable<Coin>;
  /** The coins that an earlier run of the same selection locked. */
  selectedBefore(): Iterable<Coin>;
}

function candidatesOf(db: Connection, catalogue: Catalogue, request: CoinRequest): Candidates {
  const { criteria, amount, account = NO_ACCOUNT, flowId, selection } = request;
  const filter = new Filter(db, catalogue, { ...criteria, status: 'unconsumed' });
  const isCandidate = `s.type = ${filter.type} AND s.currency = ${filter.bind(amount.currency)} AND s.ours_in IS NOT NULL
    AND s.consumed = 0 AND s.coin_account = ${filter.bind(account)}`;
  const fits = `${isCandidate} AND ${filter.lasting()} AND ${filter.changing()}`;
  const coins = (rest: string, parameters: object): Iterable<Coin> =>
    db
      .statement<Coin>(`SELECT s.id, s.minor_units, l.flow_id AS locked_by FROM ${rest}`)
      .iterate({ ...filter.parameters, ...parameters });
  const inIndex =
    (index: string, test: string, order: CoinOrder) =>
    (notary: PublicKey): Iterable<Coin> =>
      coins(
        `states s INDEXED BY ${index} LEFT JOIN locks l ON l.state = s.id WHERE s.notary_key = @notary AND ${fits}
          AND ${test} ORDER BY ${coinOrderSql(order, 's', (column) => `${column} DESC`)}`,
        { notary },
      );
  return {
    *notaries(): Generator<PublicKey, void, void> {
      if (criteria.notary !== undefined) return yield criteria.notary;
      const sql = `SELECT min(s.notary_key) FROM states s INDEXED BY coins_by_size WHERE ${isCandidate} AND s.notary_key > @after`;
      const next = (after: PublicKey): PublicKey | undefined => db.value(sql, { ...filter.parameters, after });
      for (let notary = next(''); notary !== undefined; notary = next(notary)) yield notary;
    },
    oldestFree: inIndex('free_coins_by_age', 's.locked = 0', 'oldest'),
    largestFree: inIndex('free_coins_by_size', 's.locked = 0', 'largest'),
    largest: inIndex('coins_by_size', 'TRUE', 'largest'),
    selectedBefore: () =>
      coins(
        `locks l CROSS JOIN states s ON s.id = l.state
          WHERE l.flow_id = @flowId AND l.selection = @selection AND ${fits} ORDER BY l.state`,
        { flowId, selection },
      ),
  };
}

function statesOf(db: Connection, ids: readonly number[]): StoredState[] {
  const sql = `SELECT ${vaultColumns()} FROM states s WHERE id = ?`;
  return ids.flatMap((id) => db.all<VaultColumns>(sql, id)).map(storedStateOf);
}

/** The first coins that reach the amount, if no more than `most` do. */
function gather(coins: Iterable<Coin>, { amount }: CoinRequest, most: number): Coin[] | undefined {
  const taken: Coin[] = [];
  let total = 0;
  for (const coin of coins) {
    if (taken.push(coin) > most) break;
    total += coin.minor_units;
    if (total >= amount.minorUnits) return taken;
  }
  return undefined;
}

/** Why the free coins did not reach the amount. */
function refusalOf(
  db: Connection,
  candidates: Candidates,
  request: CoinRequest,
  room: number,
  holdsLocks: boolean,
): CoinResult {
  const { flowId, maxCoins, amount } = request;
  let most = 0;
  let best: CoinSet = { ids: [], total: 0 };
  for (const notary of candidates.notaries()) {
    let total = 0;
    const largest: CoinSet = { ids: [], total: 0 };
    const notOwn = { count: 0, total: 0 };
    for (const { id, minor_units: minorUnits, locked_by: holder } of candidates.largest(notary)) {
      total += minorUnits;
      if (largest.ids.length < maxCoins) {
        largest.ids.push(id);
        largest.total = total;
      }
      if (holder !== flowId && ++notOwn.count <= room) notOwn.total += minorUnits;
      if (notOwn.total >= amount.minorUnits) return { outcome: 'locked', holdsLocks };
      if (notOwn.count >= room && total >= amount.minorUnits) break;
    }
    most = Math.max(most, total);
    if (largest.total > best.total) best = largest;
  }
  return shortfallOf(request, { most, mostWithinLimit: best.total, largest: () => statesOf(db, best.ids) });
}

function select(db: Connection, candidates: Candidates, request: CoinRequest): CoinResult {
  const { flowId, selection, maxCoins, countsLocked, yields } = request;
  const take = (coins: readonly Coin[]): CoinResult => {
    const ids = coins.map(({ id }) => id).sort((a, b) => a - b);
    for (const id of ids)
      db.run('INSERT INTO locks (state, flow_id, selection) VALUES (?, ?, ?)', id, flowId, selection);
    return { outcome: 'selected', coins: statesOf(db, ids) };
  };
  const before = gather(candidates.selectedBefore(), request, maxCoins);
  db.run('DELETE FROM locks WHERE flow_id = ? AND selection = ?', flowId, selection);
  if (before) return take(before);

  const countLocks = 'SELECT count(*) FROM (SELECT 1 FROM locks WHERE flow_id = ? LIMIT ? + 0)';
  const locks = db.value<number>(countLocks, flowId, maxCoins) ?? 0;
  const used = countsLocked ? locks : 0;
  const room = maxCoins - used;
  const few = Math.min(room, Math.max(1, mostByAge(request) - used));
  for (const notary of yields && locks === 0 ? [] : candidates.notaries()) {
    const coins =
      gather(candidates.oldestFree(notary), request, few) ?? gather(candidates.largestFree(notary), request, room);
    if (coins) return take(coins);
  }
  return refusalOf(db, candidates, request, room, locks > 0);
}

export function coinStore(db: Connection, catalogue: Catalogue): Synchronous<Pick<VaultStore, 'selectCoins'>> {
  return {
    selectCoins(request) {
      requireUnfinished(db, request.flowId);
      return db.writeUnsynced(() => select(db, candidatesOf(db, catalogue, request), request));
    },
  };
}
