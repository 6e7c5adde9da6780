import { setTimeout as sleep } from 'node:timers/promises';
import type { PartyName, WorkerSettings } from './consortium.js';
import { Worker } from './worker.js';

/** What a caller answers by asking again, of any worker. */
const PASSING = ['GONE', 'STORAGE_UNAVAILABLE', 'WORKER_SILENT'];

export const COIN_MINOR_UNITS = 1_000_000;

export interface Payment {
  readonly payer: 'acme' | 'bolt';
  readonly minorUnits: number;
  readonly id: string;
  readonly status: string;
  readonly code?: string;
}

/** Acme, Bolt and a notary, each as some processes, and callers who make Acme and Bolt pay each other. */
export class Payments {
  readonly workers: Record<PartyName, Worker[]>;
  readonly ended: Payment[] = [];
  #begun = 0;
  #turn = 0;

  constructor(settings: Omit<WorkerSettings, 'party'>, workersEach: number) {
    const of = (party: PartyName) => Array.from({ length: workersEach }, () => new Worker({ ...settings, party }));
    this.workers = { acme: of('acme'), bolt: of('bolt'), notary: of('notary') };
  }

  get all(): Worker[] {
    return Object.values(this.workers).flat();
  }

  async start(coinsEach: number): Promise<void> {
    await Promise.all(this.all.map((worker) => worker.start()));
    const coins = ['Acme', 'Bolt'].flatMap((to) => Array<string>(coinsEach).fill(to));
    const amount = String(COIN_MINOR_UNITS / 100);
    await Promise.all(coins.map((to) => this.workers.acme[0]!.ask('issue', { to, amount, currency: 'GBP' })));
  }

  async pay(count: number, callers: number): Promise<void> {
    const last = this.#begun + count;
    const caller = async () => {
      while (this.#begun < last) await this.#payOne(this.#begun++);
    };
    await Promise.all(Array.from({ length: callers }, caller));
  }

  async insist<Result>(party: PartyName, ask: (worker: Worker) => Promise<Result>): Promise<Result> {
    for (; ; await sleep(200)) {
      const ready = this.workers[party].filter(({ isReady }) => isReady);
      if (ready.length === 0) throw new Error(`No worker of ${party} runs.\n${this.workers[party][0]!.log}`);
      try {
        return await ask(ready[this.#turn++ % ready.length]!);
      } catch (thrown) {
        if (!PASSING.includes((thrown as { code: string }).code)) throw thrown;
      }
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.all.map((worker) => worker.kill()));
  }

  async #payOne(number: number): Promise<void> {
    const [payer, to] = number % 2 === 0 ? (['acme', 'Bolt'] as const) : (['bolt', 'Acme'] as const);
    const pounds = 1 + ((number * 7) % 9);
    const input = { to, issuer: 'Acme', amount: String(pounds), currency: 'GBP' };
    const id = await this.insist(payer, (worker) => worker.ask('pay', input, `payment-${number}`));
    const outcome = await this.insist(payer, (worker) => worker.ask('outcome', id));
    this.ended.push({ payer, minorUnits: pounds * 100, id, ...outcome });
  }
}
