import type { CoinRequest, CoinResult, VaultStore } from '../../../node/ports/vault-store.js';
import type { Database } from '../database.js';
import type { Statement } from '../statement.js';
import { Filter } from './filter.js';
import type { Catalogue } from './indexes.js';
import { flowEnded, flowHasEnded } from './locks.js';
import { storedStateOf, vaultColumns, type VaultColumns } from './rows.js';
import { NO_ACCOUNT } from './tags.js';

/** SQL for the parts of a request. */
interface Wallet {
  readonly flow: string;
  readonly amount: string;
  /** Tests of a row of `locks`: that this selection made it, and of a state `s`: that it could be taken. */
  readonly selected: string;
  readonly fits: string;
  /** The recursive query `notaries (notary)`. */
  readonly notaries: string;
}

interface Outcome {
  readonly ended: boolean;
  readonly holds_locks: boolean;
  readonly coins?: readonly VaultColumns[];
  /** If there are none: the most that one notary has without the flow's own locks, and with. Counted up to the amount. */
  readonly with_others?: number;
  readonly most?: number;
}

function walletOf(filter: Filter, { flowId, selection, amount, account = NO_ACCOUNT }: CoinRequest): Wallet {
  const { bind } = filter;
  const flow = bind(flowId, 'text');
  const purse = `s.type = ${filter.type} AND s.currency = ${bind(amount.currency, 'text')} AND s.ours_in IS NOT NULL
    AND s.consumed_in IS NULL AND s.coin_account = ${bind(account, 'text')}`;
  const least = (above: string): string =>
    `(SELECT s.notary_key FROM states s WHERE ${purse} AND s.notary_key > ${above} ORDER BY s.notary_key LIMIT 1)`;
  return {
    flow,
    amount: bind(amount.minorUnits, 'bigint'),
    selected: `flow_id = ${flow} AND selection = ${bind(selection, 'bigint')}`,
    fits: `${purse} AND ${filter.lasting()} AND ${filter.changing()}`,
    notaries: `notaries (notary) AS (
      SELECT ${least("''")} UNION ALL SELECT ${least('notary')} FROM notaries WHERE notary IS NOT NULL)`,
  };
}

/** A recursive query that reads each notary's coins in order, until those whose holder passes reach the amount. */
function walk(name: string, { fits, amount }: Wallet, holderTest: string): string {
  return `${name} (notary, ref, id, total) AS (
    SELECT notary, NULL::text COLLATE "C", 0::bigint, 0::bigint FROM notaries WHERE notary IS NOT NULL
    UNION ALL SELECT w.notary, coin.ref, coin.id, w.total + coin.minor_units FROM ${name} w, LATERAL (
      SELECT s.ref, s.id, s.minor_units FROM states s WHERE ${fits} AND s.notary_key = w.notary AND s.id > w.id
        AND coalesce((SELECT flow_id FROM locks WHERE ref = s.ref), '') ${holderTest} ORDER BY s.id LIMIT 1
    ) coin WHERE w.total < ${amount})`;
}

/** Keeps of an earlier run's coins those that reach the amount, or none. */
function keepEarlier({ selected, fits, amount }: Wallet): string {
  return `DELETE FROM locks WHERE ${selected} AND ref <> ALL (ARRAY(SELECT ref FROM (
      SELECT l.ref, sum(minor_units) OVER (ORDER BY id) - minor_units AS before, sum(minor_units) OVER () AS total
      FROM locks l, LATERAL (SELECT * FROM states WHERE ref = l.ref OFFSET 0) s WHERE ${selected} AND ${fits}
    ) earlier WHERE total >= ${amount} AND before < ${amount}))`;
}

function takeFree(wallet: Wallet, selection: string, yields: string): string {
  const { flow, amount, selected, notaries } = wallet;
  return `WITH RECURSIVE ${notaries}, ${walk('free', wallet, "= ''")}
    INSERT INTO locks SELECT ref, ${flow}, ${selection} FROM free
    WHERE NOT EXISTS (SELECT FROM locks WHERE ${selected}) AND NOT ${flowHasEnded(flow)}
      AND (NOT ${yields} OR EXISTS (SELECT FROM locks WHERE flow_id = ${flow}))
      AND ref IS NOT NULL AND notary = (SELECT min(notary) FROM free WHERE total >= ${amount})`;
}

function readOutcome(wallet: Wallet): string {
  const { flow, selected, notaries } = wallet;
  return `WITH RECURSIVE ${notaries}, ${walk('others', wallet, `<> ${flow}`)}, ${walk('every', wallet, 'IS NOT NULL')}
    SELECT ${flowHasEnded(flow)} AS ended, EXISTS (SELECT FROM locks WHERE flow_id = ${flow}) AS holds_locks, coins,
      CASE WHEN coins IS NULL THEN (SELECT max(total) FROM others) END AS with_others,
      CASE WHEN coins IS NULL THEN (SELECT max(total) FROM every) END AS most
    FROM (SELECT json_agg(coin ORDER BY id) AS coins FROM locks l, LATERAL (
      SELECT s.id, ${vaultColumns()} FROM states s WHERE ref = l.ref OFFSET 0
    ) coin WHERE ${selected}) taken`;
}

function resultOf(outcome: Outcome, { flowId, amount }: CoinRequest): CoinResult {
  const { coins, with_others: withOthers = 0, most = 0 } = outcome;
  if (outcome.ended) throw flowEnded(flowId);
  if (coins) {
    const unconsumed = (coin: VaultColumns): VaultColumns => ({
      ...coin,
      consumer: undefined,
      encumbrance: coin.encumbrance ?? undefined,
    });
    return { outcome: 'selected', coins: coins.map(unconsumed).map(storedStateOf) };
  }
  // A coin is consumed in the commit that records its change, so the total never dips while a payment is under way.
  if (withOthers >= amount.minorUnits) return { outcome: 'locked', holdsLocks: outcome.holds_locks };
  return most >= amount.minorUnits ? { outcome: 'reserved' } : { outcome: 'insufficient', minorUnits: most };
}

export function coinStore(db: Database, catalogue: Catalogue): Pick<VaultStore, 'selectCoins'> {
  return {
    async selectCoins(request) {
      const filter = new Filter(catalogue, { ...request.criteria, status: 'unconsumed' });
      const wallet = walletOf(filter, request);
      const statement = (sql: string): Statement => ({ sql, values: [...filter.values], scope: 'ledger' });
      const [keep, read] = [statement(keepEarlier(wallet)), statement(readOutcome(wallet))];
      const [selection, yields] = [filter.bind(request.selection, 'bigint'), filter.bind(request.yields, 'boolean')];
      const [outcome] = await db.write<Outcome>(keep, statement(takeFree(wallet, selection, yields)), read);
      return resultOf(outcome as Outcome, request);
    },
  };
}
