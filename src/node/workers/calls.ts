import { errorFromRecord, PartitureError, toPartitureError } from '../../base/errors.js';
import { deepFreeze } from '../../base/json.js';
import { launch, perform, type Command } from '../flows/commands.js';
import { nodeStopped, type Engine } from '../flows/engine.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import { shardOf } from '../ports/workers.js';
import type { Mail, Message } from './mail.js';
import type { Shards } from './shards.js';

/** A start gives the id of the flow, which is another's if that has the same client id. */
type Start = { readonly op: 'start'; readonly beginning: Beginning; readonly input: string };
export type Request = Command | Start;
type Result = string | boolean;

/** A call waits for a worker to die and for another to take its place, with time to spare. */
const PATIENCE_IN_LEASES = 3;
const EXTRA_PATIENCE_MS = 15_000;

function hasMoved(thrown: unknown): boolean {
  return thrown instanceof PartitureError && thrown.code === 'FLOW_MOVED';
}

/** Brings what callers ask of a flow to the worker that has it. */
export class Calls {
  readonly #waiting = new Map<string, (outcome: Result | PartitureError) => void>();
  /** The starts under way here, by client id or else by id. All of one client id come to one shard. */
  readonly #starting = new Map<string, Promise<unknown>>();

  constructor(
    private readonly engine: Engine,
    private readonly shards: Shards,
    private readonly mail: Mail,
    private readonly leaseMs: number,
  ) {}

  ask(id: string, request: Start): Promise<string>;
  ask(id: string, request: Command): Promise<boolean>;
  async ask(id: string, request: Request): Promise<Result> {
    try {
      if (this.shards.owns(id)) return await this.#perform(id, request, true);
    } catch (thrown) {
      if (!hasMoved(thrown)) throw thrown;
    }
    if (this.engine.stopped) throw nodeStopped();
    return this.#askByMail(id, request);
  }

  async answer(message: Extract<Message, { kind: 'call' }>): Promise<void> {
    const { call, replyTo, id, request } = message;
    // A worker that stops has done nothing of what it is asked from then on.
    if (this.engine.stopped) return this.mail.send(shardOf(id), message);
    try {
      const given = request.op === 'send' ? { ...request, event: deepFreeze(request.event) } : request;
      this.mail.send(replyTo, { kind: 'reply', call, result: await this.#perform(id, given, false) });
    } catch (thrown) {
      const error = toPartitureError(thrown).toJSON();
      const mayRepeat = hasMoved(thrown) || (request.op === 'start' && error.code === 'NODE_STOPPED');
      if (mayRepeat) this.mail.send(shardOf(id), message);
      else this.mail.send(replyTo, { kind: 'reply', call, error });
    }
  }

  replied({ call, result = false, error }: Extract<Message, { kind: 'reply' }>): void {
    this.#waiting.get(call)?.(error ? errorFromRecord(error) : result);
  }

  stop(): void {
    for (const settle of this.#waiting.values()) settle(nodeStopped());
  }

  #askByMail(id: string, request: Request): Promise<Result> {
    const { environment } = this.engine.shared;
    const call = environment.newId();
    const patienceMs = PATIENCE_IN_LEASES * this.leaseMs + EXTRA_PATIENCE_MS;
    return new Promise((resolve, reject) => {
      let cancelRepeat: (() => void) | undefined;
      const post = (): void => {
        this.mail.send(shardOf(id), { kind: 'call', call, replyTo: this.mail.box, id, request });
        // Only a start can be repeated without harm.
        if (request.op === 'start') cancelRepeat = environment.clock.setTimer(this.leaseMs, post);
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
    if (request.op !== 'start') return perform(this.engine, id, request);
    const key = request.beginning.clientId ?? id;
    const start = (): Promise<string> => this.#start(request, isFresh);
    const starting = this.#starting.get(key)?.then(start, start) ?? start();
    this.#starting.set(key, starting);
    try {
      return await starting;
    } finally {
      if (this.#starting.get(key) === starting) this.#starting.delete(key);
    }
  }

  async #start({ beginning, input }: Start, isFresh: boolean): Promise<string> {
    const { id, clientId } = beginning;
    if (clientId !== undefined) {
      const guard = this.shards.guard(id);
      const earlier = await this.engine.shared.environment.storage.flowIdByClientId(clientId);
      if (earlier !== undefined) return earlier;
      guard();
    }
    await launch(this.engine, beginning, input, isFresh);
    return id;
  }
}
