import type { StateAndRef } from '../../../ledger/states/state.js';
import { MENDED, type CheckStore, type Mends, type Mismatch } from '../../../node/ports/check-store.js';
import type { StateRow } from '../../../node/ports/vault-store.js';
import { compareState, missingState, type StateCopy } from '../../shared/check.js';
import { NO_ACCOUNT, ownTags } from '../../shared/tags.js';
import { writeFacts } from '../commit.js';
import type { Database } from '../database.js';
import { tableOf, texts, type Statement } from '../statement.js';
import { recordAgain } from './recording.js';
import { derivedTags, shortTagText } from './tags.js';

const OUTPUTS = tableOf<StateRow>({
  output: ({ state }) => state.ref,
  coin_owner: ({ owners }) => owners[0],
  given_tags: (row) => ownTags(row).map(shortTagText).join(' '),
});

const COIN = ['id', 'type', 'currency', 'coin_account', 'notary_key', 'minor_units'];

// One statement sees the states, the keys and the locks as of one moment.
const COMPARE = `SELECT s.ref, type, data::text, notary_key, notary_name, encumbrance, recorded_at, shown_in, ours_in,
    type_version, contract_version, currency, minor_units, coin_account, to_json(tags) AS tags, to_json(tags[1:own_tags]) AS "ownTags",
    EXISTS (SELECT FROM vault_changes WHERE version = s.shown_in AND ref = s.ref) AS "isLogged",
    (SELECT (${COIN.join(', ')}) = (s.${COIN.join(', s.')}) FROM free_coins WHERE ref = s.ref) IS NOT DISTINCT FROM
      CASE WHEN currency IS NOT NULL AND ours_in IS NOT NULL AND consumed_in IS NULL
        AND NOT EXISTS (SELECT FROM locks WHERE ref = s.ref) THEN TRUE END AS "isListedRightly",
    json_build_object('tags', own || ${derivedTags('own')}, 'ownTags', own,
      'ownerAccount', coalesce((SELECT account FROM keys WHERE key = coin_owner), '${NO_ACCOUNT}')) AS wanted
  FROM (SELECT *, string_to_array(given_tags, ' ') AS own FROM (${OUTPUTS.select}) given OFFSET 0) outputs,
    LATERAL (SELECT * FROM states WHERE ref = output OFFSET 0) s`;

const LIST = `SELECT id, ref, consumed_by AS consumer, FALSE AS "isDuplicate",
    CASE num_nulls(consumed_in, consumed_at, consumed_by) WHEN 0 THEN 'yes' WHEN 3 THEN 'no' ELSE 'partly' END AS consumed,
    EXISTS (SELECT FROM vault_changes WHERE version = s.consumed_in AND ref = s.ref AND version <> s.shown_in)
      AS "isConsumptionLogged"
  FROM states s`;

const REWRITTEN = tableOf<Mismatch>({
  ref: ({ row }) => row.state.ref,
  type: ({ row }) => row.state.type,
  'data json': ({ row }) => JSON.stringify(row.state.data),
  notary_key: ({ row }) => row.state.notary.key,
  notary_name: ({ row }) => row.state.notary.name,
  'encumbrance int': ({ row }) => row.state.encumbrance,
  'type_version int': ({ row }) => row.state.version ?? 1,
  'contract_version int': ({ row }) => row.state.contractVersion ?? 1,
});

const RESHAPED = tableOf<StateAndRef>({
  ref: ({ ref }) => ref,
  'type_version int': ({ version = 1 }) => version,
  'data json': ({ data }) => JSON.stringify(data),
});

const RESHAPE = `UPDATE states s SET (type_version, data) = (given.type_version, given.data)
  FROM (${RESHAPED.select}) given WHERE s.ref = given.ref`;

/** Makes rows those of hidden states, so that they enter the vault again as they would when they are recorded. */
const HIDE = `UPDATE states s SET (type, data, notary_key, notary_name, encumbrance) =
    (given.type, given.data, given.notary_key, given.notary_name, given.encumbrance),
    (type_version, contract_version) = (given.type_version, given.contract_version),
    (shown_in, ours_in, tags, own_tags, tags_in) = (NULL, NULL, '{}', 0, NULL)
  FROM (${REWRITTEN.select}) given WHERE s.ref = given.ref`;

