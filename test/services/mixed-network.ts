import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { afterAll, beforeAll } from 'vitest';
import type { Client } from '../../src/client/index.js';
import { bin, clientOf, freePorts } from '../cli/processes.js';
import { buildCommit, examplesOf, FIRST_RELEASE } from '../formats/commit-build.js';
import { startNats, type Nats } from './nats-server.js';

export const NAMES = ['Acme', 'Bolt', 'Cove', 'Notary', 'Validator'] as const;

export type Name = (typeof NAMES)[number];

/** Longer than a test may take, so that settlement cannot hide an exchange that has gone wrong. */
const NEVER_MS = 3_600_000;

/** Runs a command that must succeed, and gives its result. */
async function command(program: string, ...args: string[]) {
  return JSON.parse((await promisify(execFile)(process.execPath, [program, ...args, '--json'])).stdout);
}

/** A node's folder, and the process that runs it with the command line of its own release. */
export class Member {
  readonly client: Client;
  #log = '';
  #process: ChildProcess | undefined;

  constructor(
    private program: string,
    readonly dir: string,
    api: string,
  ) {
    this.client = clientOf({ api: `http://${api}`, tokenFile: join(dir, 'admin.token') });
  }

  /** Gives the warnings and errors that it has logged since the last call. */
  takeWarnings(): { msg: string; code?: string }[] {
    const lines = this.#log.split('\n');
    this.#log = lines.pop();
    return lines.map((line) => JSON.parse(line)).filter(({ level }) => !['debug', 'info'].includes(level));
  }

  command(...args: string[]) {
    return command(this.program, ...args, '--dir', this.dir);
  }

  configure(changes: object): void {
    const file = join(this.dir, 'config.json');
    fs.writeFileSync(file, JSON.stringify({ ...JSON.parse(fs.readFileSync(file, 'utf8')), ...changes }));
  }

  /** Resolves once it is ready. Does nothing if it runs. */
  async start({ settleAfterMs = NEVER_MS } = {}): Promise<void> {
    if (this.#process) return;
    this.configure({ settleAfterMs });
    const child = spawn(process.execPath, [this.program, 'start', this.dir], { stdio: ['ignore', 'pipe', 'inherit'] });
    this.#process = child;
    let said = '';
    await new Promise<void>((resolve, reject) => {
      child.stdout.setEncoding('utf8').on('data', (text) => {
        this.#log += text;
        if ((said += text).includes('The node is ready.')) resolve();
      });
      child.once('close', (code) => {
        this.#process = undefined;
        reject(new Error(`The node of ${this.dir} ended with ${code}:\n${said}`));
      });
    });
  }

  /** Restarts it on this checkout. */
  async upgrade(): Promise<void> {
    await this.stop();
    this.program = bin;
    await this.start();
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    if (!this.#process) return;
    const closed = once(this.#process, 'close');
    this.#process.kill(signal);
    await closed;
  }
}

/**
 * A network for the tests of a `describe`, in which the members in `old` run the first release and the others this
 * checkout. Each release makes its own nodes' folders, and the first release signs the map.
 */
export function mixedNetwork(old: readonly Name[], transport: 'TLS' | 'NATS'): Record<Name, Member> {
  const members = {} as Record<Name, Member>;
  let folder: string;
  let nats: Nats | undefined;

  beforeAll(async () => {
    folder = fs.mkdtempSync(join(tmpdir(), 'partiture-mixed-'));
    const oldBin = join(await buildCommit(FIRST_RELEASE), 'src/cli/main.js');
    const [app, operator] = [join(folder, 'app.mjs'), join(folder, 'operator')];
    const entryPoints = [join(import.meta.dirname, 'mixed-app.ts')];
    // The command that loads the app gives it its own release for these imports.
    const external = ['partiture-ts', 'xstate', 'zod'];
    await build({
      entryPoints,
      outfile: app,
      bundle: true,
      format: 'esm',
      external,
      plugins: [examplesOf(FIRST_RELEASE)],
    });
    if (transport === 'NATS') nats = await startNats();

    const { networkId, operatorKey } = await command(oldBin, 'network', 'init', operator, '--id', 'mixed');
    const firstPort = await freePorts(2 * NAMES.length);
    const [acme, bolt, cove, notary, validator] = await Promise.all(
      NAMES.map(async (name, index) => {
        const [program, dir] = [old.includes(name) ? oldBin : bin, join(folder, name)];
        const [address, api] = [0, 1].map((offset) => `127.0.0.1:${firstPort + 2 * index + offset}`);
        const { nodeFile } = await command(
          program,
          ...['node', 'init', dir, '--name', `O=${name}, L=London, C=GB`, '--app', app],
          ...['--network', networkId, '--operator-key', operatorKey, '--address', address, '--api', api],
        );
        members[name] = new Member(program, dir, api);
        if (nats) members[name].configure({ transport: { kind: 'nats', servers: nats.addresses } });
        return nodeFile;
      }),
    );
    for (const admitted of [
      [acme, bolt, cove],
      [notary, '--notary'],
      [validator, '--notary', '--validating'],
    ])
      await command(oldBin, 'network', 'add', ...admitted, '--dir', operator);
    for (const name of NAMES) fs.cpSync(join(operator, 'network-map.json'), join(folder, name, 'network-map.json'));
  });

  afterAll(async () => {
    for (const member of Object.values(members)) {
      member.client.close();
      await member.stop('SIGKILL');
    }
    await nats?.stop();
    if (folder) fs.rmSync(folder, { recursive: true });
  });

  return members;
}
