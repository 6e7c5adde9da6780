import type { StateRow, Tag } from '../../node/ports/vault-store.js';

/** Stored tags start with these, so they can never change. */
const PREFIXES = { participant: 'p', owner: 'o', account: 'a', linearId: 'l', externalId: 'x' } as const;

/** What `coin_account` holds for a coin that is held for no account. */
export const NO_ACCOUNT = '';

export function tagText({ kind, value }: Tag): string {
  return `${PREFIXES[kind]}:${value}`;
}

/** The tags that a state has by its own data, before the certificates of its keys add any. */
export function ownTags({ participants, owners, linearId, externalId }: StateRow): Tag[] {
  const tags: Tag[] = participants.map((value) => ({ kind: 'participant', value }));
  for (const value of owners) tags.push({ kind: 'owner', value });
  if (linearId !== undefined) tags.push({ kind: 'linearId', value: linearId });
  if (externalId !== undefined) tags.push({ kind: 'externalId', value: externalId });
  return tags;
}
