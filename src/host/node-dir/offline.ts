import { createIdentity } from '../../ledger/keys/party.js';
import type { Flows } from '../../node/callers/flows.js';
import type { DataReport } from '../../node/ledger/data-report.js';
import { checkDataOffline, withFlowsOffline } from '../../node/offline.js';
import type { NodeOptions } from '../../node/options.js';
import { MemoryNetwork } from '../../transport/memory.js';
import { loadApps } from '../app-loader.js';
import { readKeyFile } from '../files/key-file.js';
import { passphraseFor } from '../passphrase.js';
import { openNodeDir } from './config.js';
import { adoptMap } from './maps.js';
import { storageOf } from './parts.js';

async function optionsIn(folder: string): Promise<NodeOptions> {
  const dir = await openNodeDir(folder);
  const { config, file } = dir;
  const { name, limits, keyGap, history } = config;
  const { network } = await adoptMap(dir);
  const identity = createIdentity(name, await readKeyFile(file(config.key), () => passphraseFor(file(config.key))));
  // The database is opened for this process alone, which it refuses while any worker runs.
  const alone = config.storage.kind === 'postgres' ? { ...config.storage, workers: undefined } : config.storage;
  const { storage } = await storageOf({ ...dir, config: { ...config, storage: alone } });
  // Without the state types, opening the database would drop their indexes.
  const { apps } = await loadApps(config.apps.map(file));
  const transport = new MemoryNetwork().transport();
  return { identity, network, storage, transport, apps, limits, keyGap, history };
}

/** Does some work on the flows in the database of a node that is not running. */
export async function withFlowsInFolder<Result>(
  folder: string,
  work: (flows: Flows) => Promise<Result>,
): Promise<Result> {
  return withFlowsOffline(await optionsIn(folder), work);
}

/** Checks the data of a node that is not running. */
export async function checkDataInFolder(folder: string, dryRun: boolean): Promise<DataReport> {
  return checkDataOffline(await optionsIn(folder), dryRun);
}
