import { randomBytes } from 'node:crypto';
import { PartitureError } from '../../ledger/errors.js';
import { sqlStateOf } from './faults.js';
import { Lane, type LaneOptions } from './lane.js';
import { lockKey } from './open.js';
import { Session, type ConnectionSettings } from './session.js';
import type { Rows, Statement } from './statement.js';

export interface Settings {
  readonly connection: ConnectionSettings;
  readonly schema: string;
  readonly mustExist: boolean;
  /** Names the database in messages. */
  readonly place: string;
  readonly timeoutMs: number;
  /** Present if the node has several processes. */
  readonly leaseMs?: number;
}

const WIDTH = 256;
const QUERY_LANES = 3;

const COMMON = {
  client_encoding: 'UTF8',
  standard_conforming_strings: 'on',
  bytea_output: 'hex',
  extra_float_digits: '1',
  default_transaction_isolation: 'read committed',
  jit: 'off',
  // The server must notice a machine that has vanished, to let go of its locks.
  tcp_keepalives_idle: '5',
  tcp_keepalives_interval: '2',
  tcp_keepalives_count: '5',
};

/** A plan that is made while a table is small is kept while it grows, so it must go by the indexes in any case. */
const BY_INDEX = {
  plan_cache_mode: 'force_generic_plan',
  enable_seqscan: 'off',
  enable_hashjoin: 'off',
  enable_mergejoin: 'off',
  max_parallel_workers_per_gather: '0',
};

const SET = 'SELECT set_config(key, value, FALSE) FROM json_each_text($1)';
const SET_WHERE_NEEDED = `SELECT set_config(name, CASE name WHEN 'synchronous_commit' THEN 'on' ELSE 'lz4' END, FALSE)
  FROM pg_settings WHERE name = 'synchronous_commit' AND setting = 'off'
    OR name = 'default_toast_compression' AND 'lz4' = ANY (enumvals)`;

const LOCK_LEDGER: Statement = { sql: `SELECT pg_advisory_xact_lock(${lockKey('ledger')})` };

/** Workers wait for each other only from the first statement that needs it, and never with a row that another needs. */
function aroundLedgerLock(statements: Statement[]): Statement[] {
  const lock = statements.some(({ scope }) => scope === 'ledger') ? [LOCK_LEDGER] : [];
  const isOwn = ({ scope }: Statement): boolean => scope === 'own';
  return [...statements.filter(isOwn), ...lock, ...statements.filter((statement) => !isOwn(statement))];
}

/** One process's connections to its node's schema. All that it writes for flows goes through one of them, in order. */
export class Database {
  /** What this process's connections are called on the server, each with its purpose after a space. */
  readonly process = `partiture-${randomBytes(8).toString('hex')}`;
  /** The shards that this worker holds, as an SQL array. Absent for a node with one process. */
  shards: string | undefined;
  #lease: Statement | undefined;
  readonly #lanes: Lane[] = [];
  readonly #writer: Lane;
  readonly #lookups: Lane;
  readonly #queries: Lane[];

  constructor(readonly settings: Settings) {
    const arrange = settings.leaseMs === undefined ? undefined : aroundLedgerLock;
    this.#writer = this.lane({ connect: () => this.#connectWriter(), arrange });
    this.#lookups = this.lane({ connect: () => this.connect('lookups') });
    this.#queries = Array.from({ length: QUERY_LANES }, () =>
      this.lane({ connect: () => this.connect('queries', {}, false), width: 1 }),
    );
  }

  lane(options: Pick<LaneOptions, 'connect'> & Partial<LaneOptions>): Lane {
    const lane = new Lane({ ...this.settings, width: WIDTH, ...options });
    this.#lanes.push(lane);
    return lane;
  }

  /** With `prepares`, statements are planned once; without, each time and by the tables' statistics. */
  async connect(
    purpose: string,
    own: Record<string, string> = {},
    prepares = true,
    first: Statement[] = [],
  ): Promise<Session> {
    const { connection, schema, timeoutMs } = this.settings;
    const session = new Session(connection, prepares);
    const names = { search_path: `"${schema}"`, application_name: `${this.process} ${purpose}` };
    const values = [JSON.stringify({ ...COMMON, ...(prepares && BY_INDEX), ...names, ...own })];
    return this.#orDestroy(session, timeoutMs, async () => {
      await session.client.connect();
      await session.run([{ sql: SET_WHERE_NEEDED }, { sql: SET, values }, ...first]);
    });
  }

  /** From now on, `write` commits nothing unless this lease stands. */
  holdLease(id: number): void {
    this.#lease = { sql: 'SELECT require_lease($1)', values: [id], scope: 'own' };
  }

  /** One transaction, which is durable when it resolves. Gives the rows of the last statement. */
  async write<Row>(...statements: Statement[]): Promise<Row[]> {
    const results = await this.#writer.run(this.#lease ? [this.#lease, ...statements] : statements);
    return results.at(-1) as Row[];
  }

  /** The same without the lease, in order to get one. */
  async writeUnleased<Row>(...statements: Statement[]): Promise<Row[]> {
    return (await this.#writer.run(statements)).at(-1) as Row[];
  }

  /** For a statement of a fixed shape that reads a few rows by an index. */
  lookUp<Row>(sql: string, ...values: NonNullable<Statement['values']>): Promise<Row[]> {
    return this.#read(this.#lookups, { sql, values }) as Promise<Row[]>;
  }

  /** For a statement that may take long. */
  query<Row>(sql: string, ...values: NonNullable<Statement['values']>): Promise<Row[]> {
    const idlest = this.#queries.reduce((best, lane) => (lane.load < best.load ? lane : best));
    return this.#read(idlest, { sql, values }) as Promise<Row[]>;
  }

  async close(): Promise<void> {
    await Promise.all(this.#lanes.map((lane) => lane.close()));
  }

  /** A commit whose connection was lost may still be running. Nothing is read until it is known to have ended. */
  async #read(lane: Lane, statement: Statement): Promise<Rows | undefined> {
    if (!this.#writer.isConnected) await this.#writer.run([]);
    return (await lane.run([statement]))[0];
  }

  async #connectWriter(): Promise<Session> {
    const { leaseMs, timeoutMs } = this.settings;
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
        ]);
      } catch (thrown) {
        throw sqlStateOf(thrown) === '55P03' && !this.#lease ? this.inUse() : thrown;
      }
    });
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
