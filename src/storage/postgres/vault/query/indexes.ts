import type { StateType } from '../../../../ledger/states/state.js';
import { indexName } from '../../../shared/states.js';
import type { Session } from '../../connection/session.js';
import { literal } from '../../statement.js';
import { declaredPath, fieldOf, indexedPart } from './field-keys.js';

/** The paths that each installed state type has in its indexes, by its name. */
export type Catalogue = ReadonlyMap<string, ReadonlySet<string>>;

export function catalogueOf(stateTypes: readonly StateType[]): Catalogue {
  return new Map(stateTypes.map(({ name, indexes = [] }) => [name, new Set(indexes.flat())]));
}

/** Builds the declared indexes that are missing. Those that are not declared stay while a worker may need them. */
export async function installIndexes(session: Session, stateTypes: readonly StateType[]): Promise<void> {
  const sql = `SELECT indexname AS name, NOT EXISTS (SELECT FROM leases WHERE renewed_at + duration > now()) AS alone
    FROM pg_indexes WHERE schemaname = current_schema() AND indexname LIKE 'declared%'`;
  const [stored = []] = (await session.run([{ sql }])) as { name: string; alone: boolean }[][];
  const wanted = new Map<string, string>();
  for (const { name: type, indexes = [] } of stateTypes) {
    for (const paths of indexes.map((index) => [index].flat())) {
      const keys = paths.map((path) => indexedPart(`field_key(${fieldOf(declaredPath(path))})`));
      wanted.set(
        indexName(type, paths),
        `((consumed_in IS NULL), ${keys.join(', ')}, recorded_at, id) WHERE type = ${literal(type)} AND shown_in IS NOT NULL`,
      );
    }
  }
  for (const { name, alone } of stored)
    if (!wanted.delete(name) && alone)
      await session.client.query(`DROP INDEX ${session.client.escapeIdentifier(name)}`);
  for (const [name, definition] of wanted) await session.client.query(`CREATE INDEX ${name} ON states ${definition}`);
}
