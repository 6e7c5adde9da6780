import { PartitureError } from '../../base/errors.js';
import { stateRefSchema } from '../../ledger/states/state.js';
import { MENDED } from '../ports/check-store.js';
import { EPOCH, type Storage } from '../ports/storage.js';
import type { VaultStore } from '../ports/vault-store.js';
import { findState } from './reading.js';
import { invalidQuery } from './where.js';

/** An epoch and a dot, if the vault has an epoch. The place that follows is a version, a ref, or both. */
const CURSOR = /^(?:([0-9a-f]+)\.)?([0-9a-f:-]+)$/;

/**
 * Names the vault's history. A loss or a mend rewrites that history, so a place in it means nothing in another epoch. It is
 * empty for a vault that has had neither.
 */
export async function loadEpoch(storage: Pick<Storage, 'loadFact'>): Promise<string> {
  return (await Promise.all([storage.loadFact(EPOCH), storage.loadFact(MENDED)])).join('');
}

export function cursorAt(place: string | number, epoch: string): string {
  return epoch === '' ? String(place) : `${epoch}.${place}`;
}

/** The place that a cursor names. Throws unless the cursor is of this epoch. */
export function placeOf(cursor: string, epoch: string): string {
  const [, itsEpoch = '', place] = CURSOR.exec(cursor) ?? [];
  if (place === undefined) throw foreignCursor();
  if (itsEpoch !== epoch) throw staleCursor();
  return place;
}

export function staleCursor(): Error {
  return new PartitureError(
    'CURSOR_STALE',
    'The cursor is from before this vault lost data or was mended, so going on from it could miss changes. ' +
      'Discard what you have read with it, and start again without a cursor.',
  );
}

export function foreignCursor(): Error {
  return invalidQuery('query.cursor is not one that this vault gave for this kind of query. Start again without it.');
}

/** A page that follows a state which is not there would look like the end of the results. */
export async function checkAnchor(storage: VaultStore, type: string, ref: string | undefined): Promise<void> {
  if (ref === undefined) return;
  if (!stateRefSchema.safeParse(ref).success || !(await findState(storage, type, ref))) throw foreignCursor();
}
