import { existsSync, readFileSync } from 'node:fs';
import { verifyNodeFile } from '../../ledger/network/node-file.js';
import { prepareRecovery } from '../../node/healing/prepare-recovery.js';
import { loadApps } from '../app-loader.js';
import { readJsonFile } from '../files/json-file.js';
import { FILES, type NodeDir } from './config.js';
import { storageOf } from './parts.js';

/** What the first release wrote to the file `started`. Later ones write something else at each start. */
const FIRST_RELEASE_STARTED = 'This node has run, so it does not start without its database.\n';

/**
 * Whether only the first release has run in a folder. Peers then hold no proof of what the node accepted without signing,
 * so it has to take their word.
 */
export function leftNoProofs({ file }: NodeDir): boolean {
  return existsSync(file(FILES.started)) && readFileSync(file(FILES.started), 'utf8') === FIRST_RELEASE_STARTED;
}

/** Prepares a stopped node, whose database is lost or old, to get its records back from its peers. */
export async function recover(dir: NodeDir, acceptUnproven: boolean): Promise<{ acceptsUnproven: boolean }> {
  const { config, file, pin } = dir;
  const acceptsUnproven = acceptUnproven || leftNoProofs(dir);
  const { party } = verifyNodeFile(await readJsonFile(file(FILES.nodeFile)), pin.networkId);
  // Without the state types, opening the database would drop their indexes.
  const { apps } = await loadApps(config.apps.map(file));
  // It is opened for this process alone, which it refuses while the node or any worker runs.
  const alone = config.storage.kind === 'postgres' ? { ...config.storage, workers: undefined } : config.storage;
  const { storage } = await storageOf({ ...dir, config: { ...config, storage: alone } }, false);
  await prepareRecovery({ party, networkId: pin.networkId, storage, apps, acceptUnproven: acceptsUnproven });
  return { acceptsUnproven };
}
