import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePorts } from '../cli/processes.js';
import { root, Workshop, write } from './workshop.js';

const DEMO = /NOTARY_CONFLICT[^]*The vault of Cove/;
const BINARY_OF_12 = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';

const OPEN_DATABASE = `
  import { createLocalNetwork } from 'partiture-ts';
  try {
    await (await createLocalNetwork({ parties: ['Acme'], apps: [], dir: 'data' })).stop();
    console.log('opened');
  } catch ({ code, message }) {
    console.log(code, message);
  }`;

// Never true in CI, where a missing tool must fail.
const skip = spawnSync('micromamba', ['--version']).status !== 0 && !process.env.CI;
if (skip) console.warn('The tests with npm 12 are skipped, because micromamba is not installed.');

const binOf = (major: number) => execFileSync(path.join(root, '.ci/node'), [`${major}`], { encoding: 'utf8' }).trim();

const shop = new Workshop();
let sources: { git: string; tarball: string };
beforeAll(async () => void (sources = await shop.publish()));
afterAll(() => shop.remove());

async function openDatabase(dir: string, node = 'node'): Promise<string> {
  write(dir, 'open.js', OPEN_DATABASE);
  return (await shop.run(dir, node, 'open.js')).stdout.trim();
}

function hide(file: string): void {
  fs.renameSync(file, `${file}-hidden`);
  onTestFinished(() => {
    fs.rmSync(file, { recursive: true, force: true });
    fs.renameSync(`${file}-hidden`, file);
  });
}

describe.skipIf(skip).each([22, 24, 26])('on Node.js %i, with npm 12 and no compiler', (major) => {
  let dir: string;
  beforeAll(async () => {
    shop.useOnly(binOf(major));
    dir = await shop.install(`tarball-${major}`, sources.tarball);
    expect((await shop.run(dir, 'npm', 'version', '--json')).stdout).toMatch(
      new RegExp(`"npm": "12\\.[^]*"node": "${major}\\.`),
    );
    expect(fs.existsSync(path.join(dir, BINARY_OF_12))).toBe(false);
  });

  test('the demo runs, with no warning', async () => {
    expect(await shop.partiture(dir, 'demo')).toEqual({
      stdout: expect.stringMatching(DEMO),
      stderr: expect.not.stringContaining('Warning'),
    });
  });

  test('init gives a project that passes its test, also when installed from its lockfile', async () => {
    await shop.partiture(dir, 'init', `../app-${major}`);
    const app = await shop.install(`app-${major}`);
    await shop.run(app, 'npm', 'ci');
    expect((await shop.run(app, 'npm', 'test')).stdout).toMatch(/pass 1\n/);
  });

  test("a network runs an app from a CommonJS package elsewhere, on the command's own copy", async () => {
    const elsewhere = path.join(shop.dir, `elsewhere-${major}`);
    write(elsewhere, 'package.json', { type: 'commonjs' });
    write(elsewhere, 'node_modules/partiture-ts/index.js', 'throw new Error("the other copy");');
    write(elsewhere, 'node_modules/helper/index.js', 'exports.name = require("./name");');
    write(elsewhere, 'node_modules/helper/name.js', 'module.exports = "helper";');
    fs.cpSync(path.join(root, 'examples/yo/app.ts'), path.join(elsewhere, 'yo.ts'));
    write(elsewhere, 'app.ts', "import 'helper';\nimport 'xstate';\nexport { default } from './yo.js';\nenum Kind {}");
    const options = ['--app', path.join(elsewhere, 'app.ts'), '--base-port', `${await freePorts(8)}`];
    const { said, stop } = await shop.serve(dir, 'dev', '--json', ...options);
    expect([said.nodes.length > 0, await stop()]).toEqual([true, expect.not.stringContaining('Warning')]);
  });
});

describe.skipIf(skip)('with npm 12', () => {
  beforeAll(() => shop.useOnly(binOf(24)));

  test("the README's command installs from git", async () => {
    const [, flags] = /^npm install (.*) git\+\S+/m.exec(fs.readFileSync(path.join(root, 'README.md'), 'utf8'))!;
    const dir = await shop.install('git', ...flags.split(' '), sources.git);
    expect((await shop.partiture(dir, 'demo')).stdout).toMatch(DEMO);
  });

  test('a project that init makes to depend on git installs with no flag', async () => {
    await shop.partiture(await shop.install('maker', sources.tarball), 'init', '../from-git', '--from', sources.git);
    expect((await shop.run(await shop.install('from-git'), 'npm', 'test')).stdout).toMatch(/pass 1\n/);
  });

  describe('where SQLite has no binary', () => {
    let dir: string;
    beforeAll(async () => void (dir = await shop.install('broken', sources.tarball)));

    test('the error names the missing package, and a command that mends it', async () => {
      fs.rmSync(path.join(dir, 'node_modules/better-sqlite3-13'), { recursive: true });
      const said = await openDatabase(dir);
      expect(said).toMatch(/^PACKAGE_MISSING .*install script has not run.*better-sqlite3-13.*is not installed/);
      await shop.run(dir, 'npm', .../Run "npm (.*?)"/.exec(said)![1].split(' '));
      expect(await openDatabase(dir)).toBe('opened');
    });

    test('on a platform that has no prebuilt one, the error says how to build it', async () => {
      hide(path.join(dir, 'node_modules/better-sqlite3-13/prebuilds'));
      expect(await openDatabase(dir)).toMatch(/^PACKAGE_MISSING .*13 has no binary that loads here.*npm rebuild/);
    });

    test.runIf(process.versions.napi === '9')('Node.js 20 does not crash on release 13, and uses 12', async () => {
      expect(await openDatabase(dir, process.execPath)).toMatch(
        /^PACKAGE_MISSING .*install script has not run.*22\.14/,
      );
      fs.cpSync(path.join(root, BINARY_OF_12), path.join(dir, BINARY_OF_12));
      expect(await openDatabase(dir, process.execPath)).toBe('opened');

      expect(await openDatabase(dir)).toBe('opened');
      hide(path.join(dir, 'node_modules/better-sqlite3-13'));
      expect(await openDatabase(dir)).toMatch(/^PACKAGE_MISSING .*installed for another version of Node.js/);
    });
  });
});
