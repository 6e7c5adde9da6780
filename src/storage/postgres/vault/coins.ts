import { defined } from '../../../base/assert.js';
import type { CoinRequest, CoinResult, VaultStore } from '../../../node/ports/vault-store.js';
import { coinOrderSql, mostByAge, shortfallOf, type CoinOrder } from '../../shared/coins.js';
import { flowEnded } from '../../shared/flows.js';
import { allOf } from '../../shared/sql.js';
import { NO_ACCOUNT } from '../../shared/tags.js';
import type { Database } from '../database.js';
import type { Statement } from '../statement.js';
import { Filter } from './query/filter.js';
import type { Catalogue } from './query/indexes.js';
import { flowHasEnded } from './locks.js';
import { storedStateOf, vaultColumns, type VaultColumns } from './rows.js';

/** SQL for the parts of a request. */
interface RequestSql {
  readonly flow: string;
  readonly amount: string;
  readonly maxCoins: string;
  /** Tests that this selection made a row of `locks`. */
  readonly selected: string;
  /** Tests that a coin `c` has the type, the currency and the account. */
  readonly isCandidate: string;
  /** Tests that a state `s` passes the caller's filter. */
  readonly fits: string;
  /** The queries `notaries (notary)`, and `bounds (room, few)`: how many coins may be taken, and how many by age. */
  readonly common: string;
}

interface Outcome {
  readonly ended: boolean;
  readonly holds_locks: boolean;
  readonly coins?: readonly VaultColumns[];
  /** Totals, counted up to the amount. Absent if coins were taken, or if only other flows' locks are in the way. */
  readonly totals?: {
    readonly most: number;
    readonly most_within_limit: number;
    readonly largest: readonly VaultColumns[] | null;
  };
}

/** One way to read each notary's coins. */
interface Scan {
  /** The table of the coins `c`. */
  readonly coins: string;
  readonly coinTest?: string;
  readonly order: CoinOrder;
  /** SQL for the most coins to read. */
  readonly most?: string;
  readonly notaryTest?: string;
}

// The state is looked up apart, so that no filter of the caller's draws the planner away from the indexes of coins.
const STATE_OF_COIN = 'LATERAL (SELECT * FROM states WHERE ref = c.ref OFFSET 0) s';

/** All our unconsumed coins, locked or not, with the columns of `free_coins`. */
const ALL_COINS = `(SELECT ref, id, type, currency, coin_account, notary_key, minor_units FROM states
  WHERE ours_in IS NOT NULL AND consumed_in IS NULL)`;

function requestSqlOf(filter: Filter, request: CoinRequest): RequestSql {
  const { flowId, selection, amount, account = NO_ACCOUNT } = request;
  const { bind } = filter;
  const [flow, maxCoins] = [bind(flowId, 'text'), bind(request.maxCoins, 'bigint')];
  const isCandidate = `c.type = ${filter.type} AND c.currency = ${bind(amount.currency, 'text')}
    AND c.coin_account = ${bind(account, 'text')}`;
  const least = (above: string): string => `(SELECT c.notary_key FROM ${ALL_COINS} c
    WHERE ${isCandidate} AND c.notary_key > ${above} ORDER BY c.notary_key LIMIT 1)`;
  const { notary } = request.criteria;
  const notaries =
    notary === undefined
      ? `SELECT ${least("''")} UNION ALL SELECT ${least('notary')} FROM notaries WHERE notary IS NOT NULL`
      : `SELECT ${bind(notary, 'text')} COLLATE "C"`;
  return {
    flow,
    maxCoins,
    isCandidate,
    amount: bind(amount.minorUnits, 'bigint'),
    selected: `flow_id = ${flow} AND selection = ${bind(selection, 'bigint')}`,
    fits: `${filter.lasting()} AND ${filter.changing()}`,
    common: `notaries (notary) AS (${notaries}), bounds (room, few) AS (
      SELECT ${maxCoins} - count(*), least(${maxCoins} - count(*), greatest(1, ${bind(mostByAge(request), 'bigint')} - count(*)))
      FROM (SELECT FROM locks WHERE flow_id = ${flow} AND ${bind(request.countsLocked, 'boolean')} LIMIT ${maxCoins}) used)`,
  };
}

/** A recursive query that reads each notary's coins one by one, until they reach the amount. */
function scan(name: string, { isCandidate, fits, amount }: RequestSql, how: Scan): string {
  const { coins, coinTest, order, most, notaryTest } = how;
  const [key, last] = ['c', 'w'].map((table) => coinOrderSql(order, table, (column) => `-${column}`));
  return `${name} (notary, ref, id, minor_units, total, count) AS (
    SELECT notary, NULL::text COLLATE "C", 0::bigint, ${Number.MAX_SAFE_INTEGER}::bigint, 0::bigint, 0
    FROM notaries WHERE ${allOf(['notary IS NOT NULL', notaryTest])}
    UNION ALL SELECT w.notary, coin.*, w.total + coin.minor_units, w.count + 1 FROM ${name} w, LATERAL (
      SELECT c.ref, c.id, c.minor_units FROM ${coins} c, ${STATE_OF_COIN}
      WHERE ${allOf([isCandidate, fits, coinTest])} AND c.notary_key = w.notary
        AND (${key}) > (${last}) ORDER BY ${key} LIMIT 1
    ) coin WHERE ${allOf([`w.total < ${amount}`, most && `w.count < ${most}`])})`;
}

