import { stat } from 'node:fs/promises';
import { extname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, PartitureError } from '../base/errors.js';
import type { ProvidedService } from '../machines/services.js';
import type { App } from '../strategies/app.js';
import { registerAppHooks } from './app-hooks.js';
import { fileError } from './files/file-error.js';

const OWN_EXTENSION = extname(import.meta.url);

/** Module hooks belong to the whole process, and cannot be registered for one node. */
const registered = new Set<'typescript' | 'ours'>();

/** Imports TypeScript or JavaScript, with the running copy of partiture-ts for its imports of that name. */
export async function importModule(file: string): Promise<Record<string, unknown>> {
  if (/\.[cm]?tsx?$/.test(file) && OWN_EXTENSION !== '.ts' && !registered.has('typescript')) {
    (await import('tsx/esm/api')).register();
    registered.add('typescript');
    // The hooks that were registered last are asked first.
    registered.delete('ours');
  }
  if (!registered.has('ours')) registerAppHooks();
  registered.add('ours');
  return (await import(pathToFileURL(file).href)) as Record<string, unknown>;
}

function isApp(value: unknown): value is App {
  const { contracts, flows, responders } = Object(value) as Partial<App>;
  return [contracts, flows, responders].every(Array.isArray);
}

/** The first line of a stack that lies in the user's own code. */
function placeOf(thrown: unknown): string {
  const frames = (thrown instanceof Error ? (thrown.stack ?? '') : '')
    .split('\n')
    .filter((line) => /^\s+at /.test(line));
  const ours = new URL('..', import.meta.url).pathname;
  const frame = frames.find((line) => !/node:|node_modules|data:/.test(line) && !line.includes(ours));
  return frame ? ` (${frame.trim()})` : '';
}

async function loadApp(file: string): Promise<{ app: App; services: ProvidedService[] }> {
  const stats = await stat(file).catch((thrown: unknown) => Promise.reject(fileError('read', file, thrown)));
  if (stats.isDirectory()) throw new PartitureError('APP_INVALID', `${file} is a folder. Name the app's module in it.`);
  const exported = await importModule(file).catch((cause: unknown) => {
    throw new PartitureError('APP_INVALID', `The app ${file} cannot be loaded${placeOf(cause)}: ${messageOf(cause)}`, {
      cause,
    });
  });
  // What was compiled to CommonJS has its default export one level down.
  const app = [exported.default, (Object(exported.default) as typeof exported).default].find(isApp);
  if (app) return { app, services: Array.isArray(exported.services) ? (exported.services as ProvidedService[]) : [] };
  throw new PartitureError(
    'APP_INVALID',
    `${file} does not export an app. End it with: export default defineApp({ … });`,
  );
}

/** The default export of each module, and the services that they export under that name. */
export async function loadApps(files: readonly string[]): Promise<{ apps: App[]; services: ProvidedService[] }> {
  const loaded = [];
  for (const file of files) loaded.push(await loadApp(resolve(file)));
  return { apps: loaded.map(({ app }) => app), services: loaded.flatMap(({ services }) => services) };
}
