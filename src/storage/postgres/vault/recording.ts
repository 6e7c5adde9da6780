import { txIdOf, type StateRef } from '../../../ledger/states/state.js';
import type { Mends, Mismatch } from '../../../node/ports/check-store.js';
import type { TransactionRow } from '../../../node/ports/ledger-store.js';
import type { StateRow } from '../../../node/ports/vault-store.js';
import { encodeJob } from '../../shared/schedules.js';
import { NO_ACCOUNT, ownTags } from '../../shared/tags.js';
import { roundsOf, tableOf, type Statement, type Table } from '../statement.js';
import { CURRENT_VERSION } from './rows.js';
import { derivedTags, shortTagText } from './tags.js';

/** `place` counts the transactions of a round from 1. Each has the version that is so much above the one before all. */
interface Part {
  readonly tx: Pick<TransactionRow, 'id' | 'recordedAtMs'>;
  readonly place: number;
}
type Output = Part & { readonly row: StateRow };
type Input = Part & { readonly ref: StateRef };

const VERSION = "(current_setting('partiture.version')::bigint + place)";

const TRANSACTIONS = tableOf<TransactionRow>({
  id: (tx) => tx.id,
  'bytes int': (tx) => tx.text.length,
  parents: (tx) => JSON.stringify(tx.parents),
  text: (tx) => tx.text,
});

const NOTE_VERSION = `SELECT set_config('partiture.version', ${CURRENT_VERSION}::text, TRUE)`;

const INSERT_TRANSACTIONS = `WITH inserted AS (
    INSERT INTO transactions (${TRANSACTIONS.columns}) ${TRANSACTIONS.select} ON CONFLICT DO NOTHING
  ) ${NOTE_VERSION}`;

const OUTPUTS = tableOf<Output>({
  ref: ({ row }) => row.state.ref,
  type: ({ row }) => row.state.type,
  notary_key: ({ row }) => row.state.notary.key,
  notary_name: ({ row }) => row.state.notary.name,
  'encumbrance int': ({ row }) => row.state.encumbrance,
  'type_version int': ({ row }) => row.state.version ?? 1,
  'contract_version int': ({ row }) => row.state.contractVersion ?? 1,
  'data json': ({ row }) => JSON.stringify(row.state.data),
  'recorded_at float8': ({ tx }) => tx.recordedAtMs,
  currency: ({ row }) => row.coin?.currency,
  'minor_units bigint': ({ row }) => row.coin?.minorUnits,
  'place int': ({ place }) => place,
  visibility: ({ row }) => row.visibility,
  coin_owner: ({ row }) => row.coin && row.owners[0],
  tags: ({ row }) => (row.visibility === 'hidden' ? '' : ownTags(row).map(shortTagText).join(' ')),
});

const GIVEN =
  'ref, type, notary_key, notary_name, encumbrance, type_version, contract_version, data, recorded_at, currency, minor_units';

/** The columns that are set when a state enters the vault, and stay as they are when it only becomes ours. */
const ENTRY = ['recorded_at', 'shown_in', 'currency', 'minor_units', 'coin_account', 'tags', 'own_tags'];

const WRITE_OUTPUTS = `WITH written AS (
    INSERT INTO states AS s (${GIVEN}, shown_in, ours_in, coin_account, tags, own_tags)
    SELECT ${GIVEN}, CASE WHEN visibility <> 'hidden' THEN ${VERSION} END,
      CASE WHEN visibility = 'ours' THEN ${VERSION} END,
      CASE WHEN currency IS NOT NULL THEN coalesce((SELECT account FROM keys WHERE key = coin_owner), '${NO_ACCOUNT}') END,
      own || ${derivedTags('own')}, cardinality(own)
    FROM (SELECT *, string_to_array(tags, ' ') AS own FROM (${OUTPUTS.select}) given OFFSET 0) outputs
    ON CONFLICT (ref) DO UPDATE SET ours_in = excluded.ours_in,
      ${ENTRY.map((name) => `${name} = CASE WHEN s.shown_in IS NULL THEN excluded.${name} ELSE s.${name} END`).join(', ')}
    WHERE s.shown_in IS NULL AND excluded.shown_in IS NOT NULL OR s.ours_in IS NULL AND excluded.ours_in IS NOT NULL
    RETURNING ref, greatest(shown_in, ours_in) AS version
  ) INSERT INTO vault_changes SELECT version, ref FROM written WHERE version IS NOT NULL`;

