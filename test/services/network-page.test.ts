import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support.js';
import { bin, freePorts, root } from '../cli/processes.js';

test(
  'the commands of docs/network.md take two organisations from nothing to a transaction',
  { timeout: 300_000 },
  async () => {
    const dir = scratchFolder();
    const page = fs.readFileSync(path.join(root, 'docs/network.md'), 'utf8');
    const commands = [...page.matchAll(/^```sh\n([^]*?)^```$/gm)].map(([, block]) => block).join('');
    const first = await freePorts(6);
    const script = commands.replace(/:1020(\d)\b/g, (_, digit) => `:${first + Number(digit)}`);
    fs.mkdirSync(path.join(dir, 'bin'));
    fs.writeFileSync(path.join(dir, 'bin/partiture'), `#!/bin/sh\nexec '${process.execPath}' '${bin}' "$@"\n`, {
      mode: 0o755,
    });
    const env = { ...process.env, PATH: `${path.join(dir, 'bin')}${path.delimiter}${process.env.PATH}` };

    // In a group of its own, so that the nodes end with it if a command fails.
    const shell = spawn('bash', ['-euo', 'pipefail', '-c', `trap 'kill -9 0' ERR\n${script}`], {
      cwd: dir,
      env,
      detached: true,
    });
    onTestFinished(
      () => void (shell.exitCode === null && shell.signalCode === null && process.kill(-shell.pid, 'SIGKILL')),
    );
    let output = '';
    for (const stream of [shell.stdout, shell.stderr]) stream.on('data', (text) => (output += text));
    const [code] = await once(shell, 'close');

    expect(code, output).toBe(0);
    expect(output).toMatch(/unconsumed .*"message":"Hello, Bolt"/);
    expect(output).toMatch(/Notarised by +O=Notary[^]*The contracts accept each transaction/);
    for (const name of ['acme', 'bolt', 'notary'])
      expect(fs.readFileSync(path.join(dir, `${name}.log`), 'utf8')).toContain('The node has stopped.');
  },
);
