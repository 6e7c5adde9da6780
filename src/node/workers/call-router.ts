import { assert } from '../../base/assert.js';
import { errorFromRecord, PartitureError, toPartitureError } from '../../base/errors.js';
import { deepFreeze } from '../../base/json.js';
import { sha256 } from '../../base/platform.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import { KeyedQueue } from '../callers/keyed-queue.js';
import type { Environment } from '../environment.js';
import type { Command, Commands, Dispatcher } from '../flows/commands.js';
import { shardOf } from '../ports/workers.js';
import { nodeStopped, type RunState } from '../run-state.js';
import type { MessageBus } from './message-bus.js';
import type { Message, Request, StartRequest } from './messages.js';
import { beside, type Shards } from './shards.js';

/** A start gives the id of its flow, and a command whether it changed the flow. */
type Result = string | boolean;

/** A call waits for a worker to die and for another to take its place, with time to spare. */
const PATIENCE_IN_LEASES = 3;
const EXTRA_PATIENCE_MS = 15_000;

function hasMoved(thrown: unknown): boolean {
  return thrown instanceof PartitureError && thrown.code === 'FLOW_MOVED';
}

interface CallRouterOptions {
  readonly environment: Pick<Environment, 'storage' | 'clock' | 'newId'>;
  readonly state: RunState;
  readonly commands: Commands;
  readonly shards: Shards;
  readonly bus: Pick<MessageBus, 'send' | 'box'>;
  readonly leaseMs: number;
}

/** Brings what callers ask of a flow to the worker that has it. */
export class CallRouter implements Dispatcher {
  readonly #waiting = new Map<string, (outcome: Result | PartitureError) => void>();
  /** The starts under way here, by client id or else by id. All of one client id come to one shard. */
  readonly #starts = new KeyedQueue();

  constructor(private readonly options: CallRouterOptions) {}

  /** A new flow goes to the shard of its client id, or else to one of this worker's. */
  place(freshId: string, clientId: string | undefined): string {
    return clientId === undefined ? this.options.shards.adopt(freshId) : beside(freshId, sha256(clientId));
  }

  async start(beginning: Beginning, input: string): Promise<string> {
    const id = await this.#ask(beginning.id, { op: 'start', beginning, input });
    assert(typeof id === 'string', 'a start is answered with an id');
    return id;
  }

  async command(id: string, command: Command): Promise<boolean> {
    return (await this.#ask(id, command)) === true;
  }

  async answer(message: Extract<Message, { kind: 'call' }>): Promise<void> {
    const { call, replyTo, id, request } = message;
    // A worker that stops has done nothing of what it is asked from then on.
    if (this.options.state.isStopped) return this.options.bus.send(shardOf(id), message);
    try {
      const given = request.op === 'send' ? { ...request, event: deepFreeze(request.event) } : request;
      this.options.bus.send(replyTo, { kind: 'reply', call, result: await this.#perform(id, given, false) });
    } catch (thrown) {
      const error = toPartitureError(thrown).toJSON();
      const mayRepeat = hasMoved(thrown) || (request.op === 'start' && error.code === 'NODE_STOPPED');
      if (mayRepeat) this.options.bus.send(shardOf(id), message);
      else this.options.bus.send(replyTo, { kind: 'reply', call, error });
    }
  }

  replied({ call, result = false, error }: Extract<Message, { kind: 'reply' }>): void {
    this.#waiting.get(call)?.(error ? errorFromRecord(error) : result);
  }

  stop(): void {
    for (const settle of this.#waiting.values()) settle(nodeStopped());
  }

  async #ask(id: string, request: Request): Promise<Result> {
    try {
      if (this.options.shards.owns(id)) return await this.#perform(id, request, true);
    } catch (thrown) {
      if (!hasMoved(thrown)) throw thrown;
    }
    if (this.options.state.isStopped) throw nodeStopped();
    return this.#askOwner(id, request);
  }

  #askOwner(id: string, request: Request): Promise<Result> {
    const { environment } = this.options;
    const call = environment.newId();
    const patienceMs = PATIENCE_IN_LEASES * this.options.leaseMs + EXTRA_PATIENCE_MS;
    return new Promise((resolve, reject) => {
      let cancelRepeat: (() => void) | undefined;
      const post = (): void => {
        this.options.bus.send(shardOf(id), { kind: 'call', call, replyTo: this.options.bus.box, id, request });
        // Only a start can be repeated without harm.
        if (request.op === 'start') cancelRepeat = environment.clock.setTimer(this.options.leaseMs, post);
      };
      const settle = (outcome: Result | PartitureError): void => {
        this.#waiting.delete(call);
        cancelRepeat?.();
        cancelDeadline();
        if (outcome instanceof PartitureError) reject(outcome);
        else resolve(outcome);
      };
      const cancelDeadline = environment.clock.setTimer(patienceMs, () => {
        const what = `The worker that has the flow ${id} did not answer in ${patienceMs} ms, and may or may not have acted.`;
        settle(
          new PartitureError('WORKER_SILENT', `${what} Look at the flow, or start again with the same client id.`),
        );
      });
      this.#waiting.set(call, settle);
      post();
    });
  }

  async #perform(id: string, request: Request, isFresh: boolean): Promise<Result> {
    if (request.op !== 'start') return this.options.commands.perform(id, request);
    return this.#starts.run(request.beginning.clientId ?? id, () => this.#start(request, isFresh));
  }

  async #start({ beginning, input }: StartRequest, isFresh: boolean): Promise<string> {
    const { id, clientId } = beginning;
    if (clientId !== undefined) {
      const guard = this.options.shards.guard(id);
      const earlier = await this.options.environment.storage.flowIdByClientId(clientId);
      if (earlier !== undefined) return earlier;
      guard();
    }
    await this.options.commands.launch(beginning, input, isFresh);
    return id;
  }
}
