import { PartitureError } from '../base/errors.js';
import { frozenCopy } from '../base/json.js';
import type { StateType } from '../ledger/states/state.js';
import type { Vault, VaultPage, VaultState, VaultTotal, VaultUpdate } from '../machines/vault.js';
import type { Connection, RequestOptions } from './connection.js';

type Type = StateType | string;

function nameOf(type: Type): string {
  return typeof type === 'string' ? type : type?.name;
}

/** Servers and proxies commonly refuse a URL of 8 KiB, and escaping can make nine characters of one. */
const LONGEST_FILTER_IN_URL = 512;

/** A long filter goes in the body of a POST. Older nodes lack that route, so they get every filter in the URL. */
async function* updatesOf(
  connection: Connection,
  type: string,
  filter: object,
  options: RequestOptions,
): ReturnType<Connection['events']> {
  const query = { type, filter: JSON.stringify(filter) };
  let { lastEventId } = options;
  try {
    if (query.filter.length > LONGEST_FILTER_IN_URL) {
      for await (const event of connection.events('/vault/updates', { ...options, body: { ...filter, type } })) {
        // The node that answers after a lost connection may be an older one.
        lastEventId = (event.data as { cursor?: string }).cursor ?? lastEventId;
        yield event;
      }
    }
  } catch (thrown) {
    if (!(thrown instanceof PartitureError) || thrown.code !== 'METHOD_NOT_ALLOWED') throw thrown;
  }
  return yield* connection.events('/vault/updates', { ...options, query, lastEventId });
}

function track<Data>(
  connection: Connection,
  type: Type,
  { cursor, ...filter }: { cursor?: string },
): AsyncIterableIterator<VaultUpdate<Data>> {
  const stop = new AbortController();
  const options = { lastEventId: cursor, signal: stop.signal };
  const events = updatesOf(connection, nameOf(type), frozenCopy(filter, 'query'), options);
  const finished = { done: true, value: undefined } as const;
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      try {
        for (;;) {
          const { done, value } = await events.next();
          if (done) return finished;
          if (value.event === 'update') return { value: value.data as VaultUpdate<Data> };
        }
      } catch (thrown) {
        if (stop.signal.aborted) return finished;
        throw thrown;
      }
    },
    async return() {
      stop.abort();
      await events.return(undefined as never);
      return finished;
    },
  };
}

/** The node's vault, with the same queries and the same types. */
export function remoteVault(connection: Connection): Vault {
  const ask = <Result>(route: string, type: Type, query?: object): Promise<Result> =>
    connection.json('POST', `/vault/${route}`, { body: { ...query, type: nameOf(type) }, repeatable: true });
  return {
    query: (type, query) => ask('query', type, query),
    one: (type, filter) => ask('one', type, filter),
    get: async <Data>(type: Type, ref: string): Promise<VaultState<Data> | undefined> =>
      (await ask<VaultPage<Data>>('query', type, { status: 'all', refs: [ref] })).states[0],
    count: async (type, filter) => (await ask<{ totals: VaultTotal[] }>('totals', type, filter)).totals[0]?.count ?? 0,
    totals: async (type, query) => (await ask<{ totals: never[] }>('totals', type, query)).totals,
    track: (type, query = {}) => track(connection, type, query),
  };
}
