import type { KeyCertificate } from '../../../ledger/keys/key-certificate.js';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import type { StateRow } from '../../../node/ports/vault-store.js';
import { NO_ACCOUNT, ownTags, tagText } from '../../shared/tags.js';
import type { Connection } from '../connection.js';
import { logChange, nextVersion } from './versions.js';

type Role = 'participant' | 'owner';
type Holder = { readonly owner: PublicKey; readonly account?: string | null };

/** The columns of a state that its rows in `state_tags` repeat, so that a tag's states are found in order. */
export interface Tagged {
  readonly id: number;
  readonly type: string;
  readonly consumed: number;
  readonly recorded_at: number;
}

function holderTags(role: Role, { owner, account }: Holder): string[] {
  const tag = tagText({ kind: role, value: owner });
  return account ? [tag, tagText({ kind: 'account', value: account })] : [tag];
}

function insertTag(db: Connection, state: Tagged, tag: string, derived: boolean, version: number): void {
  const sql = `INSERT OR REPLACE INTO state_tags (tag, type, consumed, recorded_at, state, added_in, derived)
    VALUES (?, ?, ?, ?, ?, ?, ?)`;
  db.run(sql, tag, state.type, state.consumed, state.recorded_at, state.id, version, Number(derived));
}

interface Tagging {
  readonly tags: readonly string[];
  readonly ownTags: readonly string[];
  readonly ownerAccount: string;
}

/** The tags of a state by the keys that are known now, and the account of its owner. */
export function tagsOf(db: Connection, row: StateRow): Tagging {
  const own = ownTags(row).map(tagText);
  const derived: string[] = [];
  const tagKey = (role: Role, key: PublicKey): Holder | undefined => {
    const holder = db.get<Holder>('SELECT owner, account FROM keys WHERE key = ?', key);
    if (holder) derived.push(...holderTags(role, holder));
    return holder;
  };
  for (const key of row.participants) tagKey('participant', key);
  const [owner] = row.owners.map((key) => tagKey('owner', key));
  return { tags: [...new Set([...own, ...derived])], ownTags: own, ownerAccount: owner?.account ?? NO_ACCOUNT };
}

export function tagState(db: Connection, state: Tagged, row: StateRow, version: number): Tagging {
  const tagging = tagsOf(db, row);
  const own = new Set(tagging.ownTags);
  for (const tag of tagging.tags) insertTag(db, state, tag, !own.has(tag), version);
  return tagging;
}

export function markTagsConsumed(db: Connection, state: Tagged, tags: readonly string[]): void {
  const sql = `UPDATE OR REPLACE state_tags SET consumed = 1
    WHERE tag = ? AND type = ? AND consumed = 0 AND recorded_at = ? AND state = ?`;
  for (const tag of tags) db.run(sql, tag, state.type, state.recorded_at, state.id);
}

/** Gives the states that were stored before a key's certificate the tags that it would have given them. */
export function tagStatesOfKey(db: Connection, certificate: KeyCertificate): void {
  const sql = `SELECT s.id, s.type, s.consumed, s.recorded_at, s.tags
    FROM state_tags t CROSS JOIN states s ON s.id = t.state WHERE t.tag = ? AND NOT t.derived`;
  let version: number | undefined;
  for (const role of ['participant', 'owner'] as const) {
    for (const state of db.all<Tagged & { tags: string }>(sql, tagText({ kind: role, value: certificate.key }))) {
      version ??= nextVersion(db);
      const tags = JSON.parse(state.tags) as string[];
      const added = holderTags(role, certificate).filter((tag) => !tags.includes(tag));
      for (const tag of added) insertTag(db, state, tag, true, version);
      logChange(db, version, state.id);
      db.run('UPDATE states SET tags = ? WHERE id = ?', JSON.stringify([...tags, ...added]), state.id);
      if (role !== 'owner' || certificate.account === undefined) continue;
      db.run('UPDATE states SET coin_account = ? WHERE id = ? AND currency IS NOT NULL', certificate.account, state.id);
    }
  }
}
