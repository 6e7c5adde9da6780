import { assert, defined } from '../../base/assert.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { Claim, SecondSpend, LedgerStore, ProvenVerdict, Verdict } from '../../node/ports/ledger-store.js';
import { isStored, verdictOn } from '../shared/notary.js';
import { STATE_COLUMNS } from '../shared/states.js';
import type { Database } from './database.js';
import { inOrderOf } from './flows.js';
import { tableOf, texts } from './statement.js';
import { stateOf, type StateColumns } from './vault/rows.js';
import { putKeys } from './vault/tags.js';

const CLAIMS = tableOf<Claim>({
  tx: (claim) => claim.txId,
  inputs: (claim) => [...new Set(claim.inputs)].join(' '),
  refs: (claim) => claim.references.join(' '),
  timing: (claim) => claim.timing,
});

const CLAIM = `SELECT outcome, spent FROM (${CLAIMS.select}) claim,
  decide(tx, string_to_array(inputs, ' '), string_to_array(refs, ' '), timing)`;

interface Decision {
  readonly outcome: Verdict['outcome'];
  /** The transaction that consumed each state, by its ref. */
  readonly spent?: Readonly<Record<string, string>>;
}

/**
 * The schema's function `decide` reads and writes the notary's tables in one round trip, under the ledger's lock. The
 * verdict is drawn from what it left there, so a signature is given only for an outcome that is stored.
 */
function verdictOf({ outcome, spent = {} }: Decision, claim: Claim): Verdict {
  const earlier = isStored(outcome) ? outcome : undefined;
  const verdict = verdictOn(claim, { earlier, consumerOf: (ref) => spent[ref] });
  assert(verdict.outcome === outcome, "the database decides a claim by the notary's rule");
  return verdict;
}

const VERDICTS = tableOf<ProvenVerdict>({
  tx: ({ txId }) => txId,
  outcome: ({ isSigned }) => (isSigned ? 'signed' : 'late'),
});

// One statement may not change a row twice, so an id that comes twice is merged first: 'signed' sorts after 'late'.
const RESTORE_VERDICTS = `INSERT INTO notary_verdicts SELECT tx, max(outcome) FROM (${VERDICTS.select}) given GROUP BY tx
  ON CONFLICT (tx_id) DO UPDATE SET outcome = 'signed' WHERE excluded.outcome > notary_verdicts.outcome`;

const SPENDS = tableOf<{ ref: string; txId: string }>({ ref: ({ ref }) => ref, tx: ({ txId }) => txId });

const RESTORE_SPENDS = `INSERT INTO notary_spent ${SPENDS.select} ON CONFLICT DO NOTHING`;

const DOUBLE_SPENDS = `SELECT ref, tx AS "txId", consumed_by AS "consumedBy" FROM (${SPENDS.select}) given,
  LATERAL (SELECT consumed_by FROM notary_spent WHERE ref = given.ref OFFSET 0) spent WHERE consumed_by <> tx`;

/** Bytes come as text of twice their length, so a large attachment is read in pieces. */
const PIECE_BYTES = 4 * 1024 * 1024;

const READ_ATTACHMENT = `SELECT substring(content FROM start::int + 1 FOR least(${PIECE_BYTES}, stop - start)::int) AS piece
  FROM (SELECT content, least(octet_length(content), $3::float8)::bigint AS stop FROM attachments WHERE hash = $1) a
  LEFT JOIN generate_series($2::bigint, stop - 1, ${PIECE_BYTES}) start ON TRUE ORDER BY start`;

export function ledgerStore(db: Database): LedgerStore {
  return {
    async loadTransactions(ids) {
      const sql = 'SELECT id, text FROM transactions WHERE id = ANY ($1::text[])';
      const rows = await db.lookUp<{ id: string; text: string }>(sql, texts(ids));
      return new Map(inOrderOf(ids, rows, ({ id }) => id).map(({ id, text }) => [id, text]));
    },

    loadLinks: (ids) =>
      db.lookUp('SELECT id, position, parents::json, bytes FROM transactions WHERE id = ANY ($1::text[])', texts(ids)),

    listFacts: (prefix, { limit, after = prefix }) =>
      db.lookUp(
        'SELECT name, value FROM facts WHERE name > $1 AND name < $2 ORDER BY name LIMIT $3',
        after,
        `${prefix}~`,
        limit,
      ),

    async loadStates(refs) {
      const sql = `SELECT ${STATE_COLUMNS} FROM states s WHERE ref = ANY ($1::text[])`;
      return inOrderOf(refs, await db.lookUp<StateColumns>(sql, texts(refs)), ({ ref }) => ref).map(stateOf);
    },

    async loadKeys(keys) {
      const sql = `SELECT key, owner, account, key_signature AS "keySignature", owner_signature AS "ownerSignature", label
        FROM keys WHERE key = ANY ($1::text[])`;
      const rows = await db.lookUp<KeyCertificate & { label?: string }>(sql, texts(keys));
      return inOrderOf(keys, rows, ({ key }) => key).map(({ label, ...certificate }) =>
        label === undefined ? { certificate } : { certificate, label },
      );
    },

    putKeys: async (rows, counts) => void (await db.write(...putKeys(rows, counts))),

    // The server may restart before the next commit, so a verdict is durable before anyone hears of it.
    async claim(claims) {
      const decisions = await db.writeCounted<Decision>([
        { sql: CLAIM, values: CLAIMS.values(claims), scope: 'ledger' },
      ]);
      return claims.map((claim, index) => verdictOf(defined(decisions[index], "a claim's decision"), claim));
    },

    restoreVerdicts(verdicts) {
      const spends = SPENDS.values(verdicts.flatMap(({ txId, inputs }) => inputs.map((ref) => ({ ref, txId }))));
      return db.writeCounted<SecondSpend>([
        { sql: RESTORE_VERDICTS, values: VERDICTS.values(verdicts), scope: 'ledger' },
        { sql: RESTORE_SPENDS, values: spends, scope: 'ledger' },
        { sql: DOUBLE_SPENDS, values: spends, scope: 'ledger' },
      ]);
    },

    async putAttachment(hash, bytes) {
      const content = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
      await db.query('INSERT INTO attachments VALUES ($1, $2) ON CONFLICT DO NOTHING', hash, content);
    },

    async attachmentSizes(hashes) {
      const sql = 'SELECT hash, octet_length(content) AS bytes FROM attachments WHERE hash = ANY ($1::text[])';
      const rows = await db.lookUp<{ hash: string; bytes: number }>(sql, texts(hashes));
      return new Map(rows.map(({ hash, bytes }) => [hash, bytes]));
    },

    async readAttachment(hash, { offset, length } = { offset: 0, length: Infinity }) {
      const rows = await db.query<{ piece?: Buffer }>(READ_ATTACHMENT, hash, offset, offset + length);
      return rows.length > 0 ? new Uint8Array(Buffer.concat(rows.flatMap(({ piece }) => piece ?? []))) : undefined;
    },
  };
}
