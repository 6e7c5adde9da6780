import type { Statement } from '../statement.js';

/** Settings of the server for one connection, by their names. */
export type ServerParameters = Readonly<Record<string, string>>;

const COMMON: ServerParameters = {
  client_encoding: 'UTF8',
  client_min_messages: 'warning',
  standard_conforming_strings: 'on',
  bytea_output: 'hex',
  extra_float_digits: '1',
  default_transaction_isolation: 'read committed',
  jit: 'off',
  // A limit that is meant for other programs would fail a large commit at every attempt, or free an idle node's lock.
  statement_timeout: '0',
  lock_timeout: '0',
  idle_session_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  // The server must notice a machine that has vanished, to let go of its locks. It sends no probe behind unanswered data.
  tcp_keepalives_idle: '5',
  tcp_keepalives_interval: '2',
  tcp_keepalives_count: '5',
  tcp_user_timeout: '15s',
};

/** A plan that is made while a table is small is kept while it grows, so it must go by the indexes in any case. */
export const BY_INDEX: ServerParameters = {
  plan_cache_mode: 'force_generic_plan',
  enable_seqscan: 'off',
  enable_hashjoin: 'off',
  enable_mergejoin: 'off',
  max_parallel_workers_per_gather: '0',
};

// A value that is right already is set too: otherwise a reload of the server's configuration could change it.
const DURABLE_COMMITS = `SELECT set_config('synchronous_commit', CASE WHEN mode IN ('off', 'local') THEN 'on' ELSE mode END, FALSE)
  FROM current_setting('synchronous_commit') mode`;

const WHERE_AVAILABLE = `SELECT set_config(name, CASE name WHEN 'transaction_timeout' THEN '0' ELSE 'lz4' END, FALSE)
  FROM pg_settings WHERE name = 'transaction_timeout' OR name = 'default_toast_compression' AND 'lz4' = ANY (enumvals)`;

const SET = 'SELECT set_config(key, value, FALSE) FROM json_each_text($1)';

/** Makes a connection independent of how the server, the database and the role are configured. */
export function setParameters(own: ServerParameters): Statement[] {
  const values = [JSON.stringify({ ...COMMON, ...own })];
  return [{ sql: DURABLE_COMMITS }, { sql: WHERE_AVAILABLE }, { sql: SET, values }];
}
