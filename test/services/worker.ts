import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { build } from 'esbuild';
import type { WorkerSettings } from './consortium.js';
import type { Actions } from './worker-process.js';

// Compiled once, since a loader would slow down each start and each call.
const program = path.resolve(import.meta.dirname, '../../build/worker-process.js');
await build({
  entryPoints: [path.join(import.meta.dirname, 'worker-process.ts')],
  outfile: program,
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
});

/** A worker in a process of its own. */
export class Worker {
  /** The end of what it has logged. */
  log = '';
  isReady = false;
  #child: ChildProcess | undefined;
  #calls = 0;
  readonly #waiting = new Map<number, (answer: { result?: unknown; error?: object }) => void>();

  constructor(readonly settings: WorkerSettings) {}

  async start(): Promise<void> {
    const child = fork(program, [JSON.stringify(this.settings)], {
      // Six of them share the cores, and none lives long enough for optimised code to pay for itself.
      execArgv: ['--no-opt', '--single-threaded-gc'],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#child = child;
    // A frozen process would not notice that its parent has gone.
    const killChild = () => void child.kill('SIGKILL');
    process.once('exit', killChild);
    child.stderr!.on('data', (chunk) => (this.log = (this.log + chunk).slice(-20_000)));
    child.on('message', (answer: { call: number }) => this.#waiting.get(answer.call)?.(answer as object));
    child.once('close', () => {
      process.off('exit', killChild);
      [this.#child, this.isReady] = [undefined, false];
      for (const settle of this.#waiting.values()) settle({ error: { code: 'GONE', message: this.log } });
    });
    await this.#answer(0);
    this.isReady = true;
  }

  ask<Name extends keyof Actions>(action: Name, ...args: Parameters<Actions[Name]>): ReturnType<Actions[Name]> {
    const call = ++this.#calls;
    if (!this.#child) throw Object.assign(new Error(`The worker has ended.\n${this.log}`), { code: 'GONE' });
    this.#child.send({ call, action, args }, () => undefined);
    return this.#answer(call) as ReturnType<Actions[Name]>;
  }

  signal(name: 'SIGSTOP' | 'SIGCONT'): void {
    this.#child!.kill(name);
  }

  async kill(): Promise<void> {
    if (!this.#child) return;
    this.isReady = false;
    this.#child.kill('SIGKILL');
    await once(this.#child, 'close');
  }

  #answer(call: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#waiting.set(call, ({ result, error }) => {
        this.#waiting.delete(call);
        if (error) reject(Object.assign(new Error(), error));
        else resolve(result);
      });
    });
  }
}
