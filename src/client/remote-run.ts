import { errorFromRecord, type ErrorRecord } from '../base/errors.js';
import type { ProgressEvent } from '../machines/progress/tree.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import type { FlowRun, FlowUpdate, FollowOptions, Progress } from '../node/callers/flow-run.js';
import type { Connection } from './connection.js';
import { flowFromJson, progressEventId, type FlowJson, type CheckingRules } from './protocol.js';

/** A run of a flow on another process's node. Its `result` and `progress` wait through a restart of that node. */
export class RemoteRun<Output = unknown> implements FlowRun<Output> {
  readonly #connection: Connection;
  readonly #rules: CheckingRules;
  readonly #path: string;
  #result: Promise<Output> | undefined;

  constructor(
    readonly id: string,
    connection: Connection,
    rules: CheckingRules,
  ) {
    this.#connection = connection;
    this.#rules = rules;
    this.#path = `/flows/${encodeURIComponent(id)}`;
  }

  get result(): Promise<Output> {
    return (this.#result ??= this.#outcome());
  }

  get progress(): Progress {
    return {
      snapshot: async () => (await this.info()).progress,
      [Symbol.asyncIterator]: () => this.#steps(),
    };
  }

  async info(): Promise<FlowInfo<Output>> {
    return flowFromJson(await this.#connection.json('GET', this.#path), this.#rules);
  }

  async *updates({ after, signal }: FollowOptions = {}): AsyncGenerator<FlowUpdate<Output>> {
    const lastEventId = after && progressEventId(after);
    for await (const { event, data } of this.#connection.events(`${this.#path}/progress`, { lastEventId, signal })) {
      if (event === 'progress') yield { step: data as ProgressEvent };
      if (event === 'flow' || event === 'end') yield { flow: flowFromJson(data as FlowJson, this.#rules) };
      if (event === 'end') return;
    }
  }

  async send(event: Parameters<FlowRun['send']>[0]): Promise<void> {
    await this.#connection.json('POST', `${this.#path}/events`, { body: event });
  }

  async hold(): Promise<boolean> {
    return (await this.#connection.json<{ held: boolean }>('POST', `${this.#path}/hold`)).held;
  }

  async retry(): Promise<boolean> {
    return (await this.#connection.json<{ retried: boolean }>('POST', `${this.#path}/retry`)).retried;
  }

  async kill(options?: Parameters<FlowRun['kill']>[0]): Promise<boolean> {
    const body = { force: options?.force };
    return (await this.#connection.json<{ killed: boolean }>('POST', `${this.#path}/kill`, { body })).killed;
  }

  async *#steps(): AsyncGenerator<ProgressEvent> {
    for await (const { step } of this.updates()) if (step) yield step;
  }

  async #outcome(): Promise<Output> {
    const events = this.#connection.events(`${this.#path}/progress`, { query: { steps: 'false' } });
    let flow: FlowJson | undefined;
    for await (const { event, data } of events) {
      flow = data as FlowJson;
      if (event === 'end') break;
    }
    if (flow?.status !== 'completed') throw errorFromRecord(flow?.error as ErrorRecord);
    return flowFromJson<Output>(flow, this.#rules).output as Output;
  }
}
