import type { FlowBlob, FlowRow, HistoryRow, OutboxRow } from '../../node/ports/flow-store.js';
import type { Batch } from '../../node/ports/storage.js';
import { FORGOTTEN_BEFORE } from '../../node/ports/workers.js';
import { hasEnded } from '../../runtime/rows.js';
import { tableOf, texts, type Statement, type Table } from './statement.js';
import { handLocks } from './vault/locks.js';
import { recordTransactions } from './vault/recording.js';
import { retrySchedules } from './vault/schedules.js';
import { recordKeys } from './vault/tags.js';
import { recordShares } from './shares.js';

type Fact = Batch['facts'][number];

const FLOWS = tableOf<FlowRow>({
  id: (flow) => flow.id,
  client_id: (flow) => flow.clientId,
  'started_at float8': (flow) => flow.startedAtMs,
  name: (flow) => flow.name,
  'version int': (flow) => flow.version,
  origin: (flow) => flow.origin,
  initiator: (flow) => flow.initiator,
  status: (flow) => flow.status,
  'updated_at float8': (flow) => flow.updatedAtMs,
  'wake_at float8': (flow) => flow.wakeAtMs,
  'retain_from float8': (flow) => flow.retainFromMs,
  'revision bigint': (flow) => flow.revision,
  peers: (flow) => JSON.stringify(flow.peers),
  trail: (flow) => flow.trail,
  waits: (flow) => flow.waits,
  error: (flow) => flow.error,
  output: (flow) => flow.output,
  checkpoint: (flow) => flow.checkpoint,
});
const BLOBS = tableOf<FlowBlob>({ flow_id: (blob) => blob.flowId, key: (blob) => blob.key, text: (blob) => blob.text });
const HISTORY = tableOf<HistoryRow>({
  flow_id: (row) => row.flowId,
  'slot int': (row) => row.slot,
  text: (row) => row.text,
});
const OUTBOX = tableOf<OutboxRow>({
  'id bigint': (row) => row.id,
  flow_id: (row) => row.flowId,
  peer: (row) => row.peer,
  line: (row) => row.line,
});
const FACTS = tableOf<Fact>({ name: (fact) => fact.name, value: (fact) => fact.value });

/** @param updates SQL for the columns that do not simply take the given value */
function upsert(
  name: string,
  key: string,
  { columns, select }: Table<never>,
  updates: Record<string, string> = {},
): string {
  const rest = columns.slice(key.length + 2).split(', ');
  const set = (column: string): string => `${column} = ${updates[column] ?? `excluded.${column}`}`;
  return `INSERT INTO ${name} (${columns}) ${select}
    ON CONFLICT (${key}) DO UPDATE SET ${rest.map(set).join(', ')}`;
}

// A stale write gives a null, which the column refuses. That undoes the batch with no second round trip.
const WRITE_FLOWS = upsert('flows', 'id', FLOWS, {
  revision: 'CASE flows.revision + 1 WHEN excluded.revision THEN excluded.revision END',
});
const WRITE_BLOBS = upsert('flow_blobs', 'flow_id, key', BLOBS);
const DELETE_BLOBS = `DELETE FROM flow_blobs b USING (${BLOBS.select}) gone
  WHERE b.flow_id = ANY ($1) AND (b.flow_id, b.key) = (gone.flow_id, gone.key)`;
const WRITE_HISTORY = upsert('flow_history', 'flow_id, slot', HISTORY);
const WRITE_OUTBOX = `INSERT INTO outbox (${OUTBOX.columns}) ${OUTBOX.select}`;
const WRITE_FACTS = `${upsert('facts', 'name', FACTS)} WHERE CASE facts.name
  WHEN '${FORGOTTEN_BEFORE}' THEN facts.value::float8 < excluded.value::float8 ELSE TRUE END`;

/** One statement cannot write a row twice. */
function lastOfEach<Row>(rows: readonly Row[], keyOf: (row: Row) => string): Row[] {
  return [...new Map(rows.map((row) => [keyOf(row), row])).values()];
}

export function writeFacts(facts: Batch['facts']): Statement {
  return { sql: WRITE_FACTS, values: FACTS.values(facts), scope: 'ledger' };
}

/** The statements of a batch: at most one for each kind of row, however many flows had a turn. */
export function statementsOf(batch: Batch): Statement[] {
  const statements: Statement[] = [];
  const write = <Row>(sql: string, table: Table<Row>, rows: readonly Row[], scope: Statement['scope']): void => {
    if (rows.length > 0) statements.push({ sql, values: table.values(rows), scope });
  };
  const remove = (sql: string, keys: readonly (string | number)[], scope?: Statement['scope']): void => {
    if (keys.length > 0) statements.push({ sql: `DELETE FROM ${sql}`, values: [texts(keys)], scope });
  };
  const flows = lastOfEach(batch.flows, ({ id }) => id);
  const ended = flows.filter(hasEnded).map(({ id }) => id);
  const blobs = lastOfEach(batch.blobs, ({ flowId, key }) => `${flowId} ${key}`);
  const facts = lastOfEach(batch.facts, ({ name }) => name);
  const [keptBlobs, goneBlobs] = [blobs.filter(hasText), blobs.filter((blob) => !hasText(blob))];
  const keptFacts = facts.filter(({ value }) => value !== undefined);
  const goneFacts = facts.filter(({ value }) => value === undefined).map(({ name }) => name);

  write(WRITE_FLOWS, FLOWS, flows, 'own');
  write(WRITE_HISTORY, HISTORY, batch.history ?? [], 'own');
  write(WRITE_BLOBS, BLOBS, keptBlobs, 'own');
  write(DELETE_BLOBS, BLOBS, goneBlobs, 'own');
  remove('flow_blobs WHERE flow_id = ANY ($1::text[])', ended, 'own');
  write(WRITE_OUTBOX, OUTBOX, batch.outbox, 'own');
  remove('outbox WHERE id = ANY ($1::text[]::bigint[])', batch.acknowledged, 'own');
  // Keys come before the states that they tag, and locks are handed on before their flows lose them.
  statements.push(...recordKeys(batch.keys), ...recordTransactions(batch.transactions));
  statements.push(...recordShares(batch.shares ?? []), ...(batch.handedLocks ?? []).map(handLocks));
  remove('locks WHERE flow_id = ANY ($1::text[])', ended);
  remove('schedules WHERE ref = ANY ($1::text[])', batch.firedSchedules ?? [], 'ledger');
  statements.push(...retrySchedules(batch.retriedSchedules ?? []));
  if (keptFacts.length > 0) statements.push(writeFacts(keptFacts));
  remove('facts WHERE name = ANY ($1::text[])', goneFacts, 'ledger');
  return statements;
}

function hasText({ text }: FlowBlob): boolean {
  return text !== undefined;
}
