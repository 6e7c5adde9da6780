import { PartitureError } from '../../base/errors.js';
import type { StorageOwner } from '../../node/ports/storage.js';

// `place` names a database in messages, and holds no password.

export function storageClosed(place: string): PartitureError {
  return new PartitureError('STORAGE_CLOSED', `The database ${place} is not open. Start its node first.`);
}

/** Refuses a database whose schema is of a later release than this one, which has `known` migrations. */
export function requireKnownVersion(place: string, version: number, known: number): void {
  if (version <= known) return;
  const versions = `has schema version ${version}, and this release of partiture-ts knows ${known} at most`;
  throw new PartitureError('STORAGE_TOO_NEW', `The database ${place} ${versions}. Upgrade partiture-ts.`);
}

function describeOwner({ name, key, networkId }: StorageOwner): string {
  return `${name} (key ${key}) on the network ${networkId}`;
}

/** Refuses the database of another node. `unit` is what each node needs one of. */
export function requireOwner(place: string, unit: 'file' | 'schema', stored: StorageOwner, owner: StorageOwner): void {
  if (stored.name === owner.name && stored.key === owner.key && stored.networkId === owner.networkId) return;
  throw new PartitureError(
    'STORAGE_OWNER_MISMATCH',
    `The database ${place} belongs to ${describeOwner(stored)}, not to ${describeOwner(owner)}. ` +
      `Start the node with the name, key and network that it had, or give it another ${unit}.`,
  );
}
