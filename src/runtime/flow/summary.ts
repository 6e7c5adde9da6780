import { instant } from '../../base/instant.js';
import { merged } from '../../base/merged.js';
import type { Wait } from '../../machines/host.js';
import { encodeTrail, type Trail } from '../../machines/progress/trail.js';
import type { Body } from '../checkpoint/checkpoint.js';
import type { Host } from '../host.js';
import { hasEnded, type FlowSummary } from '../rows.js';
import { ActorTree } from '../xstate/actor-tree.js';
import { earlier, listWaits, wakeTimeOf } from './waits.js';

/** A flow at the end of a turn. */
interface FlowState extends Pick<FlowSummary, 'version' | 'status' | 'output' | 'error'> {
  readonly body: Body | ActorTree;
  readonly trail: Trail;
  /** Present when its machines must be loaded afresh: the time at which that is due. */
  readonly resumeAtMs: number | undefined;
  readonly isQuarantined: boolean;
}

/** The revision of a flow's row that follows `last`. */
export function nextSummary(last: FlowSummary, flow: FlowState, host: Host): FlowSummary {
  const { peers, sessions, environment } = host;
  const nowMs = Math.floor(host.nowMs());
  const isRunning = flow.status === 'running';
  return merged(last, {
    version: flow.version,
    status: flow.status,
    peers: [...peers],
    updatedAtMs: nowMs,
    revision: last.revision + 1,
    trail: encodeTrail(flow.trail),
    wakeAtMs: isRunning ? wakeAtMsOf(flow, host) : undefined,
    retainFromMs: hasEnded(flow) ? Math.max(nowMs, environment.readings.leastNowMs, sessions.acceptedAt) : undefined,
    waits: isRunning ? waitsTextOf(last, flow, host) : undefined,
    output: flow.output,
    error: flow.error,
    checkpoint: undefined,
  });
}

function wakeAtMsOf({ body, resumeAtMs }: FlowState, host: Host): number | undefined {
  if (body instanceof ActorTree)
    return resumeAtMs ?? earlier(wakeTimeOf(body, host.running), host.deadlines.dueAtMs(body));
  return 'result' in body ? host.deadlines.dueAtMs(undefined) : (resumeAtMs ?? 0);
}

function waitsTextOf(last: FlowSummary, { body, isQuarantined }: FlowState, host: Host): string {
  if (body instanceof ActorTree) return JSON.stringify(listWaits(body, host.running));
  // Machines that have not been restored yet still wait for what they did when they were stored.
  if (isQuarantined && 'tree' in body) return last.waits ?? '[]';
  const since = instant(last.updatedAtMs);
  const wait: Wait =
    'result' in body
      ? { for: 'message', peers: host.sessions.store().map(({ peer }) => peer.name), since }
      : { for: 'start', since };
  return JSON.stringify([wait]);
}
