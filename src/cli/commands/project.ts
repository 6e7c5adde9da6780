import { copyFile, writeFile } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { importModule } from '../../host/app-loader.js';
import { LOCK_FILE } from '../../host/check/lock-file.js';
import { makeEmptyFolder, writeJson } from '../../host/node-dir/create.js';
import { dependencyOnThisCopy, manifest, packageFile } from '../../host/package.js';
import type { Invocation } from '../invocation.js';

const TEST = `import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestNetwork } from 'partiture-ts/testing';
import app, { replyToYo, sendYo, Yo } from './app.js';

test('a Yo reaches its recipient, and gets only one reply', async (t) => {
  const network = await createTestNetwork({ parties: ['Acme', 'Bolt'], apps: [app] });
  t.after(() => network.stop());
  const [acme, bolt] = [network.node('Acme'), network.node('Bolt')];

  const sending = await acme.start(sendYo, { to: ['Bolt'] });
  await sending.result;
  const yo = await bolt.vault.one(Yo);
  assert.equal(yo.data.message, 'Yo!');

  const reply = async () => (await bolt.start(replyToYo, { id: yo.ref, message: 'Yo yourself!' })).result;
  await reply();
  await assert.rejects(reply, { code: 'NOTARY_CONFLICT' });
});
`;

const TSCONFIG = {
  compilerOptions: {
    target: 'ES2023',
    module: 'NodeNext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  },
};

function projectManifest(dir: string, from: string): object {
  const own = manifest();
  const ranges = { ...own.devDependencies, ...own.dependencies, ...own.peerDependencies };
  const pick = (...names: string[]): object => Object.fromEntries(names.map((name) => [name, ranges[name]]));
  return {
    name:
      basename(dir)
        .toLowerCase()
        .replace(/[^a-z\d]+/g, '-')
        .replace(/^-|-$/g, '') || 'app',
    private: true,
    type: 'module',
    scripts: {
      check: 'partiture check',
      dev: 'partiture dev --app app.ts',
      test: 'tsx --test app.test.ts',
      typecheck: 'tsc',
    },
    dependencies: { 'partiture-ts': from, ...pick('xstate', 'zod') },
    devDependencies: pick('@types/node', 'tsx', 'typescript'),
    allowScripts: own.allowScripts,
  };
}

/** What npm takes for git or for a tarball's URL: a scheme other than its own two, `git@host:` or `owner/repository`. */
const GIT_OR_URL = /^(?!file:|npm:)([a-z][a-z+]+:|git@|\w[\w-]*\/[\w.-]+(?<!\.tgz)(#|$))/;

/** npm 12 refuses such a dependency unless the project allows it. */
const NPMRC = 'allow-git=root\nallow-remote=root\n';

export function addProjectCommands(invocation: Invocation): void {
  const { program } = invocation;
  program
    .command('demo')
    .description('watch three parties and a notary transact, refuse a double spend and survive a restart')
    // The demo is also a script of its own, so it reads this from the process's arguments.
    .option('--inspect', 'then keep the network running, and print the address of its inspector')
    .action(async () => {
      if (invocation.options.json) program.error('error: the demo is for reading, and has no --json');
      await importModule(packageFile('examples/yo/demo.ts'));
    });

  program
    .command('init <dir>')
    .description('make a TypeScript app with a test and a lock file')
    .option('--from <spec>', 'where npm gets partiture-ts: a version, a tarball or a git URL (default: this copy)')
    .action(async (given: string, options: { from?: string }) => {
      const dir = resolve(given);
      await makeEmptyFolder(dir, 0o777);
      const from = options.from ?? (await dependencyOnThisCopy(dir));
      for (const name of ['app.ts', LOCK_FILE]) await copyFile(packageFile(`examples/yo/${name}`), join(dir, name));
      await writeFile(join(dir, 'app.test.ts'), TEST);
      await writeFile(join(dir, '.gitignore'), 'node_modules\n*.key\n*.token\n*.db*\n');
      await writeJson(join(dir, 'tsconfig.json'), TSCONFIG);
      await writeJson(join(dir, 'package.json'), projectManifest(dir, from));
      if (GIT_OR_URL.test(from)) await writeFile(join(dir, '.npmrc'), NPMRC);
      invocation.print({ dir }, [
        `Made an app in ${dir}. In that folder, run:`,
        '  npm install',
        '  npm test',
        '  npm run dev',
        'Before you deploy a change: npm run check',
      ]);
    });
}
