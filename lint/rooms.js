import { isBuiltin } from 'node:module';
import { importRule, targetOf } from './imports.js';

/** The folders of src. A file imports from its own folder and from the rows below it. */
const TABLE = [
  ['cli'],
  ['host'],
  ['inspector'],
  ['server', 'testing'],
  ['client', 'local'],
  ['storage', 'transport'],
  ['node'],
  ['runtime'],
  ['apps'],
  ['strategies'],
  ['machines'],
  ['ledger'],
  ['base'],
];

/** Of the node, these see only the ports that they serve, and the rows that pass through those. */
const ADAPTERS = ['storage', 'transport'];

/** These load what the user names, such as an app. */
const LOADERS = ['cli', 'host'];

/** The package's entry points stand above all rooms: they may import any, and nothing but an entry point imports them. */
const ENTRY_POINT = /^src\/([^/]+|(client|nats|postgres|server|testing)\/index\.[jt]s)$/;

/** What else of src a room may import. Undefined if it is no room. */
function allowedFrom(room) {
  if (ADAPTERS.includes(room)) return ['node/ports', 'runtime/rows.js', 'ledger', 'base'];
  const row = TABLE.findIndex((rooms) => rooms.includes(room));
  return row < 0 ? undefined : TABLE.slice(row + 1).flat();
}

function faultInExample(file, specifier) {
  const target = specifier && targetOf(file, specifier);
  if (specifier !== undefined && (!target || target.startsWith('examples/'))) return undefined;
  return 'An example imports what a user could: partiture-ts, partiture-ts/*, packages and other example files.';
}

function faultInEntryPoint(file, specifier) {
  if (specifier !== undefined && targetOf(file, specifier)?.startsWith('src/')) return undefined;
  return 'An entry point only exports from src, by relative path.';
}

function faultInRoom(file, specifier) {
  const room = file.split('/')[1];
  const allowed = allowedFrom(room);
  if (!allowed) return `src/${room} is not a room. Add it to the table in lint/rooms.js.`;
  if (specifier === undefined)
    return LOADERS.includes(room) ? undefined : `src/${room} must name what it imports in a plain string.`;
  if (/^partiture-ts(\/|$)/.test(specifier)) return 'Within src, import by relative path.';
  const target = targetOf(file, specifier);
  if (target === undefined) {
    const impure = specifier.startsWith('node:') || isBuiltin(specifier) || /^@?xstate(\/|$)/.test(specifier);
    return room === 'ledger' && impure ? `src/ledger has no I/O and no XState, so no ${specifier}.` : undefined;
  }
  if (ENTRY_POINT.test(target)) return `${target} is an entry point. Import from the file that declares the name.`;
  if ([room, ...allowed].some((place) => `${target}/`.startsWith(`src/${place}/`))) return undefined;
  const folders = allowed.map((folder) => `src/${folder}`).join(', ') || 'nothing else of ours';
  return `src/${room} may import ${folders}, so not ${target}.`;
}

/** Judges the file that an import resolves to, which a pattern over the specifier cannot do at every depth. */
export const rooms = importRule((file, specifier) => {
  if (file.startsWith('examples/')) return faultInExample(file, specifier);
  return ENTRY_POINT.test(file) ? faultInEntryPoint(file, specifier) : faultInRoom(file, specifier);
});
