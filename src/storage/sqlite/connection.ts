import type { Database, Statement } from 'better-sqlite3';
import { LRUCache } from 'lru-cache';

/** A port's methods as SQLite serves them: at once. */
export type Synchronous<Port> = {
  [Name in keyof Port]: Port[Name] extends (...args: infer Args) => Promise<infer Result>
    ? (...args: Args) => Result
    : never;
};

// Queries come in any number of shapes, so the cache needs a bound.
const CACHED_STATEMENTS = 512;

/**
 * An open database, with each statement prepared once. Statements write `LIMIT ? + 0`, because SQLite plans a statement
 * again whenever a bare parameter of LIMIT is bound.
 */
export class Connection {
  readonly #statements = new LRUCache<string, Statement>({ max: CACHED_STATEMENTS });
  readonly #transaction: (work: () => unknown) => unknown;
  #unsynced = false;

  constructor(readonly database: Database) {
    this.#transaction = database.transaction((work: () => unknown) => work());
  }

  statement<Row>(sql: string): Statement<unknown[], Row> {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, (statement = this.database.prepare(sql)));
    return statement as Statement<unknown[], Row>;
  }

  /** Says how many rows changed. */
  run(sql: string, ...parameters: unknown[]): number {
    return this.statement(sql).run(...parameters).changes;
  }

  get<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.statement<Row>(sql).get(...parameters);
  }

  all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.statement<Row>(sql).all(...parameters);
  }

  /** The first column of the first row. */
  value<Value>(sql: string, ...parameters: unknown[]): Value | undefined {
    const statement = this.statement<Value | null>(sql).pluck();
    return statement.get(...parameters) ?? undefined;
  }

  /** All or nothing, and on disk when it returns, together with all that `writeUnsynced` wrote before. */
  write<Result>(work: () => Result): Result {
    const result = this.#transaction(() => {
      // SQLite does not sync for a transaction that changes nothing.
      if (this.#unsynced) this.run('UPDATE owner SET syncs = syncs + 1');
      return work();
    });
    this.#unsynced = false;
    return result as Result;
  }

  /** All or nothing, without waiting for the disk. The log is written in order, so the next sync covers this too. */
  writeUnsynced<Result>(work: () => Result): Result {
    // This pragma acts when it is compiled, so it cannot be a prepared statement.
    this.database.exec('PRAGMA synchronous = NORMAL');
    try {
      this.#unsynced = true;
      return this.#transaction(work) as Result;
    } finally {
      this.database.exec('PRAGMA synchronous = FULL');
    }
  }
}

/** A row without its nulls, for a port whose fields are optional. */
export function withoutNulls<Row>(row: object): Row {
  const present: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(row)) if (value !== null) present[name] = value;
  return present as Row;
}
