import type { PublicKey } from '../../../ledger/keys.js';
import type { CoinRequest, CoinResult, VaultStore } from '../../../node/ports/vault-store.js';
import type { Connection, Synchronous } from '../connection.js';
import { Filter } from './filter.js';
import type { Catalogue } from './indexes.js';
import { requireUnfinished } from './locks.js';
import { storedStateOf, vaultColumns, type VaultColumns } from './rows.js';
import { NO_ACCOUNT } from './tags.js';

interface Coin {
  readonly id: number;
  readonly minor_units: number;
  readonly locked_by: string | null;
}

/** The coins that a request could take, were they not locked. */
interface Wallet {
  notaries(): Iterable<PublicKey>;
  coinsWith(notary: PublicKey): Iterable<Coin>;
  /** Those that an earlier run of the same selection locked. */
  selectedBefore(): Iterable<Coin>;
}

function walletOf(db: Connection, catalogue: Catalogue, request: CoinRequest): Wallet {
  const { criteria, amount, account = NO_ACCOUNT, flowId, selection } = request;
  const filter = new Filter(db, catalogue, { ...criteria, status: 'unconsumed' });
  const purse = `s.type = ${filter.type} AND s.currency = ${filter.bind(amount.currency)} AND s.ours_in IS NOT NULL
    AND s.consumed = 0 AND s.coin_account = ${filter.bind(account)}`;
  const fits = `${purse} AND ${filter.lasting()} AND ${filter.changing()}`;
  const coins = (rest: string, parameters: object): Iterable<Coin> =>
    db
      .statement<Coin>(`SELECT s.id, s.minor_units, l.flow_id AS locked_by FROM ${rest}`)
      .iterate({ ...filter.parameters, ...parameters });
  return {
    *notaries(): Generator<PublicKey, void, void> {
      if (criteria.notary !== undefined) return yield criteria.notary;
      const sql = `SELECT min(s.notary_key) FROM states s INDEXED BY coins WHERE ${purse} AND s.notary_key > @after`;
      const next = (after: PublicKey): PublicKey | undefined => db.value(sql, { ...filter.parameters, after });
      for (let notary = next(''); notary !== undefined; notary = next(notary)) yield notary;
    },
    coinsWith: (notary) =>
      coins(
        `states s INDEXED BY coins LEFT JOIN locks l ON l.state = s.id
          WHERE s.notary_key = @notary AND ${fits} ORDER BY s.id`,
        { notary },
      ),
    selectedBefore: () =>
      coins(
        `locks l CROSS JOIN states s ON s.id = l.state
          WHERE l.flow_id = @flowId AND l.selection = @selection AND ${fits} ORDER BY l.state`,
        { flowId, selection },
      ),
  };
}

/** Reads coins until those that `isFree` allows reach the amount, and totals the others that it passes. */
function gather(
  coins: Iterable<Coin>,
  { amount, flowId }: CoinRequest,
  isFree: (coin: Coin) => boolean,
): { taken: Coin[]; free: number; lockedByOthers: number; lockedBySelf: number } {
  const found = { taken: [] as Coin[], free: 0, lockedByOthers: 0, lockedBySelf: 0 };
  for (const coin of coins) {
    if (isFree(coin)) {
      found.taken.push(coin);
      found.free += coin.minor_units;
      if (found.free >= amount.minorUnits) break;
    } else found[coin.locked_by === flowId ? 'lockedBySelf' : 'lockedByOthers'] += coin.minor_units;
  }
  return found;
}

function select(db: Connection, wallet: Wallet, request: CoinRequest): CoinResult {
  const { flowId, selection, amount } = request;
  const take = (coins: readonly Coin[]): CoinResult => {
    for (const { id } of coins)
      db.run('INSERT INTO locks (state, flow_id, selection) VALUES (?, ?, ?)', id, flowId, selection);
    const sql = `SELECT ${vaultColumns()} FROM states s WHERE id = ?`;
    return { outcome: 'selected', coins: coins.flatMap(({ id }) => db.all<VaultColumns>(sql, id)).map(storedStateOf) };
  };
  const before = gather(wallet.selectedBefore(), request, () => true);
  db.run('DELETE FROM locks WHERE flow_id = ? AND selection = ?', flowId, selection);
  if (before.free >= amount.minorUnits) return take(before.taken);

  const holdsLocks = db.value('SELECT 1 FROM locks WHERE flow_id = ?', flowId) !== undefined;
  let mostWithOthers = 0;
  let most = 0;
  for (const notary of wallet.notaries()) {
    const found = gather(wallet.coinsWith(notary), request, (coin) => coin.locked_by === null);
    if (found.free >= amount.minorUnits && (holdsLocks || !request.yields)) return take(found.taken);
    mostWithOthers = Math.max(mostWithOthers, found.free + found.lockedByOthers);
    most = Math.max(most, found.free + found.lockedByOthers + found.lockedBySelf);
  }
  // A coin is consumed in the commit that records its change, so the total never dips while a payment is under way.
  if (mostWithOthers >= amount.minorUnits) return { outcome: 'locked', holdsLocks };
  return most >= amount.minorUnits ? { outcome: 'reserved' } : { outcome: 'insufficient', minorUnits: most };
}

export function coinStore(db: Connection, catalogue: Catalogue): Synchronous<Pick<VaultStore, 'selectCoins'>> {
  return {
    selectCoins(request) {
      requireUnfinished(db, request.flowId);
      return db.writeUnsynced(() => select(db, walletOf(db, catalogue, request), request));
    },
  };
}