/** Keeps of an earlier run's coins those that reach the amount within the limit, or none. */
function keepEarlier({ common, selected, isCandidate, fits, amount, maxCoins }: RequestSql): string {
  return `WITH RECURSIVE ${common}, earlier AS (
      SELECT l.ref, c.minor_units, sum(c.minor_units) OVER (ORDER BY c.id) - c.minor_units AS before
      FROM locks l, LATERAL (SELECT * FROM ${ALL_COINS} coin WHERE ref = l.ref OFFSET 0) c, ${STATE_OF_COIN}
      WHERE ${selected} AND ${isCandidate} AND ${fits}
    ) DELETE FROM locks WHERE ${selected} AND ref NOT IN (SELECT ref FROM earlier WHERE before < ${amount} AND (
      SELECT sum(minor_units) >= ${amount} AND count(*) <= ${maxCoins} FROM earlier WHERE before < ${amount}))`;
}

function takeFree(parts: RequestSql, selection: string, yields: string): string {
  const { flow, amount, selected, common } = parts;
  const paying = (name: string): string => `(SELECT notary FROM ${name} WHERE total >= ${amount})`;
  const oldest = scan('oldest', parts, { coins: 'free_coins', order: 'oldest', most: '(SELECT few FROM bounds)' });
  const largest = scan('largest', parts, {
    coins: 'free_coins',
    order: 'largest',
    most: '(SELECT room FROM bounds)',
    notaryTest: `notary NOT IN ${paying('oldest')}`,
  });
  return `WITH RECURSIVE ${common}, ${oldest}, ${largest},
      found AS (SELECT * FROM oldest WHERE notary IN ${paying('oldest')} UNION ALL SELECT * FROM largest)
    INSERT INTO locks SELECT ref, ${flow}, ${selection} FROM found
    WHERE NOT EXISTS (SELECT FROM locks WHERE ${selected}) AND NOT ${flowHasEnded(flow)}
      AND (NOT ${yields} OR EXISTS (SELECT FROM locks WHERE flow_id = ${flow}))
      AND ref IS NOT NULL AND notary = (SELECT min(notary) FROM found WHERE total >= ${amount})`;
}

function readOutcome(parts: RequestSql): string {
  const { flow, amount, maxCoins, selected, common } = parts;
  const notOwn = scan('not_own', parts, {
    coins: ALL_COINS,
    coinTest: `(SELECT flow_id FROM locks WHERE ref = c.ref) IS DISTINCT FROM ${flow}`,
    order: 'largest',
    most: '(SELECT room FROM bounds)',
  });
  const largest = `SELECT json_agg(coin ORDER BY count) FROM every e,
    LATERAL (SELECT ${vaultColumns()} FROM states s WHERE ref = e.ref OFFSET 0) coin WHERE count <= ${maxCoins}
      AND notary = (SELECT notary FROM every WHERE count <= ${maxCoins} ORDER BY total DESC, notary LIMIT 1)`;
  return `WITH RECURSIVE ${common}, ${notOwn}, ${scan('every', parts, { coins: ALL_COINS, order: 'largest' })}
    SELECT ${flowHasEnded(flow)} AS ended, EXISTS (SELECT FROM locks WHERE flow_id = ${flow}) AS holds_locks, coins,
      CASE WHEN coins IS NULL AND NOT EXISTS (SELECT FROM not_own WHERE total >= ${amount}) THEN (
        SELECT json_build_object('most', coalesce(max(total), 0),
          'most_within_limit', coalesce(max(total) FILTER (WHERE count <= ${maxCoins}), 0),
          'largest', CASE WHEN max(total) >= ${amount} THEN (${largest}) END) FROM every
      ) END AS totals
    FROM (SELECT json_agg(coin ORDER BY id) AS coins FROM locks l, LATERAL (
      SELECT s.id, ${vaultColumns()} FROM states s WHERE ref = l.ref OFFSET 0
    ) coin WHERE ${selected}) taken`;
}

function resultOf(outcome: Outcome, request: CoinRequest): CoinResult {
  const { coins, totals } = outcome;
  if (outcome.ended) throw flowEnded(request.flowId);
  if (coins) return { outcome: 'selected', coins: coins.map(storedStateOf) };
  if (!totals) return { outcome: 'locked', holdsLocks: outcome.holds_locks };
  return shortfallOf(request, {
    most: totals.most,
    mostWithinLimit: totals.most_within_limit,
    largest: () => defined(totals.largest, 'the list of the largest coins').map(storedStateOf),
  });
}

export function coinStore(db: Database, catalogue: Catalogue): Pick<VaultStore, 'selectCoins'> {
  return {
    async selectCoins(request) {
      const filter = new Filter(catalogue, { ...request.criteria, status: 'unconsumed' });
      const parts = requestSqlOf(filter, request);
      const statement = (sql: string): Statement => ({ sql, values: [...filter.values], scope: 'ledger' });
      const [keep, read] = [statement(keepEarlier(parts)), statement(readOutcome(parts))];
      const [selection, yields] = [filter.bind(request.selection, 'bigint'), filter.bind(request.yields, 'boolean')];
      const [outcome] = await db.write<Outcome>(keep, statement(takeFree(parts, selection, yields)), read);
      return resultOf(defined(outcome, "a selection's outcome"), request);
    },
  };
}
