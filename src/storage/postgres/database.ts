import { randomBytes } from 'node:crypto';
import { PartitureError } from '../../base/errors.js';
import type { Position } from '../mark/file.js';
import { isBehind, selectPosition, type Progress } from '../mark/progress.js';
import { sqlStateOf, wentBack } from './faults.js';
import { ConnectionQueue, type QueueOptions } from './connection/queue.js';
import { lockKey } from './open.js';
import { BY_INDEX, setParameters, type ServerParameters } from './connection/parameters.js';
import { requireOwnBackends } from './connection/pooler.js';
import { Session, type ConnectionSettings } from './connection/session.js';
import { onlyRow, type Rows, type Statement } from './statement.js';

export interface Settings {
  readonly connection: ConnectionSettings;
  readonly schema: string;
  readonly mustExist: boolean;
  readonly markFile?: string;
  /** Names the database in messages. */
  readonly place: string;
  readonly timeoutMs: number;
  /** How long a worker's lease lasts. Absent for a node with one process. */
  readonly leaseMs?: number;
}

const JOBS_PER_ROUND_TRIP = 256;
const QUERY_CONNECTIONS = 3;
const RECONNECT_MS = 500;

export const POSITION = selectPosition('$1::text');

// If the run's count is below what it has reached, this gives a null, which the column refuses.
const COUNT = `INSERT INTO facts (name, value) SELECT $1::text, CASE WHEN stored >= $2 THEN greatest(stored, $3)::text END
  FROM (SELECT coalesce((SELECT value::bigint FROM facts WHERE name = $1::text), 0) AS stored) run
  ON CONFLICT (name) DO UPDATE SET value = excluded.value`;

// It keeps its id, which writes that wait have already.
const RETAKE_LEASE = `WITH others AS (DELETE FROM leases WHERE id <> $1)
  INSERT INTO leases (id, process) OVERRIDING SYSTEM VALUE VALUES ($1, $2) ON CONFLICT DO NOTHING`;

const IS_STANDBY: Statement = { sql: 'SELECT WHERE pg_is_in_recovery()' };

const LOCK_LEDGER: Statement = { sql: `SELECT pg_advisory_xact_lock(${lockKey('ledger')})` };

/** Workers wait for each other only from the first statement that needs it, and never with a row that another needs. */
function aroundLedgerLock(statements: Statement[]): Statement[] {
  const lock = statements.some(({ scope }) => scope === 'ledger') ? [LOCK_LEDGER] : [];
  const isOwn = ({ scope }: Statement): boolean => scope === 'own';
  return [...statements.filter(isOwn), ...lock, ...statements.filter((statement) => !isOwn(statement))];
}

function takenOver(place: string): PartitureError {
  const remedy = 'Make sure that only one runs, or set the option workers for all. Then start this one again.';
  const message = `Another process has run this node on the database ${place} while this one was cut off. ${remedy}`;
  return new PartitureError('STORAGE_TAKEN_OVER', message);
}

/** One process's connections to its node's schema. All that it writes for flows goes through one of them, in order. */
export class Database {
  /** What this process's connections are called on the server, each with its purpose after a space. */
  readonly process = `partiture-${randomBytes(8).toString('hex')}`;
  /** The shards that this worker holds, as an SQL array. Absent for a node with one process. */
  shards: string | undefined;
  #lease: Statement | undefined;
  #watch: { readonly progress: Progress; fenced(error: PartitureError): void } | undefined;
  /** Why this process may no longer read or write, once that is so. */
  #fence: PartitureError | undefined;
  #reconnecting: NodeJS.Timeout | undefined;
  #isPoolerChecked = false;
  readonly #queues: ConnectionQueue[] = [];
  readonly #writer: ConnectionQueue;
  readonly #lookups: ConnectionQueue;
  readonly #queries: ConnectionQueue[];

