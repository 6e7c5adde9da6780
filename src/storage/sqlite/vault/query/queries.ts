import { merged } from '../../../../base/merged.js';
import type { StoredState, VaultChange, VaultStore } from '../../../../node/ports/vault-store.js';
import type { Connection, Synchronous } from '../../connection.js';
import { Filter } from './filter.js';
import type { Catalogue } from './indexes.js';
import { pageSql } from './paging.js';
import { stateIdOf, storedStateOf, vaultColumns, type VaultColumns } from '../rows.js';
import { totalStates } from './totals.js';
import { currentVersion } from '../versions.js';

type QueryStore = Pick<VaultStore, 'queryStates' | 'totalStates' | 'vaultVersion' | 'vaultChanges'>;

/** The log says only which states a version touched. Whether one came or went is whether it matched before and after. */
function changesOf(db: Connection, filter: Filter, versions: { after: number; upTo: number }): VaultChange[] {
  const matchesAt = (version: string): string => `(${filter.changing(version)} AND ${filter.status(version)})`;
  const sql = `SELECT c.version, ${matchesAt('c.version')} AS added, ${vaultColumns('c.version')}
    FROM vault_changes c CROSS JOIN states s NOT INDEXED ON s.id = +c.state
    WHERE c.version > ${filter.bind(versions.after)} AND c.version <= ${filter.bind(versions.upTo)}
      AND ${filter.lasting()} AND added <> ${matchesAt('c.version - 1')}
    ORDER BY c.version, c.state`;
  const changes: { version: number; added: StoredState[]; removed: StoredState[] }[] = [];
  for (const row of db.all<VaultColumns & { version: number; added: number }>(sql, filter.parameters)) {
    if (changes.at(-1)?.version !== row.version) changes.push({ version: row.version, added: [], removed: [] });
    changes.at(-1)?.[row.added ? 'added' : 'removed'].push(storedStateOf(row));
  }
  return changes;
}

export function queryStore(db: Connection, catalogue: Catalogue): Synchronous<QueryStore> {
  return {
    queryStates(criteria, page) {
      const filter = new Filter(db, catalogue, criteria);
      const sql = pageSql(filter, page);
      const anchor = page.after && stateIdOf(db, page.after);
      return db.all<VaultColumns>(sql, merged(filter.parameters, { anchor })).map(storedStateOf);
    },
    totalStates: (criteria, totals) => totalStates(db, new Filter(db, catalogue, criteria), totals),
    vaultVersion: () => currentVersion(db),
    vaultChanges: (criteria, versions) => changesOf(db, new Filter(db, catalogue, criteria), versions),
  };
}
