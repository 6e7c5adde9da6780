import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import tseslint from 'typescript-eslint';
import { noCycle } from './lint/no-cycle.js';
import { noPrivateMembers } from './lint/no-private-members.js';
import { rooms } from './lint/rooms.js';

/** Each page has its own, for the DOM and its kind of JSX. */
const PROJECTS = ['.', './src/inspector/page', './examples/embed/page'].map((folder) => `${folder}/tsconfig.json`);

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
    plugins: { partiture: { rules: { rooms, 'no-cycle': noCycle, 'no-private-members': noPrivateMembers } } },
  },
  { files: ['test/**/*.ts', '*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['src/**/*.{ts,tsx}', 'examples/**/*.{ts,tsx}', 'bench/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: PROJECTS, tsconfigRootDir: import.meta.dirname } },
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
      'partiture/no-cycle': 'error',
      'partiture/no-private-members': 'error',
      'no-restricted-syntax': ['error', noModuleState],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['src/machines/xstate-internals.ts', 'src/base/zod/*.ts'],
    rules: { 'partiture/no-private-members': 'off' },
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
