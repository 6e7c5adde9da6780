import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support.js';
import { built, json, Processes, root } from './processes.js';

function processes() {
  const made = new Processes();
  onTestFinished(() => made.endAll());
  return made;
}

test('the demo runs from the compiled package', async () => {
  const { code, stdout } = await processes().spawn(['demo']).ended;
  expect([code, stdout]).toEqual([0, expect.stringMatching(/NOTARY_CONFLICT[^]*The vault of Cove/)]);
});

test('the app that init makes passes its test', async () => {
  const { dir } = await json('init', path.join(scratchFolder(), 'My App'));
  const { name, scripts, dependencies, devDependencies } = JSON.parse(
    fs.readFileSync(path.join(dir, 'package.json'), 'utf8'),
  );
  expect(name).toBe('my-app');
  for (const each of Object.keys({ ...dependencies, ...devDependencies })) {
    const link = path.join(dir, 'node_modules', each);
    fs.mkdirSync(path.dirname(link), { recursive: true });
    fs.symlinkSync(each === 'partiture-ts' ? built : path.join(root, 'node_modules', each), link);
  }
  const env = { ...process.env, PATH: `${path.join(root, 'node_modules/.bin')}${path.delimiter}${process.env.PATH}` };
  const { stdout } = await promisify(execFile)('sh', ['-c', scripts.test], { cwd: dir, env });
  expect(stdout).toMatch(/pass 1\n/);
});

test.each([
  ['git+ssh://git@example.com/acme/partiture-ts.git#v1', true],
  ['acme/partiture-ts', true],
  ['https://example.com/partiture-ts.tgz', true],
  ['^0.1.0', false],
  ['file:../partiture-ts', false],
  ['vendor/partiture-ts-0.1.0.tgz', false],
])('init --from %s lets npm 12 install from git or a URL: %s', async (from, isAllowed) => {
  const { dir } = await json('init', path.join(scratchFolder(), 'app'), '--from', from);
  expect(fs.existsSync(path.join(dir, '.npmrc'))).toBe(isAllowed);
});

test("an app gets the command's own copy of the package, whatever is installed beside it", async () => {
  const dir = scratchFolder();
  const write = (name: string, text: string) => fs.writeFileSync(path.join(dir, name), text);
  fs.mkdirSync(path.join(dir, 'node_modules/partiture-ts'), { recursive: true });
  write('node_modules/partiture-ts/index.js', 'throw new Error("the other copy");');
  write('package.json', '{"type": "commonjs"}');
  write('parts.ts', "export { defineApp } from 'partiture-ts';\nexport enum Kind { Good }\nimport 'zod';");
  write('app.ts', "import { defineApp } from './parts.js';\nexport default defineApp({});");
  write('broken.ts', "import { defineState } from 'partiture-ts';\ndefineState({ name: '' } as never);");
  const apps = ['app.ts', 'broken.ts'].flatMap((name) => ['--app', path.join(dir, name)]);
  const { code, stderr } = await processes().spawn([
    'bootstrap',
    path.join(dir, 'net'),
    ...apps,
    '--node',
    'Acme',
    '--notary',
    'Notary',
  ]).ended;
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^APP_INVALID: The app \S+broken.ts .*broken.ts:2:1.*The name of a state.*\n$/),
  ]);
  expect(fs.existsSync(path.join(dir, 'net'))).toBe(false);
});
