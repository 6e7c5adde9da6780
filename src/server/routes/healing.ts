import { z } from 'zod';
import type { Node } from '../../node/node.js';
import { route, type Route } from '../route.js';

const peersSchema = z.object({
  peers: z.array(
    z.looseObject({ peer: z.string(), outcome: z.string(), received: z.int(), sent: z.int(), differing: z.int() }),
  ),
});
const recoverySchema = z.object({
  recovery: z.looseObject({ state: z.enum(['recovering', 'recovered']), since: z.string() }).optional(),
});

export function healingRoutes(node: Node): Route[] {
  return [
    route({
      method: 'GET',
      path: '/reconciliations',
      summary: 'The report of the latest reconciliation with each peer',
      needs: ['read'],
      gives: peersSchema,
      handle: async () => ({ peers: await node.reconciliations() }),
    }),
    route({
      method: 'POST',
      path: '/reconciliations',
      summary:
        "Compare the ledger with each peer's, or with one's, and fetch what either lacks. It answers when that is done",
      needs: ['admin'],
      body: z.strictObject({ peer: z.string().optional(), acceptUnproven: z.boolean().optional() }),
      gives: peersSchema,
      handle: async ({ body }) => ({ peers: await node.reconcile(body) }),
    }),
    route({
      method: 'GET',
      path: '/recovery',
      summary: 'How far the node has come in getting back lost data, if it has ever lost any',
      needs: ['read'],
      gives: recoverySchema,
      handle: async () => ({ recovery: await node.recovery.status() }),
    }),
    route({
      method: 'POST',
      path: '/recovery/without',
      summary: 'Have a recovering node stop waiting for some peers',
      needs: ['admin'],
      body: z.strictObject({ peers: z.array(z.string()).min(1) }),
      gives: recoverySchema,
      async handle({ body }) {
        await node.recovery.goOnWithout(...body.peers);
        return { recovery: await node.recovery.status() };
      },
    }),
  ];
}
