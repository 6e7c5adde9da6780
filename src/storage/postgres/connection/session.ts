import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { connectionFault, sqlStateOf } from '../faults.js';
import type { Rows, Statement } from '../statement.js';

export type ConnectionSettings = Pick<pg.ClientConfig, 'connectionString' | 'ssl'>;

const CONNECT_TIMEOUT_MS = 10_000;

/** Coin selections come in any number of shapes, so what the server keeps needs a bound. */
const PREPARED_STATEMENTS = 256;

const CLAIM_BACKEND = "SELECT set_config('partiture.session', $1, FALSE)";
// It divides by zero on a server process that is not this session's alone.
const CHECK_BACKEND = "SELECT 1 / count(*) WHERE current_setting('partiture.session', TRUE) = $1";
const DIVISION_BY_ZERO = '22012';

const { BOOL, BYTEA, INT2, INT4, INT8, FLOAT8, JSON: JSON_TYPE } = pg.types.builtins;

// An app may change the driver's own parsers, which are global.
const PARSERS: ReadonlyMap<number, (text: string) => unknown> = new Map<number, (text: string) => unknown>([
  [BOOL, (text) => text === 't'],
  [BYTEA, (text) => Buffer.from(text.slice(2), 'hex')],
  [JSON_TYPE, (text) => JSON.parse(text) as unknown],
  ...[INT2, INT4, INT8, FLOAT8].map((type) => [type, Number] as const),
]);

/** What the driver asks of a query that speaks the protocol itself. It collects the rows of each statement. */
class RoundTrip implements pg.Submittable {
  readonly #results: Rows[] = [];
  #rows: object[] = [];
  #fields: readonly pg.FieldDef[] = [];

  constructor(
    readonly submit: (connection: pg.Connection) => void,
    private readonly resolve: (results: Rows[]) => void,
    readonly handleError: (error: Error) => void,
  ) {}

  handleRowDescription({ fields }: { fields: pg.FieldDef[] }): void {
    this.#fields = fields;
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    const row: Record<string, unknown> = {};
    this.#fields.forEach(({ name, dataTypeID }, index) => {
      const text = fields[index];
      if (typeof text === 'string') row[name] = (PARSERS.get(dataTypeID) ?? String)(text);
    });
    this.#rows.push(row);
  }

  handleCommandComplete(): void {
    this.#results.push(this.#rows);
    this.#rows = [];
  }

  handleReadyForQuery(): void {
    this.resolve(this.#results);
  }
}

/** One connection to the server. */
export class Session {
  readonly client: pg.Client;
  isLost = false;
  /** Whether a pooler stands between it and the server. */
  isPooled = false;
  /** Marks the server process behind a pooler as this session's own. */
  #token: string | undefined;
  /** The names of the prepared statements, by their SQL. */
  readonly #names = new Map<string, string>();
  #unconfirmed: Error | undefined;

  /** @param prepares whether the server keeps statements and their plans, or plans each for its parameters */
  constructor(
    settings: ConnectionSettings,
    private readonly prepares: boolean,
  ) {
    const timing = { connectionTimeoutMillis: CONNECT_TIMEOUT_MS, keepAlive: true, keepAliveInitialDelayMillis: 5_000 };
    this.client = new pg.Client({ ...settings, ...timing });
    this.client.on('error', () => this.destroy());
    // When its wait for a synchronous standby is cancelled, the server only warns, and reports a commit.
    this.client.on('notice', ({ routine }) => {
      if (routine === 'SyncRepWaitForLSN') this.#unconfirmed = new Error('its standby has not confirmed a commit');
    });
  }

  async connect(): Promise<void> {
    try {
      await this.client.connect();
      // A pooler greets each client with a process id that it has made up.
      this.isPooled = (await this.backend()) !== String((this.client as { processID?: number }).processID);
    } catch (thrown) {
      throw connectionFault(thrown);
    }
  }

  /** The id of the server process that answers. */
  async backend(): Promise<string> {
    const { rows } = await this.client.query<{ id: string }>('SELECT pg_backend_pid()::text AS id');
    return String(rows[0]?.id);
  }

  /** Runs the statements in one round trip and one transaction. Each sees all that was committed before it began. */
  async run(statements: readonly Statement[]): Promise<Rows[]> {
    if (!this.isPooled) return this.#run(statements);
    // A pooler's mode can change while the node runs, and then the schema and the statements may be another client's.
    const guard = { sql: this.#token ? CHECK_BACKEND : CLAIM_BACKEND, values: [(this.#token ??= randomUUID())] };
    try {
      return (await this.#run([guard, ...statements])).slice(1);
    } catch (thrown) {
      if (sqlStateOf(thrown) !== DIVISION_BY_ZERO) throw thrown;
      throw new Error('a pooler has shared its connection with another client', { cause: thrown });
    }
  }

  async #run(statements: readonly Statement[]): Promise<Rows[]> {
    const fresh = new Map<string, string>();
    const submit = (connection: pg.Connection): void => {
      connection.stream.cork();
      for (const { sql, values = [] } of statements) {
        const name = this.#names.get(sql) ?? fresh.get(sql) ?? this.#parse(connection, sql, fresh);
        const bound = values.map((value) => (value === undefined ? null : Buffer.isBuffer(value) ? value : `${value}`));
        connection.bind({ statement: name, values: bound }, true);
        connection.describe({ type: 'P' }, true);
        connection.execute({}, true);
      }
      connection.sync();
      connection.stream.uncork();
    };
    const results = await new Promise<Rows[]>((resolve, reject) => {
      this.client.query(new RoundTrip(submit, resolve, (error) => this.#failed(error, reject)));
    });
    if (this.#unconfirmed) throw this.#unconfirmed;
    for (const [sql, name] of fresh) this.#names.set(sql, name);
    return results;
  }

  /** Cuts the connection, which fails the statements that are under way. */
  destroy(reason?: Error): void {
    this.isLost = true;
    this.client.connection.stream.destroy(reason);
  }

  async end(): Promise<void> {
    if (this.isLost) return;
    const timer = setTimeout(() => this.destroy(), CONNECT_TIMEOUT_MS);
    await this.client.end().catch(() => undefined);
    clearTimeout(timer);
    this.isLost = true;
  }

  /** The driver gives an error's severity only in the server's language. What follows shows whether it was fatal. */
  #failed(error: Error, reject: (reason: unknown) => void): void {
    if (this.isLost || !(error instanceof pg.DatabaseError)) return reject(connectionFault(error));
    const { connection } = this.client;
    const ended = (): void => reject(connectionFault(error));
    connection.once('end', ended).once('readyForQuery', () => {
      connection.off('end', ended);
      reject(error);
    });
  }

  #parse(connection: pg.Connection, sql: string, fresh: Map<string, string>): string {
    const count = this.#names.size + fresh.size;
    const isGuard = sql === CHECK_BACKEND || sql === CLAIM_BACKEND;
    const name = this.prepares && !isGuard && count < PREPARED_STATEMENTS ? `s${count}` : '';
    if (name) {
      fresh.set(sql, name);
      // A round trip that failed may have left a statement of this name.
      connection.close({ type: 'S', name }, true);
    }
    connection.parse({ name, text: sql, types: [] }, true);
    return name;
  }
}
