import { PartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { frozenCopy } from '../../base/json.js';
import { checkDeclaredEvent, type FlowEvent } from '../../machines/effects/events.js';
import { changesTo, emptyTrail, findStep, type Trail, type TrailChange } from '../../machines/progress/trail.js';
import { progressEvents, type ProgressEvent, type ProgressTree } from '../../machines/progress/tree.js';
import { hasEnded } from '../../runtime/rows.js';
import type { Environment } from '../environment.js';
import { flowNotFound, type Command, type Dispatcher } from '../flows/commands.js';
import type { FlowSummary } from '../ports/flow-store.js';
import { nodeStopped, type RunState } from '../run-state.js';
import type { Commit, Feed } from './feeds.js';
import { errorOf, infoOf, outputOf, trailOf, type FlowInfo } from './flow-info.js';

/** A flow's steps: as a stream of every change until the flow ends, or as they stand now. */
export interface Progress extends AsyncIterable<ProgressEvent> {
  snapshot(): Promise<ProgressTree>;
}

export interface FollowOptions {
  /** The last event that was seen. The steps that led up to it are not told again. */
  readonly after?: Pick<ProgressEvent, 'path' | 'status'>;
  /** Ends the stream by throwing the signal's reason. */
  readonly signal?: AbortSignal;
}

export type FlowUpdate<Output> =
  | { readonly step: ProgressEvent; readonly flow?: undefined }
  | { readonly step?: undefined; readonly flow: FlowInfo<Output> };

/** One run of a flow. All that it shows is durable. */
export interface FlowRun<Output = unknown, Event = FlowEvent> {
  readonly id: string;
  /** Rejects if the flow fails or is killed, and with `NODE_STOPPED`. It stays pending while the flow is held. */
  readonly result: Promise<Output>;
  readonly progress: Progress;
  info(): Promise<FlowInfo<Output>>;
  /** Each step, and the flow itself at first, whenever its status or what it waits for changes, and last of all. */
  updates(options?: FollowOptions): AsyncIterable<FlowUpdate<Output>>;
  /** Gives the flow an event that it waits for. Resolves once that is durable. */
  send(event: Event): Promise<void>;
  /** @internal Stops a running flow where it is, until `retry` or `kill`. Says whether it was running. */
  hold(): Promise<boolean>;
  /** Lets a held flow run again. Says whether it was held. */
  retry(): Promise<boolean>;
  /**
   * Ends the flow, and says whether it had not ended yet. A transaction that it has in flight is still settled, by the
   * flow `partiture.settle`. To kill that one gives the transaction up, and so needs `force`.
   */
  kill(options?: { readonly force?: boolean }): Promise<boolean>;
}

/** The changes that bring a follower's trail to a flow's, when those in between are unknown. */
function catchingUp(known: Trail, actual: Trail): TrailChange[] {
  const isNews = ({ path, status }: TrailChange): boolean => {
    const step = findStep(known, path);
    return !step || (status !== 'current' && step.status !== status);
  };
  const ending = actual.status === 'current' ? [] : [{ path: [], status: actual.status }];
  return [...changesTo(actual), ...ending].filter(isNews);
}

/** What a handle on a flow needs of its node. */
export interface RunContext {
  readonly environment: Environment;
  readonly state: RunState;
  readonly dispatcher: Dispatcher;
}

export class Run<Output> implements FlowRun<Output> {
  readonly id: string;
  readonly #context: RunContext;
  readonly #feed: Feed;
  #result: Promise<Output> | undefined;

  /** @param stored the flow's row, read after the feed was joined; absent if the feed has all of the flow */
  constructor(
    context: RunContext,
    private readonly flow: Pick<FlowSummary, 'id' | 'name' | 'version'>,
    feed: Feed,
    private readonly stored?: FlowSummary,
  ) {
    this.id = flow.id;
    this.#context = context;
    this.#feed = feed;
  }

  get result(): Promise<Output> {
    return (this.#result ??= this.#outcome());
  }

  get progress(): Progress {
    return {
      snapshot: async () => (await this.info()).progress,
      [Symbol.asyncIterator]: () => this.#events(),
    };
  }

  async info(): Promise<FlowInfo<Output>> {
    const { environment } = this.#context;
    if (this.#context.state.isStopped) throw nodeStopped();
    const [row] = await environment.storage.loadFlows([this.id]);
    if (!row) throw flowNotFound(this.id);
    return infoOf(row, environment);
  }

  async send(given: { readonly type: string }): Promise<void> {
    if (typeof given?.type !== 'string' || !/^(?!xstate\.|effect\.)[\w.-]{1,128}$/.test(given.type)) {
      throw new PartitureError(
        'EVENT_INVALID',
        'An event needs a type of letters, digits, dots, dashes or underscores.',
      );
    }
    const { limits, registry, network } = this.#context.environment;
    const event = frozenCopy(given, 'event', limits.nesting);
    const definition = registry.find(this.flow.name, this.flow.version);
    if (definition) checkDeclaredEvent(definition, event, network);
    if (!(await this.#command({ op: 'send', event })))
      throw new PartitureError('FLOW_NOT_WAITING', 'The flow has ended, and takes no more events.');
  }

  hold(): Promise<boolean> {
    return this.#command({ op: 'hold' });
  }

  retry(): Promise<boolean> {
    return this.#command({ op: 'retry' });
  }

  kill(options?: { readonly force?: boolean }): Promise<boolean> {
    return this.#command({ op: 'kill', force: options?.force });
  }

  #command(command: Command): Promise<boolean> {
    return this.#context.dispatcher.command(this.id, command);
  }

  /** Each commit of the flow from where this handle joined, up to its last. */
  async *#commits(signal?: AbortSignal): AsyncGenerator<Commit> {
    let known = this.stored;
    if (known) yield { summary: known };
    while (!known || !hasEnded(known)) {
      const revision = known?.revision ?? 0;
      const { summary, error, changes } = await this.#feed.after(revision, signal);
      known = summary;
      yield { summary, error, changes: summary.revision === revision + 1 ? changes : undefined };
    }
  }

  async #outcome(): Promise<Output> {
    for await (const { summary, error } of this.#commits()) {
      if (summary.status === 'completed') return outputOf(summary, this.#context.environment) as Output;
      if (hasEnded(summary)) throw error ?? errorOf(summary) ?? flowNotFound(this.id);
    }
    throw flowNotFound(this.id);
  }

  async *#events(): AsyncGenerator<ProgressEvent> {
    for await (const { step } of this.updates()) if (step) yield step;
  }

  async *updates({ after, signal }: FollowOptions = {}): AsyncGenerator<FlowUpdate<Output>> {
    const { environment } = this.#context;
    const trail = emptyTrail();
    let told: FlowSummary | undefined;
    for await (const { summary, changes } of this.#commits(signal)) {
      const outline = environment.registry.outline(summary.name, summary.version);
      const at = instant(summary.updatedAtMs);
      const news = changes ?? catchingUp(trail, trailOf(summary));
      if (!after)
        for (const change of news) for (const step of progressEvents(outline, trail, change, at)) yield { step };
      else {
        const events = news.flatMap((change) => [...progressEvents(outline, trail, change, at)]);
        const seen = JSON.stringify([after.status, after.path]);
        after = undefined;
        const unseen = events.findIndex(({ status, path }) => JSON.stringify([status, path]) === seen) + 1;
        for (const step of events.slice(unseen)) yield { step };
      }
      if (summary.status !== told?.status || summary.waits !== told.waits) yield { flow: infoOf(summary, environment) };
      told = summary;
    }
  }
}
