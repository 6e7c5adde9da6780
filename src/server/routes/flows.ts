import { z } from 'zod';
import { flowToJson, hasRight, placeOfEventId, progressEventId } from '../../client/protocol.js';
import { PartitureError, quote } from '../../base/errors.js';
import type { FlowInfo } from '../../node/callers/flow-info.js';
import type { FlowRun } from '../../node/callers/flow-run.js';
import type { Node } from '../../node/node.js';
import { hasEnded } from '../../runtime/rows.js';
import type { Flow } from '../../strategies/define-flow.js';
import type { Stream } from '../event-stream.js';
import { FlowChanges } from '../flow-changes.js';
import { screenInput } from '../flow-input.js';
import { route, type Call, type Route } from '../route.js';
import { requireRight } from '../tokens.js';

const statusSchema = z.enum(['running', 'completed', 'failed', 'held', 'killed']);

const flowSchema = z.looseObject({
  id: z.string(),
  name: z.string(),
  status: statusSchema,
  output: z.unknown().optional(),
  error: z.looseObject({ code: z.string(), message: z.string(), errorId: z.string().optional() }).optional(),
  progress: z.looseObject({
    name: z.string(),
    description: z.string(),
    status: z.string(),
    steps: z.array(z.unknown()),
  }),
  waits: z.array(z.looseObject({ for: z.string(), since: z.string() })),
});

export const listSchema = z.strictObject({
  name: z.string().optional(),
  status: z
    .string()
    .transform((text) => text.split(','))
    .pipe(z.array(statusSchema))
    .optional(),
  party: z.string().optional(),
  from: z.string().optional(),
  until: z.string().optional(),
  limit: z.coerce.number().optional(),
  cursor: z.string().optional(),
});

function startable(node: Node, name: string, version: number | undefined): Flow {
  const flow = node.installed.find((each) => each.name === name);
  if (!flow) {
    const names = node.installed.flatMap((each) => (each.startableRemotely ? [each.name] : [])).join(', ');
    throw new PartitureError('FLOW_UNKNOWN', `This node has no flow ${quote(name)}. It can start: ${names || 'none'}.`);
  }
  if (!flow.startableRemotely) {
    const message = `${name} cannot be started remotely. To allow it, define it with startableRemotely: true.`;
    throw new PartitureError('FLOW_NOT_STARTABLE', message);
  }
  if (version === undefined || version === flow.version) return flow;
  const message = `This node starts version ${flow.version} of ${name}, not ${version}. Use that version's definition.`;
  throw new PartitureError('FLOW_VERSION_MISMATCH', message);
}

/** Sends the flow whenever its status or its waits change, and returns once it has ended. */
async function sendChanges(run: FlowRun, changes: FlowChanges, { send, signal }: Stream): Promise<void> {
  const later = changes.follow(run.id, signal);
  let sent: string | undefined;
  const tell = async (flow: FlowInfo): Promise<boolean> => {
    if (hasEnded(flow)) return false;
    const news = JSON.stringify([flow.status, flow.waits]);
    if (news !== sent) await send('flow', flowToJson(flow));
    sent = news;
    return true;
  };
  if (await tell(await run.info())) for await (const flow of later) if (!(await tell(flow))) return;
}

