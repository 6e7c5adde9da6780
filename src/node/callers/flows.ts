import { PartitureError, quote } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import type { Flow } from '../../strategies/define-flow.js';
import { flowNotFound } from '../flows/commands.js';
import type { FlowStatus } from '../ports/flow-store.js';
import { nodeStopped } from '../run-state.js';
import type { Feeds } from './feeds.js';
import { infoOf, type FlowInfo } from './flow-info.js';
import type { FlowRun, RunContext } from './flow-run.js';
import { checkRunOf } from './run-of.js';
import type { Starter } from './starter.js';

const STATUSES: readonly FlowStatus[] = ['running', 'held', 'completed', 'failed', 'killed'];
const MAX_PAGE = 1_000;

export interface FlowQuery {
  readonly name?: string;
  readonly status?: FlowStatus | readonly FlowStatus[];
  /** The name of a party that the flow has had a session with. */
  readonly party?: string;
  /** Bounds on when it started: the first inclusive, the second exclusive. */
  readonly from?: Date | string;
  readonly until?: Date | string;
  /** The size of the page. Default: 100. */
  readonly limit?: number;
  /** The `next` of the page before. */
  readonly cursor?: string;
}

/** The flows of a node, whoever started them. */
export interface Flows {
  /** A run of this flow by its id, with the types of its output and its events. A run of another flow is refused. */
  get<Output, Event>(id: string, flow: Flow<unknown, Output, Event>): Promise<FlowRun<Output, Event>>;
  /** A flow by its id, also after a restart. */
  get(id: string): Promise<FlowRun>;
  /** Newest first. `next` is present when there are more. */
  list(query?: FlowQuery): Promise<{ flows: FlowInfo[]; next?: string }>;
  /** Calls back after each commit of each flow, until the returned function is called. */
  watch(listener: (flow: FlowInfo) => void): () => void;
}

function invalid(message: string): PartitureError {
  return new PartitureError('QUERY_INVALID', message);
}

/** The cursor of the flows that are listed after this one. */
export function cursorAt(startedAtMs: number, id: string): string {
  return `${startedAtMs}_${id}`;
}

async function list({ environment, state }: RunContext, query: FlowQuery): ReturnType<Flows['list']> {
  const { name, party, from, until, limit = 100, cursor } = query;
  if (state.isStopped) throw nodeStopped();
  const status = query.status === undefined ? undefined : [query.status].flat();
  const unknown = status?.find((each) => !STATUSES.includes(each));
  if (unknown !== undefined) throw invalid(`${quote(String(unknown))} is not a status. Use ${STATUSES.join(', ')}.`);
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE)
    throw invalid(`limit must be a whole number from 1 to ${MAX_PAGE}.`);
  const [, startedAtMs, id] = /^(\d{1,16})_([0-9a-f-]{36})$/.exec(cursor ?? '') ?? [];
  if (cursor !== undefined && id === undefined) throw invalid('cursor must be the "next" of the page before.');
  const msOf = (time: Date | string | undefined): number | undefined =>
    time === undefined ? undefined : Date.parse(instant(time));
  const peer = party === undefined ? undefined : environment.network.party(party).name;
  const rows = await environment.storage.listFlows(
    { name, status, peer, fromMs: msOf(from), untilMs: msOf(until) },
    { limit: limit + 1, after: id === undefined ? undefined : { startedAtMs: Number(startedAtMs), id } },
  );
  const flows = rows.slice(0, limit).map((row) => infoOf(row, environment));
  const last = rows[limit - 1];
  return last && rows.length > limit ? { flows, next: cursorAt(last.startedAtMs, last.id) } : { flows };
}

export function createFlows(context: RunContext, starter: Pick<Starter, 'find'>, feeds: Pick<Feeds, 'listen'>): Flows {
  return {
    async get(id: string, flow?: Flow<unknown, unknown, unknown>) {
      const run = await starter.find(id);
      if (!run) throw flowNotFound(String(id));
      if (flow?.name !== undefined) checkRunOf(flow, await run.info());
      return run;
    },
    list: (query = {}) => list(context, query),
    watch: (listener) => feeds.listen((summary) => listener(infoOf(summary, context.environment))),
  };
}
