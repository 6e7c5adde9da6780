import type { RecordedTransaction, Records, UnfinishedFlow } from '../../node/ports/records.js';

/** Runs SQL whose parameters are `$1`, `$2` and so on, each used once and in that order. */
export type Select = <Row>(sql: string, ...values: (string | number)[]) => Promise<Row[]>;

const PAGE_ROWS = 256;
const PAGE_BYTES = 8 * 1024 * 1024;

async function* transactions(select: Select): AsyncIterable<RecordedTransaction> {
  for (let after = 0; ;) {
    const next = `SELECT position, bytes FROM transactions WHERE position > $1 ORDER BY position LIMIT ${PAGE_ROWS}`;
    let [last, size] = [after, 0];
    for (const { position, bytes } of await select<{ position: number; bytes: number }>(next, after)) {
      last = position;
      if ((size += bytes) > PAGE_BYTES) break;
    }
    if (last === after) return;
    const page = 'SELECT id, position, text FROM transactions WHERE position > $1 AND position <= $2 ORDER BY position';
    yield* await select<RecordedTransaction>(page, after, last);
    after = last;
  }
}

async function* unfinishedFlowIds(select: Select): AsyncIterable<string> {
  const sql = `SELECT id FROM flows WHERE retain_from IS NULL AND id > $1 ORDER BY id LIMIT ${PAGE_ROWS * 16}`;
  for (let after: string | undefined = ''; after !== undefined;) {
    const page: { id: string }[] = await select(sql, after);
    for (const { id } of page) yield id;
    after = page.at(-1)?.id;
  }
}

export function recordsBy(select: Select): Records {
  const text = async (sql: string, ...values: string[]): Promise<string | undefined> =>
    (await select<{ text: string }>(sql, ...values))[0]?.text;
  return {
    fact: (name) => text('SELECT value AS text FROM facts WHERE name = $1', name),
    transactions: () => transactions(select),
    transactionText: (id) => text('SELECT text FROM transactions WHERE id = $1', id),
    unfinishedFlowIds: () => unfinishedFlowIds(select),
    async unfinishedFlow(id) {
      const sql =
        'SELECT id, name, version, revision, trail, checkpoint FROM flows WHERE id = $1 AND retain_from IS NULL';
      return (await select<UnfinishedFlow>(sql, id))[0];
    },
    async blobs(flowId, keys) {
      const found = new Map<string, string>();
      for (const key of keys) {
        const blob = await text('SELECT text FROM flow_blobs WHERE flow_id = $1 AND key = $2', flowId, key);
        if (blob !== undefined) found.set(key, blob);
      }
      return found;
    },
  };
}
