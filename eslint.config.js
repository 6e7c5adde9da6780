import { isBuiltin } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import tseslint from 'typescript-eslint';

const root = path.dirname(fileURLToPath(import.meta.url));

/** Each page has its own, for the DOM and its kind of JSX. */
const PROJECTS = ['.', './src/inspector/page', './examples/embed/page'].map((folder) => `${folder}/tsconfig.json`);

const WAYS_IN = ['local', 'nats', 'postgres', 'cli', 'host', 'server', 'inspector', 'client', 'testing'];
const BELOW_WAYS_IN = ['storage', 'transport', 'node', 'runtime', 'apps', 'strategies', 'machines', 'ledger', 'base'];

/** For each folder of src, the other folders of src that it may import. */
const ROOMS = new Map([
  ['base', []],
  ['ledger', ['base']],
  ['machines', ['ledger', 'base']],
  ['strategies', ['machines', 'ledger', 'base']],
  ['apps', ['strategies', 'machines', 'ledger', 'base']],
  ['runtime', ['node', 'strategies', 'machines', 'ledger', 'base']],
  ['node', ['runtime', 'strategies', 'machines', 'ledger', 'base']],
  ['storage', ['node/ports', 'ledger', 'base']],
  ['transport', ['node/ports', 'ledger', 'base']],
  ...WAYS_IN.map((room) => [room, [...WAYS_IN.filter((other) => other !== room), ...BELOW_WAYS_IN]]),
]);

const fromRoot = (file) => path.relative(root, file).split(path.sep).join('/');

/** The file that a specifier names, from the repository's root; undefined for a package. */
function targetOf(file, specifier) {
  if (!/^[./]/.test(specifier)) return undefined;
  return fromRoot(path.resolve(root, path.dirname(file), specifier));
}

function faultInExample(file, specifier) {
  const target = specifier && targetOf(file, specifier);
  if (specifier !== undefined && (!target || target.startsWith('examples/'))) return undefined;
  return 'An example imports what a user could: partiture-ts, partiture-ts/*, packages and other example files.';
}

function faultInSource(file, specifier) {
  const room = /^src\/([^/]+)\//.exec(file)?.[1];
  const allowed = ROOMS.get(room);
  if (room && !allowed) return `src/${room} is not a room. Add it to ROOMS in eslint.config.js.`;
  if (specifier === undefined) {
    // Only a way in loads what the user names, such as an app.
    return !room || WAYS_IN.includes(room) ? undefined : `src/${room} must name what it imports in a plain string.`;
  }
  if (/^partiture-ts(\/|$)/.test(specifier)) return 'Within src, import by relative path.';
  const target = targetOf(file, specifier);
  if (target === undefined) {
    const impure = specifier.startsWith('node:') || isBuiltin(specifier) || /^@?xstate(\/|$)/.test(specifier);
    return room === 'ledger' && impure ? `src/ledger has no I/O and no XState, so no ${specifier}.` : undefined;
  }
  if (!room) return target.startsWith('src/') ? undefined : `An entry point imports only from src, not ${target}.`;
  if ([room, ...allowed].some((folder) => target.startsWith(`src/${folder}/`))) return undefined;
  const folders = allowed.map((folder) => `src/${folder}`).join(', ') || 'nothing else of ours';
  return `src/${room} may import ${folders}, so not ${target}.`;
}

/** Judges the file that an import resolves to, which a pattern over the specifier cannot do at every depth. */
const rooms = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const file = fromRoot(context.filename);
    const faultOf = file.startsWith('examples/') ? faultInExample : faultInSource;
    const check = (node) => {
      const message = node && faultOf(file, typeof node.value === 'string' ? node.value : undefined);
      if (message) context.report({ node, message });
    };
    return {
      'ImportDeclaration, ExportAllDeclaration, ExportNamedDeclaration, ImportExpression, TSImportType': (node) =>
        check(node.source),
      TSExternalModuleReference: (node) => check(node.expression),
    };
  },
};

