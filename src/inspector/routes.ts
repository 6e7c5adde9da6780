import type { AnyStateMachine } from 'xstate';
import { z } from 'zod';
import { flowToJson } from '../client/protocol.js';
import { PartitureError } from '../base/errors.js';
import { publicKeySchema } from '../ledger/keys/keys.js';
import type { Schema } from '../base/schema.js';
import { awaitedWithin } from '../machines/effects/events.js';
import type { ProgressTree } from '../machines/progress/tree.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import { cursorAt } from '../node/callers/flows.js';
import type { Node } from '../node/node.js';
import { hasEnded } from '../runtime/rows.js';
import { jsonSchemaOf } from '../server/flow-input.js';
import { route, type Route } from '../server/route.js';
import { listSchema } from '../server/routes/flows.js';
import { chartOf } from './chart/from-machine.js';
import type { FlowChart, FlowLine, FlowLines, FlowStory, SearchResult, Overview } from './protocol.js';
import { transactionStory } from './transaction-story.js';

function currentStep({ steps }: ProgressTree): string | undefined {
  const step = steps.findLast(({ status }) => status === 'current');
  return step && (currentStep(step) ?? step.description);
}

function lineOf(flow: FlowInfo): FlowLine {
  const { id, name, version, status, origin, clientId, peers, startedAt, updatedAt, waits, error } = flow;
  const step = hasEnded(flow) ? undefined : currentStep(flow.progress);
  const times = { startedAt, updatedAt, cursor: cursorAt(Date.parse(startedAt), id) };
  return { id, name, version, status, origin, clientId, peers, waits, step, error: error?.toJSON(), ...times };
}

function eventsOf(root: AnyStateMachine): FlowChart['events'] {
  return Object.fromEntries([...awaitedWithin(root)].map(({ type, check }) => [type, jsonSchemaOf(check as Schema)]));
}

async function find(node: Node, id: string): Promise<SearchResult> {
  if (await node.findTransaction(id)) return { kind: 'transaction' };
  try {
    await node.flows.get(id);
    return { kind: 'flow' };
  } catch (thrown) {
    if (thrown instanceof PartitureError && thrown.code === 'FLOW_NOT_FOUND') return { kind: 'nothing' };
    throw thrown;
  }
}

/** What the page reads beyond the rest of the API. */
export function inspectorRoutes(node: Node): Route[] {
  const { inspection } = node;
  const common = { method: 'GET', needs: ['read'], gives: z.looseObject({}) } as const;
  let commits: number | undefined;
  return [
    route({
      ...common,
      path: '/inspector/overview',
      summary: 'For the inspector: the members of the network, and the names of all flows',
      handle: (): Overview => ({
        members: node.network.members.map(({ party, notary }) => ({ party, isNotary: notary !== undefined })),
        flowNames: inspection.flowNames,
      }),
    }),
    // A browser opens six connections to a host, so a stream for each node of a local network would use them all up.
    route({
      ...common,
      path: '/inspector/pulse',
      summary: 'For the inspector: a number that changes whenever a flow does',
      async handle() {
        if (commits === undefined) node.flows.watch(() => (commits = (commits ?? 0) + 1));
        // A node that has restarted must not give a number from before.
        commits ??= Date.now();
        // This fails once the node has stopped.
        await node.flows.list({ limit: 1 });
        return { commits };
      },
    }),
    route({
      ...common,
      path: '/inspector/flows',
      summary: 'For the inspector: flows without their outputs, newest first',
      query: listSchema,
      async handle({ query }): Promise<FlowLines> {
        const { flows, next } = await node.flows.list(query);
        return { flows: flows.map(lineOf), hasMore: next !== undefined };
      },
    }),
    route({
      ...common,
      path: '/inspector/flows/{id}',
      summary: 'For the inspector: a flow with its history',
      async handle({ param }): Promise<FlowStory> {
        const history = await inspection.history(param('id'));
        return { ...history, flow: flowToJson(history.flow) };
      },
    }),
    route({
      ...common,
      path: '/inspector/charts/{name}',
      summary: "For the inspector: a flow's statechart",
      query: z.strictObject({ version: z.coerce.number() }),
      handle({ param, query }): FlowChart {
        const { machine } = inspection.definition(param('name'), query.version) ?? {};
        return machine ? { chart: chartOf(machine), events: eventsOf(machine) } : { events: {} };
      },
    }),
    route({
      ...common,
      path: '/inspector/transactions/{id}',
      summary: 'For the inspector: a transaction with its inputs and its nearest ancestors',
      handle: ({ param }) => transactionStory(node, param('id')),
    }),
    route({
      ...common,
      path: '/inspector/find/{id}',
      summary: 'For the inspector: whether an id is of a flow or a transaction',
      handle: ({ param }) => find(node, param('id')),
    }),
    route({
      ...common,
      method: 'POST',
      path: '/inspector/owners',
      summary: 'For the inspector: whose these confidential keys are, as far as the node knows',
      body: z.strictObject({ keys: z.array(publicKeySchema).max(1_000) }),
      handle: ({ body }) => inspection.owners(body.keys),
    }),
  ];
}
