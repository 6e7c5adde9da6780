import { PartitureError } from '../../../base/errors.js';
import { storageClosed } from '../../shared/refusals.js';
import { isRefusal, storageFault } from '../faults.js';
import type { Session } from './session.js';
import type { Rows, Statement } from '../statement.js';

interface Job {
  readonly statements: readonly Statement[];
  resolve(results: Rows[]): void;
  reject(error: PartitureError): void;
}

export interface QueueOptions {
  readonly place: string;
  readonly timeoutMs: number;
  /** How many waiting jobs may share a round trip. */
  readonly jobsPerRoundTrip: number;
  connect(): Promise<Session>;
  /** What to send for the statements of the jobs that share a transaction. */
  readonly arrange?: (statements: Statement[]) => Statement[];
}

/** The server hangs up on a message of 1 GiB, which would pass for a lost connection at every attempt. */
const STATEMENT_BYTES = 1e9;

function isTooLarge({ values = [] }: Statement): boolean {
  return values.reduce<number>((sum, value) => sum + (Buffer.isBuffer(value) ? value.length : 0), 0) > STATEMENT_BYTES;
}

function tooLarge(place: string): PartitureError {
  const remedy = 'Send or record less in one step, or use smaller attachments.';
  return new PartitureError('LIMIT_EXCEEDED', `The database ${place} takes at most 1 GB in one statement. ${remedy}`);
}

/**
 * A queue of jobs for one connection, which is made again when it is lost. The jobs that gather during a round trip
 * share the next one, and its transaction: so the busier a node is, the less each job costs.
 */
export class ConnectionQueue {
  readonly #queue: Job[] = [];
  #session: Session | undefined;
  #working: Promise<void> | undefined;
  #closed = false;

  constructor(
    private readonly options: QueueOptions,
    session?: Session,
  ) {
    this.#session = session;
  }

  get isConnected(): boolean {
    return this.#session?.isLost === false;
  }

  /** How many jobs a new one would wait for. */
  get load(): number {
    return this.#queue.length + (this.#working ? 1 : 0);
  }

  /** All or nothing. Gives the rows of each statement. */
  run(statements: readonly Statement[]): Promise<Rows[]> {
    if (this.#closed) return Promise.reject(storageClosed(this.options.place));
    if (statements.some(isTooLarge)) return Promise.reject(tooLarge(this.options.place));
    return new Promise((resolve, reject) => {
      this.#queue.push({ statements, resolve, reject });
      this.#working ??= this.#work();
    });
  }

  /** Finishes the jobs that it has. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#working;
    await this.#session?.end();
  }

  async #work(): Promise<void> {
    do {
      // Those whose jobs have just ended get to add their next ones.
      await new Promise((resolve) => process.nextTick(resolve));
      await this.#send(this.#queue.splice(0, this.options.jobsPerRoundTrip));
    } while (this.#queue.length > 0);
    this.#working = undefined;
  }

  async #send(jobs: readonly Job[]): Promise<void> {
    const { place, timeoutMs, arrange = (statements) => statements } = this.options;
    let timer: NodeJS.Timeout | undefined;
    try {
      if (this.#session?.isLost !== false) this.#session = await this.options.connect();
      const session = this.#session;
      timer = setTimeout(() => session.destroy(new Error(`it gave no answer in ${timeoutMs} ms`)), timeoutMs);
      const sent = arrange([...new Set(jobs.flatMap(({ statements }) => statements))]);
      const results = sent.length > 0 ? await session.run(sent) : [];
      const rows = new Map(sent.map((statement, index) => [statement, results[index]]));
      for (const job of jobs) job.resolve(job.statements.map((statement) => rows.get(statement) ?? []));
    } catch (thrown) {
      clearTimeout(timer);
      if (!isRefusal(thrown)) this.#session?.destroy();
      if (isRefusal(thrown) && jobs.length > 1) for (const job of jobs) await this.#send([job]);
      else for (const job of jobs) job.reject(storageFault(thrown, place));
    } finally {
      clearTimeout(timer);
    }
  }
}