  constructor(readonly settings: Settings) {
    const arrange = settings.leaseMs === undefined ? undefined : aroundLedgerLock;
    this.#writer = this.queue({ connect: () => this.#connectWriter(), arrange });
    this.#lookups = this.queue({ connect: () => this.connect('lookups') });
    this.#queries = Array.from({ length: QUERY_CONNECTIONS }, () =>
      this.queue({ connect: () => this.connect('queries', {}, false), jobsPerRoundTrip: 1 }),
    );
  }

  queue(options: Pick<QueueOptions, 'connect'> & Partial<QueueOptions>): ConnectionQueue {
    const queue = new ConnectionQueue({ ...this.settings, jobsPerRoundTrip: JOBS_PER_ROUND_TRIP, ...options });
    this.#queues.push(queue);
    return queue;
  }

  /** Opens a connection. With `prepares` it plans each statement once; without, each time and by the statistics. */
  async connect(
    purpose: string,
    own: ServerParameters = {},
    prepares = true,
    first: Statement[] = [],
  ): Promise<Session> {
    const { connection, schema, timeoutMs } = this.settings;
    const session = new Session(connection, prepares);
    const names = { search_path: `"${schema}"`, application_name: `${this.process} ${purpose}` };
    // The server goes on with a statement whose client has hung up.
    const limit = { statement_timeout: String(Math.ceil(timeoutMs)) };
    const parameters = setParameters({ ...(prepares && BY_INDEX), ...names, ...limit, ...own });
    return this.#orDestroy(session, timeoutMs, async () => {
      await session.connect();
      if (session.isPooled && !this.#isPoolerChecked) await this.#checkPooler(session);
      const [standby] = await session.run([IS_STANDBY, ...parameters, ...first]);
      // A flow that was loaded from there could repeat a turn that the primary has committed.
      if (standby?.length) throw new Error('it is a standby, and a node needs the primary');
    });
  }

  /** From now on, a database that has gone back in time, or that another process has run alone, is refused for good. */
  watch(progress: Progress, fenced: (error: PartitureError) => void): void {
    this.#watch = { progress, fenced };
    // An idle node must get its lock back too, or a second process could start beside it.
    this.#reconnecting = setInterval(() => {
      if (!this.#writer.isConnected && this.#writer.load === 0) this.#writer.run([]).catch(() => undefined);
    }, RECONNECT_MS).unref();
  }

  /** From now on, `write` commits nothing unless this lease stands. */
  holdLease(id: number): void {
    this.#lease = { sql: 'SELECT require_lease($1)', values: [id], scope: 'own' };
  }

  /** One transaction, which is durable when it resolves. Gives the rows of the last statement. */
  async write<Row>(...statements: Statement[]): Promise<Row[]> {
    this.#requireUnfenced();
    const results = await this.#writer.run(this.#lease ? [this.#lease, ...statements] : statements);
    return results.at(-1) as Row[];
  }

  /** Writes one transaction, unless the database has lost an earlier counted one. `counts` makes this one count too. */
  async writeCounted<Row>(statements: readonly Statement[], counts = true): Promise<Row[]> {
    const progress = this.#watch?.progress;
    if (!progress) return this.write(...statements);
    const own = counts ? progress.next() : 0;
    try {
      const count: Statement = { sql: COUNT, values: [progress.run, progress.reached.own, own], scope: 'own' };
      const rows = await this.write<Row>(count, ...statements);
      progress.advance({ own });
      return rows;
    } catch (thrown) {
      if (thrown instanceof PartitureError && thrown.code === 'STORAGE_BEHIND') this.#refuse(thrown);
      throw thrown;
    }
  }

  /** Brings the mark up to all that is committed, also by other workers and by commits that lost their answer. */
  async catchUp(): Promise<void> {
    const progress = this.#watch?.progress;
    if (!progress) return;
    const { reached, run } = progress;
    this.#compare(onlyRow(await this.lookUp<Position>(POSITION, run)), reached);
    progress.save();
  }

  /** A write without the lease, in order to get one. */
  async writeUnleased<Row>(...statements: Statement[]): Promise<Row[]> {
    this.#requireUnfenced();
    return (await this.#writer.run(statements)).at(-1) as Row[];
  }

  /** Runs a statement of a fixed shape that reads a few rows by an index. */
  lookUp<Row>(sql: string, ...values: NonNullable<Statement['values']>): Promise<Row[]> {
    return this.#read(this.#lookups, { sql, values }) as Promise<Row[]>;
  }

  /** Runs a statement that may take long, on a connection where it holds up no look-up. */
  query<Row>(sql: string, ...values: NonNullable<Statement['values']>): Promise<Row[]> {
    const idlest = this.#queries.reduce((best, queue) => (queue.load < best.load ? queue : best));
    return this.#read(idlest, { sql, values }) as Promise<Row[]>;
  }

  async close(): Promise<void> {
    clearInterval(this.#reconnecting);
    await Promise.all(this.#queues.map((queue) => queue.close()));
  }

  /** A commit whose connection was lost may still be running. Nothing is read until it is known to have ended. */
  async #read(queue: ConnectionQueue, statement: Statement): Promise<Rows | undefined> {
    this.#requireUnfenced();
    if (!this.#writer.isConnected) await this.#writer.run([]);
    return (await queue.run([statement]))[0];
  }

  async #connectWriter(): Promise<Session> {
    const { leaseMs, timeoutMs } = this.settings;
    this.#requireUnfenced();
    const session = await this.connect('writer');
    const predecessor = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE application_name = current_setting('application_name') AND pid <> pg_backend_pid()`;
    return this.#orDestroy(session, timeoutMs, async () => {
      try {
        await session.run([
          { sql: predecessor },
          { sql: "SELECT set_config('lock_timeout', '2s', TRUE)" },
          // The connection before this one holds the same lock until it is gone, and its transaction with it.
          { sql: 'SELECT pg_advisory_lock(hashtextextended($1, 0))', values: [this.process] },
          { sql: `SELECT pg_advisory_lock${leaseMs === undefined ? '' : '_shared'}(${lockKey('node')})` },
          // A commit that was ended while it waited for a synchronous standby is visible all the same. Locking a row
          // writes to the log, so this commit waits until the standby has that one too.
          { sql: 'SELECT FROM owner FOR KEY SHARE' },
        ]);
      } catch (thrown) {
        if (sqlStateOf(thrown) !== '55P03') throw thrown;
        // The process that has the lock may keep it for ever, and once it has committed there is nothing to wait for.
        await this.#checkPosition(session);
        throw this.#lease ? thrown : this.inUse();
      }
      await this.#checkPosition(session);
      // While the lock was gone, another process may have started. It has committed nothing, so this one goes on.
      if (this.#watch && leaseMs === undefined)
        await session.run([{ sql: RETAKE_LEASE, values: [this.#lease?.values?.[0], this.process] }]);
    });
  }

  async #checkPosition(session: Session): Promise<void> {
    if (!this.#watch) return;
    const { reached, run } = this.#watch.progress;
    const [rows] = await session.run([{ sql: POSITION, values: [run] }]);
    this.#compare(onlyRow<Position>(rows), reached);
  }

  /** @param reached what was known before `found` was asked for */
  #compare(found: Position, reached: Position): void {
    const { place, leaseMs } = this.settings;
    if (isBehind(found, reached)) this.#refuse(wentBack(place));
    if (leaseMs === undefined && found.others > reached.others) this.#refuse(takenOver(place));
    this.#watch?.progress.advance(found);
  }

  #refuse(error: PartitureError): void {
    if (!this.#fence) {
      this.#fence = error;
      clearInterval(this.#reconnecting);
      this.#watch?.fenced(error);
    }
    this.#requireUnfenced();
  }

  /** Throws a passing fault once this process is fenced, so that flows do not fail but go on after a new start. */
  #requireUnfenced(): void {
    if (this.#fence) throw new PartitureError('STORAGE_UNAVAILABLE', this.#fence.message);
  }

  async #checkPooler(session: Session): Promise<void> {
    const { connection, place, timeoutMs } = this.settings;
    const other = new Session(connection, false);
    await this.#orDestroy(other, timeoutMs, async () => {
      await other.connect();
      await requireOwnBackends(session, other, place);
    });
    await other.end();
    this.#isPoolerChecked = true;
  }

  inUse(): PartitureError {
    const remedy = 'Stop the node that has it open, or set the option workers for every process of this node.';
    return new PartitureError('STORAGE_IN_USE', `The database ${this.settings.place} is in use. ${remedy}`);
  }

  async #orDestroy(session: Session, timeoutMs: number, work: () => Promise<void>): Promise<Session> {
    const timer = setTimeout(() => session.destroy(new Error(`it gave no answer in ${timeoutMs} ms`)), timeoutMs);
    try {
      await work();
      return session;
    } catch (thrown) {
      session.destroy();
      throw thrown;
    } finally {
      clearTimeout(timer);
    }
  }
}