const noModuleState = {
  selector: ':matches(Program, ExportNamedDeclaration) > VariableDeclaration[kind=/^(let|var)$/]',
  message: 'Many nodes share one process, so keep mutable state in an object that its owner creates.',
};

const USE_CLOCK = 'Read the time from the injected clock, so that a seed can replay a run.';
const USE_TIMERS =
  'Schedule through the injected clock, or the sleep effect in a flow, so that a seed can replay a run.';
const USE_RANDOM = 'Draw from the injected random, so that a seed can replay a run.';

const TIMERS = ['setTimeout', 'setInterval', 'setImmediate'];
const RANDOM_FUNCTION = '/^(random(Bytes|UUID|Int|Fill|FillSync|SecretKey)|getRandomValues|generateKey.*)$/';
const AMBIENT_GLOBALS = [
  ...TIMERS.map((name) => ({ name, message: USE_TIMERS })),
  { name: 'performance', message: USE_CLOCK },
  { name: 'crypto', message: USE_RANDOM },
];

const ambient = {
  'no-restricted-globals': ['error', ...AMBIENT_GLOBALS],
  'no-restricted-properties': [
    'error',
    { object: 'Date', property: 'now', message: USE_CLOCK },
    { object: 'process', property: 'hrtime', message: USE_CLOCK },
    { object: 'process', property: 'uptime', message: USE_CLOCK },
    { object: 'AbortSignal', property: 'timeout', message: USE_TIMERS },
    { object: 'Math', property: 'random', message: USE_RANDOM },
    ...['globalThis', 'global'].flatMap((object) =>
      [...AMBIENT_GLOBALS, { name: 'Date', message: USE_CLOCK }, { name: 'Math', message: USE_RANDOM }].map(
        ({ name, message }) => ({ object, property: name, message }),
      ),
    ),
  ],
  'no-restricted-imports': [
    'error',
    {
      patterns: [
        { regex: '^(node:)?timers(/|$)', message: USE_TIMERS },
        { regex: '^(node:)?perf_hooks$', message: USE_CLOCK },
      ],
    },
  ],
  // A later block replaces a rule's options, so the ban on module state is repeated here.
  'no-restricted-syntax': [
    'error',
    noModuleState,
    { selector: 'NewExpression[callee.name="Date"][arguments.length=0]', message: USE_CLOCK },
    { selector: 'CallExpression[callee.name="Date"]', message: USE_CLOCK },
    { selector: `ImportSpecifier[imported.name=${RANDOM_FUNCTION}]`, message: USE_RANDOM },
    { selector: `MemberExpression[property.name=${RANDOM_FUNCTION}]`, message: USE_RANDOM },
  ],
};

export default defineConfig(
  globalIgnores(['dist', 'build']),
  {
    files: ['**/*.{ts,tsx}', '**/*.js'],
    extends: [js.configs.recommended],
    plugins: { partiture: { rules: { rooms } } },
  },
  { files: ['test/**/*.ts', '*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['src/**/*.{ts,tsx}', 'examples/**/*.{ts,tsx}', 'bench/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: PROJECTS, tsconfigRootDir: root } },
  },
  {
    files: ['**/*.{ts,tsx}'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**/*.{ts,tsx}'],
    rules: {
      'partiture/rooms': 'error',
      'no-restricted-syntax': ['error', noModuleState],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['src/{base,ledger,machines,strategies,apps,runtime,node}/**/*.ts'],
    ignores: ['src/node/system.ts'],
    rules: ambient,
  },
  {
    files: ['examples/**/*.{ts,tsx}'],
    rules: {
      'partiture/rooms': 'error',
      '@typescript-eslint/consistent-type-assertions': ['error', { assertionStyle: 'never' }],
      '@typescript-eslint/no-non-null-assertion': 'error',
    },
  },
);
