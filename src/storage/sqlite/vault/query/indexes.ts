import type { StateType } from '../../../../ledger/states/state.js';
import { indexName } from '../../../shared/states.js';
import type { Connection } from '../../connection.js';
import { fieldKey, jsonPathOf } from './field-keys.js';

export interface FieldIndex {
  readonly name: string;
  readonly paths: readonly string[];
}

/** The indexes of each installed state type, by its name. */
export type Catalogue = ReadonlyMap<string, readonly FieldIndex[]>;

/** A name from a state's definition as an SQL constant: an index is used only if a query spells out the same one. */
export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Builds the declared indexes that are missing, and drops those that are no longer declared. */
export function installIndexes(db: Connection, stateTypes: readonly StateType[]): Catalogue {
  const stored = db.all<{ name: string }>(
    "SELECT name FROM sqlite_schema WHERE type = 'index' AND name GLOB 'declared_*'",
  );
  const unwanted = new Set(stored.map(({ name }) => name));
  const install = (type: string, paths: readonly string[]): FieldIndex => {
    const name = indexName(type, paths);
    const keys = paths.map((path) => fieldKey(literal(jsonPathOf(path))));
    db.database.exec(`CREATE INDEX IF NOT EXISTS ${name} ON states (consumed, ${keys.join(', ')}, recorded_at)
      WHERE type = ${literal(type)} AND shown_in IS NOT NULL`);
    unwanted.delete(name);
    return { name, paths };
  };
  const catalogue = new Map(
    stateTypes.map(({ name, indexes = [] }) => [name, indexes.map((index) => install(name, [index].flat()))]),
  );
  for (const name of unwanted) db.database.exec(`DROP INDEX "${name}"`);
  return catalogue;
}
