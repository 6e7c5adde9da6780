import { spawn } from 'node:child_process';
import { createHash, randomInt } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import path from 'node:path';
import { build } from 'esbuild';
import { run } from '../../src/cli/program.js';
import { createClient } from '../../src/client/index.js';

export const root = path.resolve(import.meta.dirname, '../..');

/** Long enough for a process on a machine that is busy with other tests. */
export const PATIENCE = { timeout: 120_000, interval: 50 };

/** These processes end before optimised code or parallel collection would pay for itself. */
const BRIEF_LIFE = ['--no-opt', '--single-threaded-gc'];

const HOUR_MS = 3_600_000;

async function compile() {
  const sources = fs
    .readdirSync(path.join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'));
  const entryPoints = sources.map((file) => path.join(root, 'src', file));
  const copied = [
    'package.json',
    'bin/partiture.js',
    'examples/yo/app.ts',
    'examples/yo/demo.ts',
    'examples/yo/partiture.lock.json',
  ];
  const stamps = [...entryPoints, ...copied.map((file) => path.join(root, file))].map(
    (file) => `${file} ${fs.statSync(file).mtimeMs}`,
  );
  const builds = path.join(root, 'build/packages');
  const done = path.join(builds, createHash('sha256').update(stamps.join()).digest('hex').slice(0, 16));
  if (fs.existsSync(done)) {
    fs.utimesSync(done, new Date(), new Date());
    return done;
  }
  fs.mkdirSync(builds, { recursive: true });
  for (const old of fs.readdirSync(builds).map((name) => path.join(builds, name))) {
    if (Date.now() - fs.statSync(old, { throwIfNoEntry: false })?.mtimeMs > HOUR_MS)
      fs.rmSync(old, { recursive: true, force: true });
  }
  const draft = fs.mkdtempSync(`${done}-`);
  await build({ entryPoints, outbase: path.join(root, 'src'), outdir: path.join(draft, 'dist'), target: 'node20' });
  await build({ entryPoints: [path.join(root, 'examples/yo/app.ts')], outfile: path.join(draft, 'yo.js') });
  for (const file of copied) fs.cpSync(path.join(root, file), path.join(draft, file));
  try {
    fs.renameSync(draft, done);
  } catch {
    // Another worker finished the same build first.
    fs.rmSync(draft, { recursive: true });
  }
  return done;
}

/** The package as it is published, compiled once for each state of the source. */
export const built = await compile();
export const bin = path.join(built, 'bin/partiture.js');
export const compiledYo = path.join(built, 'yo.js');

function isFree(port: number) {
  return new Promise((answer) => {
    const probe = createServer().once('error', () => answer(false));
    probe.listen(port, '127.0.0.1', () => probe.close(() => answer(true)));
  });
}

/** The first of a run of free ports. They lie below those that the system hands out, so none goes while a node is down. */
export async function freePorts(count: number): Promise<number> {
  const first = randomInt(15_000, 32_000);
  const free = await Promise.all(Array.from({ length: count }, (_, index) => isFree(first + index)));
  return free.every(Boolean) ? first : freePorts(count);
}

/** Runs a command in this process, which saves starting one. It cannot load an app. */
export async function partiture(...args: string[]) {
  const output = { stdout: '', stderr: '' };
  const sink = (name: keyof typeof output) => ({ write: (text) => Boolean((output[name] += text)) });
  const code = await run(args, { stdout: sink('stdout'), stderr: sink('stderr') });
  return { code, ...output };
}

/** The result of a command that must succeed. */
export async function json(...args: string[]) {
  const { code, stdout, stderr } = await partiture(...args, '--json');
  if (code !== 0) throw new Error(`partiture ${args.join(' ')} ended with ${code}: ${stderr}`);
  return JSON.parse(stdout);
}

export interface LocalNode {
  name: string;
  dir: string;
  api: string;
  tokenFile: string;
}

export function clientOf({ api, tokenFile }: Pick<LocalNode, 'api' | 'tokenFile'>) {
  return createClient({ url: api, token: fs.readFileSync(tokenFile, 'utf8') });
}

/** Starts commands as processes, and ends those that are left. */
export class Processes {
  readonly #endings: (() => Promise<unknown>)[] = [];

  /** @param flags for Node.js itself */
  constructor(private readonly flags = BRIEF_LIFE) {}

  spawn(args: string[], env = {}) {
    const child = spawn(process.execPath, [...this.flags, bin, ...args], {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const)
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
    const stop = (signal: NodeJS.Signals = 'SIGTERM') => (child.kill(signal), ended);
    this.#endings.push(() => stop('SIGKILL'));
    const says = (text: string) =>
      new Promise<void>((resolve, reject) => {
        const look = () => output.stdout.includes(text) && (child.stdout.off('data', look), resolve());
        child.stdout.on('data', look);
        look();
        void ended.then(({ stdout, stderr }) =>
          reject(new Error(`It ended without saying "${text}": ${stdout}${stderr}`)),
        );
      });
    return { output, ended, stop, says };
  }

  async start(dir: string, env = {}) {
    const node = this.spawn(['start', dir], env);
    await node.says('The node is ready.');
    return node;
  }

  async bootstrap(dir: string, app: string, names: string[]): Promise<LocalNode[]> {
    const basePort = String(await freePorts(2 * names.length + 2));
    const args = [
      'bootstrap',
      dir,
      '--app',
      app,
      '--node',
      ...names,
      '--notary',
      'Notary',
      '--base-port',
      basePort,
      '--json',
    ];
    const { code, stdout, stderr } = await this.spawn(args).ended;
    if (code !== 0) throw new Error(stderr);
    return JSON.parse(stdout).nodes;
  }

  async endAll() {
    await Promise.all(this.#endings.map((end) => end()));
  }
}
