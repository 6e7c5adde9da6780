import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import { KEY_POSITION, positionAbove, type KeyStore } from '../../node/ports/key-store.js';
import type { KeyRow, LedgerStore, TransactionLink, TransactionRow } from '../../node/ports/ledger-store.js';
import { MERGE_KEY, RAISE_FACT } from '../shared/keys.js';
import { STATE_COLUMNS } from '../shared/states.js';
import { withoutNulls, type Connection, type Synchronous } from './connection.js';
import { consumeState, insertState, raiseState } from './vault/recording.js';
import { stateIdOf, stateOf, type StateColumns } from './vault/rows.js';
import { tagStatesOfKey } from './vault/tags.js';
import { nextVersion } from './vault/versions.js';

function mergeKey(db: Connection, { certificate, label }: KeyRow): void {
  const { key, owner, account, keySignature, ownerSignature } = certificate;
  const sql = `INSERT INTO keys (key, owner, account, key_signature, owner_signature, label) VALUES (?, ?, ?, ?, ?, ?)
    ${MERGE_KEY}`;
  if (db.run(sql, key, owner, account, keySignature, ownerSignature, label) > 0) tagStatesOfKey(db, certificate);
}

function raiseFact(db: Connection, name: string, count: number): void {
  db.run(`INSERT INTO facts (name, value) VALUES (?, ?) ${RAISE_FACT}`, name, String(count));
}

export function writeKey(db: Connection, row: KeyRow): void {
  mergeKey(db, row);
  if (row.label !== undefined) raiseFact(db, KEY_POSITION, positionAbove([row]));
}

/** The ids of the last transaction's outputs stay taken even if their rows are gone, so that they can be put back. */
const NEXT_STATE = `SELECT max(coalesce((SELECT max(id) FROM states), 0) + 1,
  coalesce((SELECT first_state + outputs FROM transactions ORDER BY position DESC LIMIT 1), 1))`;

export function writeTransaction(db: Connection, tx: TransactionRow): void {
  const moment = { version: nextVersion(db), atMs: tx.recordedAtMs };
  const recordedFrom = db.value<number>('SELECT first_state FROM transactions WHERE id = ?', tx.id);
  if (recordedFrom !== undefined) {
    for (const [index, output] of tx.outputs.entries()) raiseState(db, recordedFrom + index, output, moment);
    return;
  }
  const firstState = db.value<number>(NEXT_STATE) ?? 1;
  const insert = db.statement(`INSERT INTO transactions (id, first_state, outputs, recorded_at, bytes, parents, text)
    VALUES (?, ?, ?, ?, ?, ?, ?)`);
  const values = [tx.id, firstState, tx.outputs.length, tx.recordedAtMs, tx.text.length, JSON.stringify(tx.parents)];
  const position = Number(insert.run(values, tx.text).lastInsertRowid);
  for (const ref of tx.inputs) consumeState(db, ref, position, moment);
  for (const [index, output] of tx.outputs.entries()) insertState(db, firstState + index, output, moment);
}

type LedgerReads = Pick<LedgerStore, 'loadTransactions' | 'loadLinks' | 'loadStates'>;

export function ledgerStore(db: Connection): Synchronous<LedgerReads & KeyStore> {
  const each = <Row>(sql: string, keys: readonly unknown[]): Row[] =>
    [...new Set(keys)].flatMap((key) => db.all<Row>(sql, key));
  return {
    loadTransactions(ids) {
      const rows = each<{ id: string; text: string }>('SELECT id, text FROM transactions WHERE id = ?', ids);
      return new Map(rows.map(({ id, text }) => [id, text]));
    },

    loadLinks(ids) {
      const sql = 'SELECT id, position, parents, bytes FROM transactions WHERE id = ?';
      const rows = each<Omit<TransactionLink, 'parents'> & { parents: string }>(sql, ids);
      return rows.map((row) => ({ ...row, parents: JSON.parse(row.parents) as string[] }));
    },

    loadStates(refs) {
      const ids = refs.map((ref) => stateIdOf(db, ref));
      return each<StateColumns>(`SELECT ${STATE_COLUMNS} FROM states s WHERE id = ?`, ids).map(stateOf);
    },

    loadKeys(keys) {
      const sql = `SELECT key, owner, account, key_signature AS keySignature, owner_signature AS ownerSignature, label
        FROM keys WHERE key = ?`;
      return each<{ label: string | null }>(sql, keys).map(({ label, ...certificate }) =>
        withoutNulls<KeyRow>({ certificate: withoutNulls<KeyCertificate>(certificate), label }),
      );
    },

    putKeys: (rows, counts) =>
      db.writeUnsynced(() => {
        for (const row of rows) mergeKey(db, row);
        for (const [name, count] of Object.entries(counts)) raiseFact(db, name, count);
      }),
  };
}
