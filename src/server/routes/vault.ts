import { z } from 'zod';
import { parseJsonInput } from '../../base/input/json-input.js';
import { publicKeySchema } from '../../ledger/keys/keys.js';
import type { Node } from '../../node/node.js';
import { fieldChecker } from '../query-fields.js';
import { route, type Call, type Route } from '../route.js';

/** The vault checks a query itself, so these schemas only show the common fields. */
const filterSchema = z.looseObject({
  type: z.string(),
  status: z.enum(['unconsumed', 'consumed', 'all']).optional(),
  where: z.record(z.string(), z.unknown()).optional(),
});

const stateSchema = z.looseObject({ ref: z.string(), type: z.string(), data: z.unknown() });

/** A remote caller has no network map at hand, so it may give a party by name. */
function withParties<Filter extends Record<string, unknown>>(node: Node, filter: Filter): Filter {
  const named = ['participant', 'owner', 'notary'].flatMap((field) => {
    const value = filter[field];
    const isName = typeof value === 'string' && !publicKeySchema.safeParse(value).success;
    return isName ? [[field, node.network.party(value)] as const] : [];
  });
  return { ...filter, ...Object.fromEntries(named) };
}

export function vaultRoutes(node: Node): Route[] {
  const { vault } = node;
  const checkFields = fieldChecker(node.stateTypes);
  function track(
    call: Call<unknown, unknown>,
    type: string,
    given: Record<string, unknown>,
    cursor?: string,
  ): Response {
    const filter = withParties(node, given);
    checkFields(type, { where: filter.where });
    const updates = vault.track(type, { ...filter, cursor: call.lastEventId ?? cursor });
    return call.stream(async ({ send, signal }) => {
      signal.addEventListener('abort', () => void updates.return?.());
      await send('open', {});
      for await (const update of updates) await send('update', update, update.cursor);
    });
  }
  return [
    route({
      method: 'POST',
      path: '/vault/query',
      summary: 'A page of the states of one type',
      needs: ['read'],
      body: filterSchema.extend({
        sort: z.array(z.string()).optional(),
        limit: z.int().optional(),
        cursor: z.string().nullish(),
      }),
      gives: z.object({ states: z.array(stateSchema), next: z.string().optional() }),
      handle({ body: { type, cursor, ...query } }) {
        checkFields(type, { where: query.where, sort: query.sort });
        return vault.query(type, { ...withParties(node, query), cursor: cursor ?? undefined });
      },
    }),
    route({
      method: 'POST',
      path: '/vault/one',
      summary: 'The only state that matches',
      needs: ['read'],
      body: filterSchema,
      gives: stateSchema,
      handle({ body: { type, ...filter } }) {
        checkFields(type, { where: filter.where });
        return vault.one(type, withParties(node, filter));
      },
    }),
    route({
      method: 'POST',
      path: '/vault/totals',
      summary: 'Counts and sums by group',
      needs: ['read'],
      body: filterSchema.extend({ groupBy: z.array(z.string()).optional(), sum: z.string().optional() }),
      gives: z.object({ totals: z.array(z.object({ group: z.looseObject({}), count: z.int(), sum: z.int() })) }),
      async handle({ body: { type, ...query } }) {
        checkFields(type, { where: query.where, groupBy: query.groupBy, sum: query.sum });
        return { totals: await vault.totals<unknown, string>(type, withParties(node, query)) };
      },
    }),
    route({
      method: 'GET',
      path: '/vault/updates',
      summary:
        'The states that match a filter in JSON, and then each change, as events update. Resumes from Last-Event-ID',
      needs: ['read'],
      query: z.strictObject({ type: z.string(), filter: z.string().default('{}'), cursor: z.string().optional() }),
      gives: 'text/event-stream',
      handle: (call) =>
        track(call, call.query.type, parseJsonInput(call.query.filter, 'filter', z.looseObject({})), call.query.cursor),
    }),
    route({
      method: 'POST',
      path: '/vault/updates',
      summary: 'The same events as from GET, for a filter that is too long for a URL',
      needs: ['read'],
      body: filterSchema.extend({ cursor: z.string().nullish() }),
      gives: 'text/event-stream',
      handle(call) {
        const { type, cursor, ...filter } = call.body;
        return track(call, type, filter, cursor ?? undefined);
      },
    }),
  ];
}
