import type { AnyEventObject } from 'xstate';
import { defined } from '../base/assert.js';
import type { Deadline } from '../base/deadline.js';
import { toPartitureError, type PartitureError } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Wait } from '../machines/host.js';
import type { ProgressEvent, ProgressTree } from '../machines/progress/tree.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import type { FlowRun } from '../node/callers/flow-run.js';
import type { Node } from '../node/node.js';
import type { FlowStatus } from '../node/ports/flow-store.js';
import { hasEnded } from '../runtime/rows.js';
import type { Flow } from '../strategies/define-flow.js';
import type { Client } from './client.js';
import { PASSING_CODES, pause, pauseAfter } from './connection.js';

/** Where a flow runs. A function is asked at each attempt, so it can give a node that has been started again. */
export type FlowSource = Node | Client | (() => MaybePromise<Node | Client>);

/** What an actor knows of its flow. All of it was durable when the actor learnt it. */
export interface FlowContext<Input = unknown> {
  readonly clientId: string;
  /** Kept until the start has been answered. */
  readonly input?: Input;
  /** The flow's id, once the node has answered the start. */
  readonly flowId?: string;
  readonly flowStatus?: FlowStatus;
  readonly progress?: ProgressTree;
  /** The latest change in `progress`. */
  readonly step?: Pick<ProgressEvent, 'path' | 'status' | 'description'>;
  readonly waits: readonly Wait[];
  /** Why the flow is held, or why the actor cannot start or follow it for now. */
  readonly problem?: PartitureError;
  /** The latest event that was passed on, if it failed. */
  readonly refused?: { readonly event: AnyEventObject; readonly error: PartitureError };
}

export interface News {
  readonly context?: Partial<FlowContext>;
  readonly ending?: { status: 'done'; output: unknown } | { status: 'error'; error: PartitureError };
}

/** Codes of refusals that say nothing of whether an earlier attempt started the flow. */
const ACCESS_CODES = ['TOKEN_INVALID', 'TOKEN_MISSING', 'RIGHT_MISSING', 'RESPONSE_INVALID', 'FLOW_VERSION_MISMATCH'];

function endingOf(flow: FlowInfo): News['ending'] {
  if (!hasEnded(flow)) return undefined;
  if (flow.status !== 'completed') return { status: 'error', error: toPartitureError(flow.error) };
  try {
    return { status: 'done', output: flow.output };
  } catch (thrown) {
    return { status: 'error', error: toPartitureError(thrown) };
  }
}

/** Starts a flow or finds it again, and tells of it until it ends. Losing sight of a flow is never told as its failure. */
export class Follower {
  readonly #unsent: AnyEventObject[] = [];
  #stop: AbortController | undefined;
  #run: FlowRun | undefined;
  #isSending = false;

  constructor(
    private readonly source: FlowSource,
    private readonly flow: Flow | string,
    /** Whether it is certain that no start has been asked for. */
    private isNew: boolean,
    private readonly tell: (news: News) => void,
    private readonly deadline: Deadline | undefined,
  ) {}

  start(context: FlowContext): void {
    this.stop();
    this.#stop = new AbortController();
    void this.#follow(context, this.#stop.signal);
  }

  stop(): void {
    this.#stop?.abort();
    this.#stop = undefined;
  }

  /** Events go in order and at most once: a repeat could answer a later question of the same type. */
  pass(event: AnyEventObject): void {
    this.#unsent.push(event);
    void this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#run && this.#unsent.length > 0) {
      const event = defined(this.#unsent.shift(), 'the next unsent event');
      const refused = await this.#run.send(event).then(
        () => undefined,
        (thrown) => ({ event, error: toPartitureError(thrown) }),
      );
      if (this.#stop) this.tell({ context: { refused } });
    }
    this.#isSending = false;
  }

  async #follow({ clientId, input, flowId, step }: FlowContext, signal: AbortSignal): Promise<void> {
    const tell = (news: News): void => {
      if (signal.aborted) return;
      if (news.ending) this.stop();
      this.tell(news);
    };
    for (let failures = 0; !signal.aborted; failures++) {
      const isFirstStart = this.isNew;
      this.isNew = false;
      try {
        const host: Pick<Node, 'start' | 'flows'> =
          typeof this.source === 'function' ? await this.source() : this.source;
        const run = await (flowId
          ? host.flows.get(flowId)
          : host.start(this.flow as Flow, input, { clientId, deadline: this.deadline }));
        flowId = run.id;
        this.#run = run;
        tell({ context: { flowId, input: undefined, problem: undefined } });
        void this.#sendAll();
        for await (const update of run.updates({ after: step, signal })) {
          failures = 0;
          if (update.step) {
            const { path, status, description, tree } = update.step;
            step = { path, status, description };
            tell({ context: { step, progress: tree } });
          } else {
            const { status: flowStatus, waits, error: problem } = update.flow;
            const ending = endingOf(update.flow);
            tell({
              ending,
              context: { flowStatus, waits, problem, ...(ending && { progress: update.flow.progress }) },
            });
          }
        }
      } catch (thrown) {
        if (signal.aborted) return;
        this.#run = undefined;
        const error = toPartitureError(thrown);
        const isOpen = [...PASSING_CODES, 'CLIENT_CLOSED', ...(isFirstStart ? [] : ACCESS_CODES)].includes(error.code);
        if (flowId ? error.code === 'FLOW_NOT_FOUND' : !isOpen) return tell({ ending: { status: 'error', error } });
        tell({ context: { problem: error } });
        if (this.#isGoneForGood(error)) return;
      }
      if (!signal.aborted) await pause(pauseAfter(failures), signal);
    }
  }

  /** Trying on would only keep a process from exiting. */
  #isGoneForGood({ code }: PartitureError): boolean {
    return (
      typeof this.source !== 'function' && code === ('connection' in this.source ? 'CLIENT_CLOSED' : 'NODE_STOPPED')
    );
  }
}
