import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { useBrowser } from './support.js';

const openPage = useBrowser();

test.for([
  [['demo', '--inspect'], /^Failed$/],
  [['dev', '--app', 'examples/yo/app.ts'], /No flows yet/],
] as const)(
  '%s prints the address of its whole network, and stops cleanly',
  { timeout: 180_000 },
  async ([args, shown], context) => {
    const child = spawn(process.execPath, ['--import', 'tsx', 'src/cli/main.ts', ...args], {
      cwd: path.resolve(import.meta.dirname, '../..'),
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void child.kill());
    const ended = once(child, 'exit');
    const url = await new Promise<string>((resolve, reject) => {
      createInterface(child.stdout).on('line', (line) => line.startsWith('Inspector: ') && resolve(line.slice(11)));
      void ended.then(() => reject(new Error('It ended without printing an address.')));
    });
    const page = await openPage(context, url);
    await page.locator('.scrolls').getByText(shown).first().waitFor();
    const nodes = await page.getByRole('navigation', { name: 'Nodes' }).getByRole('link').allTextContents();
    expect(nodes.sort()).toEqual(['Acme', 'Bolt', 'Cove', 'Notary']);
    await page.close();
    child.kill('SIGINT');
    expect(await ended).toEqual([0, null]);
  },
);
