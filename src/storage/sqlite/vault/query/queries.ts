import { merged } from '../../../../base/merged.js';
import type { VaultChange, VaultStore } from '../../../../node/ports/vault-store.js';
import { changesFrom, type ChangeFields } from '../../../shared/states.js';
import type { Connection, Synchronous } from '../../connection.js';
import { Filter } from './filter.js';
import type { Catalogue } from './indexes.js';
import { pageSql } from './paging.js';
import { stateIdOf, storedStateOf, vaultColumns, type VaultColumns } from '../rows.js';
import { totalStates } from './totals.js';
import { currentVersion } from '../versions.js';

type QueryStore = Pick<VaultStore, 'queryStates' | 'totalStates' | 'vaultVersion' | 'vaultChanges'>;

function changesOf(db: Connection, filter: Filter, versions: { after: number; upTo: number }): VaultChange[] {
  const { added, changed } = filter.changeAt('c.version');
  const sql = `SELECT c.version, ${added} AS added, ${vaultColumns('c.version')}
    FROM vault_changes c CROSS JOIN states s NOT INDEXED ON s.id = +c.state
    WHERE c.version > ${filter.bind(versions.after)} AND c.version <= ${filter.bind(versions.upTo)}
      AND ${changed}
    ORDER BY c.version, c.state`;
  return changesFrom(db.all<VaultColumns & ChangeFields>(sql, filter.parameters), storedStateOf);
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
