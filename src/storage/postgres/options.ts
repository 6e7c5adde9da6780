import { resolve } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { PartitureError, quote } from '../../base/errors.js';
import type { Settings } from './database.js';

export interface PostgresOptions {
  /**
   * Such as `postgres://acme@db.internal/ledger?sslmode=verify-full`, or `postgres://acme@/ledger?host=/run/postgresql`
   * for a Unix socket. The password may also come from `PGPASSWORD`.
   */
  readonly url: string;
  /** The schema that holds this node's tables and nothing else. It is made if it is missing. Default: `partiture`. */
  readonly schema?: string;
  /** Refuses a schema that is empty, for a node that has run before: a notary would sign for spent states again. */
  readonly mustExist?: boolean;
  /**
   * A small file of this process's own, in which the node notes how far its database has come, to notice one that is
   * older or empty. Every notary should have one. Default: none.
   */
  readonly markFile?: string;
  /** A certificate authority or a client certificate. The URL may then have no TLS setting but `sslmode=verify-full`. */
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

/** Stands in for a host that a URL leaves out, which the URL standard does not allow beside a user or a port. */
const NO_HOST = 'no-host.invalid';

function parseUrl(url: unknown): URL {
  if (typeof url === 'string' && /^(postgres(ql)?:\/\/|socket:\/)/.test(url)) {
    const whole = URL.canParse(url) ? url : url.replace(/^(\w+:\/\/([^/?#]*@)?)(?=(:\d+)?([/?]|$))/, `$1${NO_HOST}`);
    if (URL.canParse(whole)) return new URL(whole);
  }
  // The URL may hold a password, so no message repeats it.
  throw invalid('postgresStorage needs a url such as postgres://user@host/database, with special characters escaped.');
}

/** The driver reads a URL without a host only if that has no port, and has a path. */
function textOf(url: URL): string {
  if (url.hostname !== NO_HOST) return url.href;
  const bare = new URL(url);
  if (bare.port && !bare.searchParams.has('port')) bare.searchParams.set('port', bare.port);
  bare.port = '';
  bare.pathname ||= '/';
  return bare.href.replace(`${NO_HOST}/`, '/');
}

/** The driver drops its option `ssl` if the URL says anything about TLS, and it alters the object that it is given. */
function withTls(url: URL, tls: ConnectionOptions): Settings['connection'] {
  const bare = new URL(url);
  if (bare.searchParams.get('sslmode') === 'verify-full') bare.searchParams.delete('sslmode');
  const rival = [...bare.searchParams.keys()].find((name) => name.startsWith('ssl'));
  if (rival === undefined) return { connectionString: textOf(bare), ssl: { ...tls } };
  throw invalid(`The url's ${quote(rival)} would overrule the option tls. Give the settings of TLS in one of the two.`);
}

/** @internal Checks the options. The result's type reaches those of pg, which a user need not have. */
export function settingsOf(options: PostgresOptions): Settings {
  const {
    url,
    schema = 'partiture',
    mustExist = false,
    markFile,
    tls,
    timeoutMs = 60_000,
    workers = false,
  } = options ?? {};
  const parsed = parseUrl(url);
  if (markFile !== undefined && (typeof markFile !== 'string' || markFile === '')) {
    throw invalid(`markFile needs the path of a file, not ${JSON.stringify(markFile)}.`);
  }
  if (typeof schema !== 'string' || !/^(?!pg_)[a-z_][a-z0-9_]{0,62}$/.test(schema)) {
    throw invalid(`The schema ${quote(String(schema))} must be up to 63 lower-case letters, digits and underscores.`);
  }
  if (typeof workers !== 'boolean' && (typeof workers !== 'object' || workers === null)) {
    throw invalid('workers must be true, false or { leaseMs }. For more workers, start more processes.');
  }
  const lacksHost = parsed.hostname === NO_HOST;
  const host = parsed.searchParams.get('host') ?? (lacksHost ? '' : parsed.host);
  const { leaseMs = 5_000 } = typeof workers === 'object' ? workers : {};
  return {
    connection: tls ? withTls(parsed, tls) : { connectionString: lacksHost ? textOf(parsed) : url },
    schema,
    mustExist,
    markFile: markFile && resolve(markFile),
    place: `${host}${parsed.pathname} (schema ${schema})`,
    timeoutMs: durationOf('timeoutMs', timeoutMs, 100),
    leaseMs: workers ? durationOf('workers.leaseMs', leaseMs, 500) : undefined,
  };
}
