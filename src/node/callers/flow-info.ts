import { errorFromRecord, type ErrorRecord, type PartitureError } from '../../base/errors.js';
import { instant, type Instant } from '../../base/instant.js';
import type { Wait } from '../../machines/host.js';
import { decodeTrail, emptyTrail, type Trail } from '../../machines/progress/trail.js';
import { progressTree, type ProgressTree } from '../../machines/progress/tree.js';
import { parseWritten, revive } from '../../runtime/checkpoint/reader.js';
import type { Environment } from '../environment.js';
import type { FlowOrigin, FlowStatus, FlowSummary } from '../ports/flow-store.js';

/** A flow as of its last commit. */
export interface FlowInfo<Output = unknown> {
  readonly id: string;
  readonly name: string;
  readonly version: number;
  readonly status: FlowStatus;
  readonly origin: FlowOrigin;
  readonly clientId?: string;
  /** The names of the parties that it has had sessions with. */
  readonly peers: readonly string[];
  readonly startedAt: Instant;
  readonly updatedAt: Instant;
  /** What a running flow waits for. */
  readonly waits: readonly Wait[];
  readonly progress: ProgressTree;
  readonly output?: Output;
  /** Why it is held, failed or was killed. */
  readonly error?: PartitureError;
}

export function outputOf({ output }: FlowSummary, environment: Environment): unknown {
  return output === undefined ? undefined : revive(parseWritten(output), environment);
}

export function errorOf({ error }: FlowSummary): PartitureError | undefined {
  return error === undefined ? undefined : errorFromRecord(JSON.parse(error) as ErrorRecord);
}

/** One damaged row must not keep an operator from listing the others. */
export function trailOf({ trail }: FlowSummary): Trail {
  try {
    return decodeTrail(trail);
  } catch {
    return emptyTrail();
  }
}

/** The costly fields are worked out only if they are read, since a listener sees every commit of every flow. */
export function infoOf<Output>(summary: FlowSummary, environment: Environment): FlowInfo<Output> {
  const { id, name, version, status, origin, clientId, peers } = summary;
  return {
    id,
    name,
    version,
    status,
    origin,
    clientId,
    peers,
    startedAt: instant(summary.startedAtMs),
    updatedAt: instant(summary.updatedAtMs),
    get waits() {
      return JSON.parse(summary.waits ?? '[]') as Wait[];
    },
    get progress() {
      return progressTree(environment.registry.outline(name, version), trailOf(summary));
    },
    get output() {
      return outputOf(summary, environment) as Output | undefined;
    },
    get error() {
      return errorOf(summary);
    },
  };
}
