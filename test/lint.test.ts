import { fileURLToPath } from 'node:url';
import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { describe, expect, it } from 'vitest';

const eslint = new ESLint({
  cwd: fileURLToPath(new URL('..', import.meta.url)),
  overrideConfig: tseslint.configs.disableTypeChecked,
});

/** The messages of the rules whose id matches. A sample that does not parse, or is ignored, proves nothing. */
async function complaints(filePath: string, code: string, rule: RegExp): Promise<string[]> {
  const messages = (await eslint.lintText(code, { filePath })).flatMap((result) => result.messages);
  expect(messages.filter((message) => message.ruleId === null)).toEqual([]);
  return messages.filter((message) => rule.test(message.ruleId ?? '')).map((message) => message.message);
}

describe('rooms', () => {
  const core = ['apps', 'strategies', 'machines', 'ledger', 'base'];
  const node = ['node', 'node/ports', 'runtime', ...core];
  const adapters = ['storage', 'transport', ...node];
  const clients = ['client', 'local', ...adapters];
  const all = ['cli', 'host', 'inspector', 'server', 'testing', ...clients];

  it.each<[string, string[]]>([
    ...['cli', 'host', 'inspector', 'node', 'runtime', ...core].map((room): [string, string[]] => [
      room,
      all.slice(all.indexOf(room)),
    ]),
    ['server', ['server', ...clients]],
    ['testing', ['testing', ...clients]],
    ['client', ['client', ...adapters]],
    ['local', ['local', ...adapters]],
    ['storage', ['storage', 'node/ports', 'ledger', 'base']],
    ['transport', ['transport', 'node/ports', 'ledger', 'base']],
  ])('src/%s imports only what the table allows', async (room, allowed) => {
    const code = all.map((folder) => `import '../../${folder}/x.js';`).join('\n');
    const messages = await complaints(`src/${room}/deep/a.ts`, code, /rooms/);
    expect(all.filter((folder) => !messages.some((text) => text.includes(`not src/${folder}/x.js`)))).toEqual(allowed);
  });

  it.each([
    ['src/ledger/a.ts', `export * from '../node/x.js';`],
    ['src/ledger/a.ts', `export { x } from '../node/x.js';`],
    ['src/ledger/a.ts', `import type { X } from '../node/x.js';`],
    ['src/ledger/a.ts', `type X = import('../node/x.js').X;`],
    ['src/ledger/a.ts', `import x = require('../node/x.js');`],
    ['src/ledger/a.ts', `await import('../node/x.js');`],
    ['src/ledger/a.ts', `await import(name);`],
    ['src/ledger/a.ts', `import './../ledger/../node/x.js';`],
    ['src/ledger/a.ts', `import 'xstate';`],
    ['src/ledger/a.ts', `import 'xstate/graph';`],
    ['src/ledger/a.ts', `import 'node:fs';`],
    ['src/ledger/a.ts', `import 'fs';`],
    ['src/machines/a.ts', `import '../index.js';`],
    ['src/machines/a.ts', `import 'partiture-ts';`],
    ['src/cli/a.ts', `import '../server/index.js';`],
    ['src/server/a.ts', `import './index.js';`],
    ['src/postgres/a.ts', `import '../storage/x.js';`],
    ['src/utils/a.ts', `import '../ledger/x.js';`],
    ['src/index.ts', `import '../test/x.js';`],
    ['examples/yo/a.ts', `import '../../src/index.js';`],
    ['examples/yo/a.ts', `await import('../../src/index.js');`],
  ])('%s may not hold %s', async (file, code) => {
    expect(await complaints(file, code, /rooms/)).toHaveLength(1);
  });

  it.each([
    ['src/ledger/a.ts', `import 'zod'; type X = import('./x.js').X; export const y = 1;`],
    ['src/machines/a.ts', `import 'xstate';`],
    ['src/storage/a.ts', `import 'node:fs'; await import('pg');`],
    ['src/storage/a.ts', `import '../runtime/rows.js';`],
    ['src/cli/a.ts', `await import(app);`],
    ['src/index.ts', `export * from './local/x.js';`],
    ['src/server/index.ts', `export * from '../host/x.js';`],
    ['examples/yo/a.ts', `import 'partiture-ts'; import 'partiture-ts/testing'; import 'zod'; import '../cash/x.js';`],
  ])('%s may hold %s', async (file, code) => {
    expect(await complaints(file, code, /rooms/)).toEqual([]);
  });
});