const SCHEDULES = tableOf<Output>({
  ref: ({ row }) => row.state.ref,
  'at float8': ({ row }) => row.schedule?.atMs,
  flow: ({ row }) => row.schedule && encodeJob(row.schedule),
  input: ({ row }) => JSON.stringify(row.schedule?.input),
  'place int': ({ place }) => place,
});

const INSERT_SCHEDULES = `INSERT INTO schedules SELECT ref, at, flow, input FROM (${SCHEDULES.select}) given
  WHERE (SELECT shown_in = ${VERSION} AND consumed_in IS NULL FROM states WHERE ref = given.ref)`;

const INPUTS = tableOf<Input>({
  ref: ({ ref }) => ref,
  consumer: ({ tx }) => tx.id,
  'at float8': ({ tx }) => tx.recordedAtMs,
  'place int': ({ place }) => place,
});

// Only a faulty notary allows a second consumer, and then the first stands.
const CONSUME_INPUTS = `WITH consumed AS (
    UPDATE states s SET consumed_in = ${VERSION}, consumed_by = consumer, consumed_at = at
    FROM (SELECT DISTINCT ON (ref) * FROM (${INPUTS.select}) given ORDER BY ref, place) inputs
    WHERE s.ref = inputs.ref AND s.consumed_in IS NULL RETURNING s.ref, consumed_in, shown_in
  ), unlocked AS (DELETE FROM locks WHERE ref = ANY ($1)), unscheduled AS (DELETE FROM schedules WHERE ref = ANY ($1))
  INSERT INTO vault_changes SELECT consumed_in, ref FROM consumed WHERE shown_in IS NOT NULL`;

function write<Row>(sql: string, table: Table<Row>, rows: readonly Row[]): Statement[] {
  return rows.length > 0 ? [{ sql, values: table.values(rows), scope: 'ledger' }] : [];
}

function writeStates(outputs: readonly Output[], inputs: readonly Input[]): Statement[] {
  const scheduled = outputs.filter(({ row }) => row.schedule);
  return [
    ...write(WRITE_OUTPUTS, OUTPUTS, outputs),
    ...write(INSERT_SCHEDULES, SCHEDULES, scheduled),
    ...write(CONSUME_INPUTS, INPUTS, inputs),
  ];
}

export function recordTransactions(transactions: readonly TransactionRow[]): Statement[] {
  return roundsOf(transactions, ({ id }) => id).flatMap((round) => {
    const outputs = round.flatMap((tx, index) => tx.outputs.map((row) => ({ tx, place: index + 1, row })));
    const inputs = round.flatMap((tx, index) => tx.inputs.map((ref) => ({ tx, place: index + 1, ref })));
    return [...write(INSERT_TRANSACTIONS, TRANSACTIONS, round), ...writeStates(outputs, inputs)];
  });
}

/** Writes single outputs and inputs of transactions that are recorded already. */
export function recordAgain(outputs: readonly Mismatch[], inputs: NonNullable<Mends['consumed']>): Statement[] {
  return [
    { sql: NOTE_VERSION, scope: 'ledger' },
    ...writeStates(
      outputs.map(({ row, recordedAtMs }) => ({ tx: { id: txIdOf(row.state.ref), recordedAtMs }, place: 1, row })),
      inputs.map(({ ref, by, atMs }) => ({ tx: { id: by, recordedAtMs: atMs }, place: 1, ref })),
    ),
  ];
}
