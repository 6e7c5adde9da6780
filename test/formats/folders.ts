import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { readKeyFile } from '../../src/host/files/key-file.js';
import { openNodeDir } from '../../src/host/node-dir/config.js';
import { adoptMap } from '../../src/host/node-dir/maps.js';
import { storageOf } from '../../src/host/node-dir/parts.js';
import { createIdentity, type NodeOptions } from '../../src/index.js';
import type { Storage } from '../../src/node/ports/storage.js';

export const NODES = ['acme', 'bolt', 'notary', 'validator'];

/** It opens the one key file that is encrypted. */
export const PASSPHRASE = 'thröwaway';

/** The folders of all releases, oldest first. */
export const RELEASES = readdirSync(import.meta.dirname)
  .filter((name) => /^release-\d+$/.test(name))
  .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));

export function releaseFile(release: string, ...path: string[]): string {
  return join(import.meta.dirname, release, ...path);
}

export function filesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
}

/** Copies a release's network, unpacks its databases, and makes its files private again: Git keeps no modes. */
export function unpack(release: string, to: string): void {
  cpSync(releaseFile(release, 'network'), to, { recursive: true });
  for (const file of filesIn(to)) {
    chmodSync(file, 0o600);
    if (!file.endsWith('.gz')) continue;
    writeFileSync(file.slice(0, -'.gz'.length), gunzipSync(readFileSync(file)), { mode: 0o600 });
    rmSync(file);
  }
}

export interface Folder {
  readonly name: string;
  readonly options: Omit<NodeOptions, 'storage' | 'transport'>;
  storage(): Promise<Storage>;
}

/** Reads a node's folder with the functions of `partiture start`. Its apps are imported from where they are committed. */
export async function readFolder(release: string, folder: string): Promise<Folder> {
  const name = basename(folder);
  const dir = await openNodeDir(folder);
  const { key, apps: modules, limits, retentionMs, settleAfterMs, history } = dir.config;
  const { network } = await adoptMap(dir);
  const identity = createIdentity(dir.config.name, await readKeyFile(dir.file(key), () => PASSPHRASE));
  const imported = modules.map((path) => import(resolve(releaseFile(release, 'network', name), path)));
  const apps = (await Promise.all(imported)).map((module) => module.default);
  return {
    name,
    options: { identity, network, apps, limits, retentionMs, settleAfterMs, history },
    storage: async () => (await storageOf(dir)).storage,
  };
}

export function readFolders(release: string, network: string): Promise<Folder[]> {
  return Promise.all(NODES.map((name) => readFolder(release, join(network, name))));
}

export function ownerOf({ options }: Folder) {
  return { ...options.identity.party, networkId: options.network.id };
}

export function stateTypesOf({ options }: Folder) {
  return options.apps.flatMap((app) => app.contracts).flatMap((contract) => contract.states);
}

/** Opens a storage as the folder's node would. */
export async function opened(folder: Folder, storage: Storage): Promise<Storage> {
  await storage.open(ownerOf(folder), stateTypesOf(folder));
  return storage;
}