describe('cycles', () => {
  it.each([
    `import './api.js';`,
    `import type { ApiOptions } from './api.js';`,
    `export type { ApiOptions } from './api.js';`,
    `type Options = import('./api.js').ApiOptions;`,
    `await import('./api.js');`,
  ])('%s is refused in a file that the other imports', async (code) => {
    expect(await complaints('src/server/tokens.ts', code, /no-cycle/)).toEqual([
      expect.stringContaining('src/server/tokens.ts → src/server/api.ts → src/server/tokens.ts'),
    ]);
  });

  it('are found through other files, where those import only types', async () => {
    const [message] = await complaints('src/base/json-value.ts', `import './limits.js';`, /no-cycle/);
    expect(message).toContain('src/base/limits.ts → src/base/errors.ts → src/base/json-value.ts');
  });

  it('are not seen where two imports only meet below', async () => {
    const code = `import './tokens.js'; import './route.js'; import './missing.js'; import 'hono';`;
    expect(await complaints('src/server/api.ts', code, /no-cycle/)).toEqual([]);
  });
});

describe('private members of libraries', () => {
  it.each([
    'actor._parent;',
    'actor?.system._relay(a, b, event);',
    `snapshot['_nodes'];`,
    'const { _parent: parent } = actor;',
    `'_parent' in actor;`,
    'type Child = { _parent: unknown };',
  ])('%s is refused outside the adapter', async (code) => {
    expect(await complaints('src/node/a.ts', code, /no-private-members/)).toHaveLength(1);
    expect(await complaints('src/machines/xstate-internals.ts', code, /no-private-members/)).toEqual([]);
  });

  it('are not confused with unused parameters or a reserved key', async () => {
    const code = `list.map((_item, index) => index); key === '__proto__'; name.split('_');`;
    expect(await complaints('src/node/a.ts', code, /no-private-members/)).toEqual([]);
  });
});

describe('ambient time and randomness', () => {
  it.each([
    ['Date.now();', 'clock'],
    ['const { now } = Date;', 'clock'],
    ['new Date();', 'clock'],
    ['Date();', 'clock'],
    ['performance.now();', 'clock'],
    ['setTimeout(f, 1);', 'clock'],
    ['setInterval(f, 1);', 'clock'],
    ['setImmediate(f);', 'clock'],
    ['globalThis.setTimeout(f, 1);', 'clock'],
    [`import { setTimeout } from 'node:timers/promises';`, 'clock'],
    ['Math.random();', 'random'],
    ['crypto.getRandomValues(bytes);', 'random'],
    ['nacl.randomBytes(32);', 'random'],
    [`import { randomUUID } from 'node:crypto';`, 'random'],
  ])('%s is refused in favour of the injected %s', async (code, replacement) => {
    for (const room of ['ledger', 'machines', 'strategies', 'node']) {
      expect((await complaints(`src/${room}/a.ts`, code, /no-restricted/)).join()).toContain(`injected ${replacement}`);
    }
    expect(await complaints('src/node/system.ts', code, /no-restricted/)).toEqual([]);
    expect(await complaints('src/transport/a.ts', code, /no-restricted/)).toEqual([]);
  });

  it('leaves the injected ones alone', async () => {
    const code = 'new Date(clock.now()); clock.setTimeout(f, 1); random(32);';
    expect(await complaints('src/node/a.ts', code, /no-restricted/)).toEqual([]);
  });
});

describe('module-level state', () => {
  it.each(['src/ledger/a.ts', 'src/node/system.ts', 'src/storage/a.ts'])('is refused in %s', async (file) => {
    const code = 'let a; var b; export let c; const d = 1; function f(): void { let e; }';
    expect(await complaints(file, code, /no-restricted-syntax/)).toHaveLength(3);
  });
});

describe('types', () => {
  it.each([
    ['examples/yo/a.ts', 'x as Y; <Y>x; x!; [1] as const;', /assertion/, 3],
    ['src/node/a.ts', 'const x: any = 1;', /no-explicit-any/, 1],
    ['test/a.ts', 'const x: any = 1;', /no-explicit-any/, 1],
    ['src/node/a.ts', 'function f() { return 1; } const g = () => 1; list.map((x) => x);', /return-type/, 2],
  ])('%s: %s', async (file, code, rule, count) => {
    expect(await complaints(file, code, rule)).toHaveLength(count);
  });
});
