import type { ConnectionOptions } from 'node:tls';
import { PartitureError, quote } from '../../ledger/errors.js';
import type { Settings } from './database.js';

export interface PostgresOptions {
  /** Such as `postgres://acme@db.internal/ledger?sslmode=verify-full`. The password may also come from `PGPASSWORD`. */
  readonly url: string;
  /** The schema that holds this node's tables and nothing else. It is made if it is missing. Default: `partiture`. */
  readonly schema?: string;
  /** Refuses a schema that is empty, for a node that has run before: a notary would sign for spent states again. */
  readonly mustExist?: boolean;
  /** For a certificate authority or a client certificate. The URL then has no TLS setting but `sslmode=verify-full`. */
  readonly tls?: ConnectionOptions;
  /** How long the server may take to answer before its connection counts as lost. Default: 60 s. */
  readonly timeoutMs?: number;
  /**
   * Lets several processes run this node together. One that is silent for `leaseMs` loses its flows to the others.
   * Default: one process; with `true`, 5 s.
   */
  readonly workers?: boolean | { readonly leaseMs?: number };
}

const MAX_MS = 3_600_000;

function invalid(message: string): PartitureError {
  return new PartitureError('CONFIG_INVALID', message);
}

function durationOf(name: string, ms: unknown, leastMs: number): number {
  if (typeof ms === 'number' && ms >= leastMs && ms <= MAX_MS) return ms;
  throw invalid(`${name} must be a number of milliseconds from ${leastMs} to ${MAX_MS}, not ${String(ms)}.`);
}

/** The driver drops its option `ssl` if the URL says anything about TLS, and it alters the object that it is given. */
function withTls(url: string, tls: ConnectionOptions): Settings['connection'] {
  const bare = new URL(url);
  if (bare.searchParams.get('sslmode') === 'verify-full') bare.searchParams.delete('sslmode');
  const rival = [...bare.searchParams.keys()].find((name) => name.startsWith('ssl'));
  if (rival === undefined) return { connectionString: bare.href, ssl: { ...tls } };
  throw invalid(`The url's ${quote(rival)} would overrule the option tls. Give the settings of TLS in one of the two.`);
}

/** @internal Its type reaches those of pg, which a user need not have. */
export function settingsOf(options: PostgresOptions): Settings {
  const { url, schema = 'partiture', mustExist = false, tls, timeoutMs = 60_000, workers = false } = options ?? {};
  // The URL may hold a password, so no message repeats it.
  if (typeof url !== 'string' || !/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url)) {
    throw invalid(
      'postgresStorage needs a url such as postgres://user@host/database, with special characters escaped.',
    );
  }
  if (typeof schema !== 'string' || !/^(?!pg_)[a-z_][a-z0-9_]{0,62}$/.test(schema)) {
    throw invalid(`The schema ${quote(String(schema))} must be up to 63 lower-case letters, digits and underscores.`);
  }
  if (typeof workers !== 'boolean' && (typeof workers !== 'object' || workers === null)) {
    throw invalid('workers must be true, false or { leaseMs }. For more workers, start more processes.');
  }
  const { host, pathname } = new URL(url);
  const { leaseMs = 5_000 } = typeof workers === 'object' ? workers : {};
  return {
    connection: tls ? withTls(url, tls) : { connectionString: url },
    schema,
    mustExist,
    place: `${host}${pathname} (schema ${schema})`,
    timeoutMs: durationOf('timeoutMs', timeoutMs, 100),
    leaseMs: workers ? durationOf('workers.leaseMs', leaseMs, 500) : undefined,
  };
}
