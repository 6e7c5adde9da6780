import fs from 'node:fs';
import path from 'node:path';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePorts } from '../cli/processes.js';
import { readJson, root, Workshop, write } from './workshop.js';

const { exports, devDependencies } = readJson(root, 'package.json');
const ENTRIES = Object.keys(exports).map((entry) => `partiture-ts${entry.slice(1)}`);
const DEMO = /NOTARY_CONFLICT[^]*The vault of Cove/;
const ranged = (...names: string[]) => names.map((name) => `${name}@${devDependencies[name]}`);
const packageIn = (dir: string) => path.join(dir, 'node_modules/partiture-ts');
const filesIn = (dir: string) => fs.readdirSync(dir, { recursive: true, encoding: 'utf8' }).sort();

const shop = new Workshop();
let sources: { git: string; tarball: string };
beforeAll(async () => void (sources = await shop.publish()));
afterAll(() => shop.remove());

describe.each(['tarball', 'git'] as const)('installed from %s', (source) => {
  let dir: string;
  beforeAll(async () => {
    dir = await shop.install(source, sources[source], ...ranged('typescript', '@types/node'));
  });

  test('the demo runs, with no warning', async () => {
    expect(await shop.partiture(dir, 'demo')).toMatchObject({
      stdout: expect.stringMatching(DEMO),
      stderr: expect.not.stringContaining('Warning'),
    });
  });

  test('init gives a project that passes its test and type-checks, even once that copy is gone', async () => {
    const name = `${source}-app`;
    await shop.partiture(dir, 'init', `../${name}`);
    // The copy may be one that npx keeps only in its cache.
    fs.renameSync(dir, `${dir}-gone`);
    onTestFinished(() => fs.renameSync(`${dir}-gone`, dir));
    const app = await shop.install(name);
    expect((await shop.run(app, 'npm', 'test')).stdout).toMatch(/pass 1\n/);
    await shop.run(app, 'npm', 'run', 'typecheck');
  });

  test('a node serves the inspector, and each file that the page names', async () => {
    const options = ['--app', 'node_modules/partiture-ts/examples/yo/app.ts', '--base-port', `${await freePorts(8)}`];
    const { said } = await shop.serve(dir, 'dev', '--json', ...options);
    const loaded = new Map<string, string>();
    async function load(name: string) {
      const response = await fetch(`${said.nodes[0].api}/inspector${name && `/${name}`}`);
      const text = await response.text();
      expect([name, response.status, text.length > 0]).toEqual([name, 200, true]);
      loaded.set(name, text);
      for (const [, named] of text.matchAll(/(?:inspector\/|url\("?\.\/)([\w-]+\.\w+)/g))
        if (!loaded.has(named)) await load(named);
    }
    await load('');
    const expected = ['app.js', 'app.css', 'icon.svg', 'font.woff2', 'layout-worker.js', 'apis.json'];
    expect([...loaded.keys()]).toEqual(expect.arrayContaining(expected));
    await load('licences.txt');
  });

  test.each([
    ['nodenext', 'nodenext'],
    ['bundler', 'preserve'],
  ])('each entry point has its types under %s resolution, and the examples fit them', async (resolution, module) => {
    const imports = ENTRIES.map((entry, index) => `export * as entry${index} from '${entry}';`);
    const wrong = "import { amount } from 'partiture-ts';\n// @ts-expect-error\namount(1, 2);";
    write(dir, 'entries.ts', [...imports, wrong].join('\n'));
    fs.cpSync(path.join(root, 'examples'), path.join(dir, 'examples'), { recursive: true });
    fs.cpSync(path.join(root, 'test/package/shared-app.ts'), path.join(dir, 'shared-app.ts'));
    write(dir, 'tsconfig.json', {
      compilerOptions: { module, moduleResolution: resolution, target: 'ES2023', types: ['node'], skipLibCheck: false },
      include: ['entries.ts', 'shared-app.ts', 'examples/*/app.ts'],
    });
    await shop.run(dir, 'npx', '--no', '--', 'tsc', '--strict', '--declaration', '--noEmit');
  });

  test('it holds the manual, with all that it links to, and no file of an earlier build', () => {
    const files = filesIn(packageIn(dir));
    const links = files
      .filter((file) => file.endsWith('.md') && !file.startsWith('node_modules'))
      .flatMap((page) =>
        [...fs.readFileSync(path.join(packageIn(dir), page), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(
          ([, target]) => path.join(path.dirname(page), target),
        ),
      );
    expect(links).toContain('docs/flows.md');
    expect(links.filter((link) => !files.includes(link))).toEqual([]);
    expect(files).not.toContain('dist/left-over.js');
  });
});

test('with pg and the NATS packages, each entry point loads', async () => {
  const dir = await shop.install('tarball', ...ranged('pg', '@nats-io/jetstream', '@nats-io/transport-node'));
  write(dir, 'entries.js', ENTRIES.map((entry) => `import '${entry}';`).join('\n'));
  expect((await shop.run(dir, 'node', 'entries.js')).stderr).toBe('');
});

describe('installed with no optional package', () => {
  const notices = (stderr: string) => stderr.split('\n').filter((line) => line.includes('PARTITURE_SLOW_SIGNATURES'));
  const MISSING = expect.stringMatching(
    /sodium-native is missing.*slower.*npm install --include=optional sodium-native/,
  );
  const APP = 'node_modules/partiture-ts/examples/yo/app.ts';
  let dir: string;
  beforeAll(async () => {
    dir = await shop.install('bare', sources.tarball, '--omit=optional');
    const optional = ['pg', '@nats-io/jetstream', '@nats-io/transport-node', 'sodium-native'];
    expect(optional.filter((name) => fs.existsSync(path.join(dir, 'node_modules', name)))).toEqual([]);
  });

  test('the demo runs, and its four nodes say once that signatures are slow', async () => {
    const { stdout, stderr } = await shop.partiture(dir, 'demo');
    expect([stdout, notices(stderr)]).toEqual([expect.stringMatching(DEMO), [MISSING]]);
  });

  test('so does a network that loads an app', async () => {
    const { stop } = await shop.serve(dir, 'dev', '--json', '--app', APP, '--base-port', `${await freePorts(8)}`);
    expect(notices(await stop())).toEqual([MISSING]);
  });

  test.each([
    ['does not load', 'throw new Error("no binary");', MISSING],
    [
      'accepts too much',
      'exports.crypto_sign_verify_detached = () => true;',
      expect.stringMatching(/accepts signatures that other nodes refuse.*npm install sodium-native@/),
    ],
  ])('a sodium-native that %s is slow too', async (_, code, notice) => {
    write(dir, 'node_modules/sodium-native/index.js', code);
    onTestFinished(() => fs.rmSync(path.join(dir, 'node_modules/sodium-native'), { recursive: true }));
    write(dir, 'load.js', "import 'partiture-ts';\nimport 'partiture-ts/testing';\nimport 'partiture-ts/client';");
    expect(notices((await shop.run(dir, 'node', 'load.js')).stderr)).toEqual([notice]);
  });

  test("a page says nothing of it, even with a bundler's stand-in for process", async () => {
    const contents = `
      import { createIdentity } from 'partiture-ts';
      import 'partiture-ts/client';
      globalThis.key = createIdentity('O=Acme, L=London, C=GB', new Uint8Array(32)).party.key;`;
    const { outputFiles } = await build({
      stdin: { contents, resolveDir: dir },
      platform: 'browser',
      define: { 'import.meta.url': '"https://shop.example/"' },
      bundle: true,
      write: false,
    });
    const said: unknown[] = [];
    const say = (text: unknown) => said.push(text);
    const standIns = {
      process: { env: {}, versions: {}, emitWarning: say },
      console: { log: say, warn: say, error: say },
    };
    const page = { TextEncoder, TextDecoder, ...standIns, key: '' };
    runInNewContext(outputFiles[0].text, page);
    expect([page.key, said]).toEqual([expect.stringMatching(/^[\da-f]{64}$/), []]);
  });

  test('a node that is set up for PostgreSQL or NATS says what to install', async () => {
    const port = await freePorts(5);
    const plan = ['--app', APP, '--node', 'Acme', '--notary', 'Notary', '--base-port', `${port + 1}`];
    const [node] = JSON.parse((await shop.partiture(dir, 'bootstrap', 'net', ...plan, '--json')).stdout).nodes;
    const url = `postgres://127.0.0.1:${port}/ledger`;
    const needsPg = /PACKAGE_MISSING: .*npm install pg/;
    await expect(shop.partiture(dir, 'migrate', url, '--dir', node.dir)).rejects.toThrow(needsPg);

    const config = readJson(node.dir, 'config.json');
    const startWith = (changes: object) => {
      write(node.dir, 'config.json', { ...config, ...changes });
      return shop.serve(dir, 'start', node.dir);
    };
    await expect(startWith({ storage: { kind: 'postgres', url } })).rejects.toThrow(needsPg);
    await expect(startWith({ transport: { kind: 'nats', servers: [`127.0.0.1:${port}`] } })).rejects.toThrow(
      /PACKAGE_MISSING: .*npm install @nats-io\/transport-node\S* @nats-io\/jetstream/,
    );
  });

  test('a program that imports partiture-ts/postgres is told that it needs pg', async () => {
    write(dir, 'postgres.js', "import 'partiture-ts/postgres';");
    await expect(shop.run(dir, 'node', 'postgres.js')).rejects.toThrow(/package '?pg\b/);
  });

  test('the command that the notice gives ends it', async () => {
    const [notice] = notices((await shop.partiture(dir, '--version')).stderr);
    await shop.run(dir, 'npm', ...notice.split('run: npm ')[1].split(' '));
    expect(notices((await shop.partiture(dir, '--version')).stderr)).toEqual([]);
  });
});
