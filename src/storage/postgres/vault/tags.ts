import { sha256 } from '../../../base/platform.js';
import { KEY_POSITION, positionAbove } from '../../../node/ports/key-store.js';
import type { KeyRow } from '../../../node/ports/ledger-store.js';
import type { Tag } from '../../../node/ports/vault-store.js';
import { MERGE_KEY, RAISE_FACT } from '../../shared/keys.js';
import { tagText } from '../../shared/tags.js';
import { roundsOf, tableOf, type Statement } from '../statement.js';
import { CURRENT_VERSION } from './rows.js';

/** A tag as PostgreSQL stores it, short and without a space: an id, which may be any text, is hashed. */
export function shortTagText({ kind, value }: Tag): string {
  return tagText({ kind, value: kind === 'linearId' || kind === 'externalId' ? sha256(value) : value });
}

/** SQL for the tags that the known certificates add to an array of a state's own. */
export function derivedTags(own: string): string {
  return `ARRAY(SELECT DISTINCT derived FROM unnest(${own}) tag,
    LATERAL (SELECT owner, account FROM keys WHERE key = substr(tag, 3) OFFSET 0) holder,
    unnest(ARRAY[left(tag, 2) || holder.owner, 'a:' || holder.account]) derived
    WHERE left(tag, 2) IN ('p:', 'o:') AND derived <> ALL (${own}))`;
}

const KEYS = tableOf<KeyRow>({
  key: ({ certificate }) => certificate.key,
  owner: ({ certificate }) => certificate.owner,
  account: ({ certificate }) => certificate.account,
  key_signature: ({ certificate }) => certificate.keySignature,
  owner_signature: ({ certificate }) => certificate.ownerSignature,
  label: ({ label }) => label,
});

// The states that were stored before a key's certificate get the tags that it would have given them.
const RECORD_KEYS = `WITH fresh AS (
    INSERT INTO keys (${KEYS.columns}) ${KEYS.select} ${MERGE_KEY} RETURNING key, owner, account
  ), found AS (
    SELECT s.ref, max(k.account) FILTER (WHERE role = 'o:') AS account, ${CURRENT_VERSION} + 1 AS version,
      jsonb_object_agg(tag, ${CURRENT_VERSION} + 1) FILTER (WHERE tag <> ALL (s.tags)) AS added
    FROM fresh k, unnest(ARRAY['p:', 'o:']) role,
      LATERAL (SELECT ref, tags, own_tags FROM states WHERE shown_in IS NOT NULL AND tags @> ARRAY[role || k.key] OFFSET 0) s,
      unnest(ARRAY[role || k.owner, 'a:' || k.account]) tag
    WHERE role || k.key = ANY (s.tags[1:s.own_tags]) GROUP BY s.ref
  ), tagged AS (
    UPDATE states s SET tags = tags || ARRAY(SELECT jsonb_object_keys(added)),
      tags_in = coalesce(tags_in || added, tags_in, added),
      coin_account = CASE WHEN currency IS NOT NULL THEN coalesce(account, coin_account) END
    FROM found WHERE s.ref = found.ref
  )
  INSERT INTO vault_changes SELECT version, ref FROM found`;

const RAISE = `INSERT INTO facts (name, value) VALUES ($1, $2) ${RAISE_FACT}`;

/** Writes the rows, and raises facts to the numbers in `counts`. */
export function putKeys(keys: readonly KeyRow[], counts: Readonly<Record<string, number>>): Statement[] {
  const rounds = roundsOf(keys, ({ certificate }) => certificate.key);
  return [
    ...rounds.map((round) => ({ sql: RECORD_KEYS, values: KEYS.values(round) })),
    ...Object.entries(counts).map(([name, count]) => ({ sql: RAISE, values: [name, String(count)] })),
  ].map((statement) => ({ ...statement, scope: 'ledger' }));
}

export function recordKeys(keys: readonly KeyRow[]): Statement[] {
  const position = positionAbove(keys);
  return putKeys(keys, position > 0 ? { [KEY_POSITION]: position } : {});
}
