import DataLoader from 'dataloader';
import pLimit from 'p-limit';
import { PartitureError } from '../../../base/errors.js';
import { storageClosed } from '../../shared/refusals.js';
import { isRefusal, storageFault } from '../faults.js';
import type { Session } from './session.js';
import type { Rows, Statement } from '../statement.js';

/** Statements that are committed together or not at all. */
type Job = readonly Statement[];

/** The rows of each statement of a job, or why it failed. */
type JobResult = Rows[] | PartitureError;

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
  readonly #oneAtATime = pLimit(1);
  readonly #batcher: DataLoader<Job, Rows[]>;
  #session: Session | undefined;
  #roundTrip: Promise<JobResult[]> | undefined;
  #unanswered = 0;
  #closed = false;

  constructor(
    private readonly options: QueueOptions,
    session?: Session,
  ) {
    this.#session = session;
    this.#batcher = new DataLoader<Job, Rows[]>((jobs) => (this.#roundTrip = this.#send(jobs)), {
      cache: false,
      maxBatchSize: options.jobsPerRoundTrip,
      batchScheduleFn: (dispatch) => void this.#oneAtATime(() => this.#dispatch(dispatch)),
    });
  }

  get isConnected(): boolean {
    return this.#session?.isLost === false;
  }

  /** How many jobs a new one would wait for. */
  get load(): number {
    return this.#unanswered;
  }

  /** Runs statements in one transaction, and gives the rows of each statement. */
  run(statements: Job): Promise<Rows[]> {
    if (this.#closed) return Promise.reject(storageClosed(this.options.place));
    if (statements.some(isTooLarge)) return Promise.reject(tooLarge(this.options.place));
    this.#unanswered++;
    return this.#batcher.load(statements).finally(() => this.#unanswered--);
  }

  /** Finishes the jobs that wait, and ends the connection. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#oneAtATime(() => undefined);
    await this.#session?.end();
  }

  async #dispatch(dispatch: () => void): Promise<void> {
    // The callers whose jobs have just ended get to add their next ones.
    await new Promise((resolve) => process.nextTick(resolve));
    dispatch();
    await this.#roundTrip;
  }

  async #send(jobs: readonly Job[]): Promise<JobResult[]> {
    const { place, timeoutMs, arrange = (statements) => statements } = this.options;
    let timer: NodeJS.Timeout | undefined;
    try {
      if (this.#session?.isLost !== false) this.#session = await this.options.connect();
      const session = this.#session;
      timer = setTimeout(() => session.destroy(new Error(`it gave no answer in ${timeoutMs} ms`)), timeoutMs);
      const sent = arrange([...new Set(jobs.flat())]);
      const results = sent.length > 0 ? await session.run(sent) : [];
      const rows = new Map(sent.map((statement, index) => [statement, results[index]]));
      return jobs.map((job) => job.map((statement) => rows.get(statement) ?? []));
    } catch (thrown) {
      clearTimeout(timer);
      if (!isRefusal(thrown)) this.#session?.destroy();
      if (!isRefusal(thrown) || jobs.length === 1) return jobs.map(() => storageFault(thrown, place));
      // The server has refused one of the jobs, which must not fail the others.
      const results: JobResult[] = [];
      for (const job of jobs) results.push(...(await this.#send([job])));
      return results;
    } finally {
      clearTimeout(timer);
    }
  }
}
