import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { runLanes, type Lane } from './lanes.js';

/** What a subject is asked for: to keep this many transactions in flight for this long, or until it has made `count`. */
export interface Order {
  readonly inFlight: number;
  readonly ms: number;
  readonly count?: number;
}

/** A process of its own, so that no measure inherits the heap or the compiled code of another. */
export class Child {
  readonly #process: ChildProcess;
  readonly #exit: Promise<unknown[]>;

  constructor(module: string, ...args: string[]) {
    // What a child prints must not come after the last line of JSON.
    this.#process = fork(fileURLToPath(new URL(module, import.meta.url)), args, {
      execArgv: ['--expose-gc'],
      stdio: [0, 2, 2, 'ipc'],
    });
    this.#exit = once(this.#process, 'exit');
  }

  async next<Answer>(order?: Order): Promise<Answer> {
    if (order) this.#process.send(order);
    const died = this.#exit.then(([code]) =>
      Promise.reject(new Error(`A benchmark process ended with ${String(code)}.`)),
    );
    const [answer] = (await Promise.race([once(this.#process, 'message'), died])) as [Answer];
    return answer;
  }

  async stop(): Promise<void> {
    if (this.#process.connected) this.#process.disconnect();
    await this.#exit;
  }
}

/** In a child: gives its parent an answer, and waits to be dismissed. */
export async function answer(result: unknown): Promise<void> {
  process.send?.(result);
  await once(process, 'disconnect');
}

/** In a child: runs rounds on its lanes until it is dismissed. */
export function serveRounds(lanes: readonly Lane[]): Promise<void> {
  process.on('message', ({ inFlight, ms, count }: Order) => {
    void runLanes(lanes.slice(0, inFlight), { ms, count }).then((round) => process.send?.(round));
  });
  return answer('ready');
}