export function flowRoutes(node: Node): Route[] {
  const changes = new FlowChanges(node.flows);
  const find = async ({ param }: Call<unknown, unknown>): Promise<[FlowRun, FlowInfo]> => {
    const run = await node.flows.get(param('id'));
    return [run, await run.info()];
  };
  const findToRead = async (call: Call<unknown, unknown>): Promise<[FlowRun, FlowInfo]> => {
    const found = await find(call);
    const [, { name }] = found;
    const start = `start:${name}` as const;
    if (hasRight(call.token.rights, start)) return found;
    // A refusal does not send anyone for the right to start what cannot be started.
    const isStartable = node.installed.some((flow) => flow.name === name && flow.startableRemotely);
    requireRight(call.token, ['read', ...(isStartable ? [start] : []), `send:${name}`]);
    return found;
  };
  return [
    route({
      method: 'POST',
      path: '/flows',
      summary: 'Start a flow. It answers once the start is durable; a repeated clientId gives the first flow',
      needs: ['start'],
      perFlow: true,
      body: z.strictObject({
        flow: z.string(),
        input: z.unknown().optional(),
        clientId: z.string().nullish(),
        version: z.int().optional(),
        deadline: z.union([z.number(), z.string()], 'expected milliseconds from now, or a time as text').nullish(),
      }),
      status: 201,
      gives: z.object({ id: z.string() }),
      async handle({ token, body: { flow: name, input, clientId, version, deadline } }) {
        requireRight(token, [`start:${name}`]);
        const flow = startable(node, name, version);
        await screenInput(flow.input, input, node.network);
        const options = { clientId: clientId ?? undefined, deadline: deadline ?? undefined };
        return { id: (await node.start(flow, input, options)).id };
      },
    }),
    route({
      method: 'GET',
      path: '/flows',
      summary: 'List flows, newest first',
      needs: ['read'],
      query: listSchema,
      gives: z.object({ flows: z.array(flowSchema), next: z.string().optional() }),
      async handle({ query }) {
        const { flows, next } = await node.flows.list(query);
        return { flows: flows.map(flowToJson), next };
      },
    }),
    route({
      method: 'GET',
      path: '/flows/{id}',
      summary: 'A flow as of its last commit',
      needs: ['read', 'start', 'send'],
      perFlow: true,
      gives: flowSchema,
      handle: async (call) => flowToJson((await findToRead(call))[1]),
    }),
    route({
      method: 'GET',
      path: '/flows/{id}/progress',
      summary: 'Follow a flow: the events progress and flow, and then end. Resumes from Last-Event-ID',
      needs: ['read', 'start', 'send'],
      perFlow: true,
      query: z.strictObject({ steps: z.enum(['true', 'false']).optional() }),
      gives: 'text/event-stream',
      async handle(call) {
        const [run] = await findToRead(call);
        const after = call.lastEventId === undefined ? undefined : placeOfEventId(call.lastEventId);
        const sendSteps = async ({ send, signal }: Stream): Promise<void> => {
          for await (const { step } of run.updates({ after, signal })) {
            if (step && call.query.steps !== 'false') await send('progress', step, progressEventId(step));
          }
        };
        return call.stream(async (stream) => {
          await Promise.all([sendSteps(stream), sendChanges(run, changes, stream)]);
          await stream.send('end', flowToJson(await run.info()));
        });
      },
    }),
    route({
      method: 'GET',
      path: '/flow-updates',
      summary: 'Follow all flows: the event open, and then flow for each that changes. List them again after each open',
      needs: ['read'],
      gives: 'text/event-stream',
      handle: ({ stream }) =>
        stream(async ({ send, signal }) => {
          const flows = changes.follow(undefined, signal);
          await send('open', {});
          for await (const flow of flows) await send('flow', flowToJson(flow));
        }),
    }),
    route({
      method: 'POST',
      path: '/flows/{id}/events',
      summary: 'Give a flow an event that it waits for',
      needs: ['send'],
      perFlow: true,
      body: z.looseObject({ type: z.string() }),
      gives: z.object({ sent: z.literal(true) }),
      async handle(call) {
        const [run, { name }] = await find(call);
        requireRight(call.token, [`send:${name}`]);
        await run.send(call.body);
        return { sent: true };
      },
    }),
    route({
      method: 'POST',
      path: '/flows/{id}/hold',
      summary: 'Stop a running flow where it is, until it is retried or killed',
      needs: ['admin'],
      gives: z.object({ held: z.boolean() }),
      handle: async ({ param }) => ({ held: await (await node.flows.get(param('id'))).hold() }),
    }),
    route({
      method: 'POST',
      path: '/flows/{id}/retry',
      summary: 'Let a held flow run again',
      needs: ['admin'],
      gives: z.object({ retried: z.boolean() }),
      handle: async ({ param }) => ({ retried: await (await node.flows.get(param('id'))).retry() }),
    }),
    route({
      method: 'POST',
      path: '/flows/{id}/kill',
      summary:
        'End a flow. A transaction that it has in flight is still settled, by partiture.settle, which needs force',
      needs: ['admin'],
      body: z.strictObject({ force: z.boolean().optional() }),
      gives: z.object({ killed: z.boolean() }),
      handle: async ({ param, body }) => ({ killed: await (await node.flows.get(param('id'))).kill(body) }),
    }),
  ];
}
