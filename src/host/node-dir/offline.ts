import { createIdentity } from '../../ledger/keys/party.js';
import type { Flows } from '../../node/callers/flows.js';
import { withFlowsOffline } from '../../node/offline.js';
import { MemoryNetwork } from '../../transport/memory.js';
import { loadApps } from '../app-loader.js';
import { readKeyFile } from '../files/key-file.js';
import { passphraseFor } from '../passphrase.js';
import { openNodeDir } from './config.js';
import { adoptMap } from './maps.js';
import { storageOf } from './parts.js';

/** Does some work on the flows in the database of a node that is not running. */
export async function withFlowsInFolder<Result>(
  folder: string,
  work: (flows: Flows) => Promise<Result>,
): Promise<Result> {
  const dir = await openNodeDir(folder);
  const { config, file } = dir;
  const { name, limits, history } = config;
  const { network } = await adoptMap(dir);
  const identity = createIdentity(name, await readKeyFile(file(config.key), () => passphraseFor(file(config.key))));
  // The database is opened for this process alone, which it refuses while any worker runs.
  const alone = config.storage.kind === 'postgres' ? { ...config.storage, workers: undefined } : config.storage;
  const { storage } = await storageOf({ ...dir, config: { ...config, storage: alone } });
  // Without the state types, opening the database would drop their indexes.
  const { apps } = await loadApps(config.apps.map(file));
  const transport = new MemoryNetwork().transport();
  return withFlowsOffline({ identity, network, storage, transport, apps, limits, history }, work);
}