type Compared = StateCopy & { readonly wanted: Parameters<typeof compareState>[1] };

async function compareStates(db: Database, outputs: readonly StateRow[], nowMs: number): Promise<Mismatch[]> {
  const copies = new Map((await db.lookUp<Compared>(COMPARE, ...OUTPUTS.values(outputs))).map((row) => [row.ref, row]));
  const missing = outputs.map(({ state }) => state.ref).filter((ref) => !copies.has(ref));
  const sql = 'SELECT DISTINCT ref FROM vault_changes WHERE ref = ANY ($1::text[])';
  const logged = missing.length > 0 ? await db.query<{ ref: string }>(sql, texts(missing)) : [];
  const shown = new Set(logged.map(({ ref }) => ref));
  return outputs.flatMap((output) => {
    const copy = copies.get(output.state.ref);
    return copy ? compareState(output, copy.wanted, copy) : missingState(output, shown.has(output.state.ref), nowMs);
  });
}

function statementsOf({ rewritten = [], consumed = [], unconsumed = [], deleted = [] }: Mends): Statement[] {
  const forRefs = (sql: string, refs: readonly string[]): Statement => ({
    sql: `${sql} WHERE ref = ANY ($1::text[])`,
    values: [texts(refs)],
    scope: 'ledger',
  });
  const refsOf = (mismatches: readonly Mismatch[]): string[] => mismatches.map(({ row }) => row.state.ref);
  const gone = deleted.map(({ ref }) => ref);
  const released = [...unconsumed, ...consumed.map(({ ref }) => ref)];
  return [
    ...['states', 'locks'].map((table) => forRefs(`DELETE FROM ${table}`, gone)),
    forRefs('DELETE FROM schedules', [...gone, ...refsOf(rewritten.filter(({ row }) => row.schedule))]),
    forRefs('DELETE FROM free_coins', [...gone, ...refsOf(rewritten)]),
    forRefs('UPDATE states SET (consumed_in, consumed_at, consumed_by) = (NULL, NULL, NULL)', released),
    { sql: HIDE, values: REWRITTEN.values(rewritten), scope: 'ledger' },
    ...recordAgain(rewritten, consumed),
  ];
}

export function checkStore(db: Database): CheckStore {
  return {
    compareStates: (outputs, nowMs) => compareStates(db, outputs, nowMs),
    listStates: ({ after, limit }) =>
      db.lookUp(`${LIST} WHERE ref > $1 ORDER BY ref LIMIT $2`, after?.ref ?? '', limit),
    findStates: (refs) => db.lookUp(`${LIST} WHERE ref = ANY ($1::text[])`, texts(refs)),
    async mendStates(mends, epoch) {
      await db.write(...statementsOf(mends), writeFacts([{ name: MENDED, value: epoch }]));
    },
    async highestTypeVersion() {
      const [row] = await db.lookUp<{ highest?: number }>('SELECT max(type_version) AS highest FROM states');
      return row?.highest ?? 1;
    },
    listStatesOfVersion(type, version, { after, limit }) {
      const sql = 'SELECT id, ref FROM states WHERE type_version = $1 AND type = $2 AND id > $3 ORDER BY id LIMIT $4';
      return db.lookUp(sql, version, type, after, limit);
    },
    async reshapeStates(states) {
      await db.write({ sql: RESHAPE, values: RESHAPED.values(states), scope: 'ledger' });
    },
    // The server keeps the index of tags itself.
    sweepTags: () => Promise.resolve({ refs: [] }),
    async listAttachments({ after, limit }) {
      const sql = 'SELECT hash FROM attachments WHERE hash > $1 ORDER BY hash LIMIT $2';
      return (await db.lookUp<{ hash: string }>(sql, after, limit)).map(({ hash }) => hash);
    },
  };
}
