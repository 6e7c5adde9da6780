import { frozenCopy } from '../ledger/json.js';
import type { StateType } from '../ledger/state.js';
import type { Vault, VaultPage, VaultState, VaultTotal, VaultUpdate } from '../machines/vault.js';
import type { Connection } from './connection.js';

type Type = StateType | string;

function nameOf(type: Type): string {
  return typeof type === 'string' ? type : type?.name;
}

function track<Data>(
  connection: Connection,
  type: Type,
  { cursor, ...filter }: { cursor?: string },
): AsyncIterableIterator<VaultUpdate<Data>> {
  const stop = new AbortController();
  const query = { type: nameOf(type), filter: JSON.stringify(frozenCopy(filter, 'query')) };
  const events = connection.events('/vault/updates', { query, lastEventId: cursor, signal: stop.signal });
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
