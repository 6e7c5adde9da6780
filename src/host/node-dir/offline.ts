import { createIdentity } from '../../ledger/keys/party.js';
import type { Command } from '../../node/commands.js';
import { performOffline } from '../../node/offline.js';
import { MemoryNetwork } from '../../transport/memory.js';
import { loadApps } from '../app-loader.js';
import { readKeyFile } from '../files/key-file.js';
import { passphraseFor } from '../passphrase.js';
import { openNodeDir } from './config.js';
import { adoptMap } from './maps.js';
import { storageOf } from './parts.js';

/** Holds or kills a flow in the database of a node that is not running. */
export async function performInFolder(folder: string, id: string, command: Command): Promise<boolean> {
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
  return performOffline({ identity, network, storage, transport, apps, limits, history }, id, command);
}
