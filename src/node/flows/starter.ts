import { PartitureError, quote } from '../../base/errors.js';
import { parseWith } from '../../base/schema.js';
import type { Flow } from '../../strategies/define-flow.js';
import { CheckpointWriter } from '../../runtime/checkpoint/writer.js';
import { launch } from './commands.js';
import { nodeStopped, type Engine } from './engine.js';
import { Run } from '../callers/flow-run.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import { Turnstile } from '../turnstile.js';

/**
 * How many starts share a commit. Each commit also moves every running flow on, so the flows in progress stay within a
 * small multiple of this, however many starts are waiting.
 */
const STARTS_AT_ONCE = 128;

/** Starts the flows that callers ask for, once for each client id, and finds them again. */
export class Starter {
  /** The starts with a client id that are under way, which the database does not show yet. */
  readonly #starting = new Map<string, Promise<unknown>>();
  readonly #turnstile = new Turnstile(STARTS_AT_ONCE);

  constructor(private readonly engine: Engine) {}

  async start<Output>(flow: Flow, given: unknown, clientId: string | undefined): Promise<Run<Output>> {
    if (clientId === undefined) return this.#begin(flow, given);
    if (typeof clientId !== 'string' || !/^[^\p{Cc}\p{Cs}]{1,256}$/u.test(clientId)) {
      throw new PartitureError(
        'ARGUMENT_INVALID',
        'A client id must be 1 to 256 characters, with no control character.',
      );
    }
    const once = (): Promise<Run<Output>> => this.#beginOnce(flow, given, clientId);
    const starting = this.#starting.get(clientId)?.then(once, once) ?? once();
    this.#starting.set(clientId, starting);
    try {
      return await starting;
    } finally {
      if (this.#starting.get(clientId) === starting) this.#starting.delete(clientId);
    }
  }

  async find<Output>(id: string): Promise<Run<Output> | undefined> {
    const { engine } = this;
    if (engine.stopped) throw nodeStopped();
    if (!/^[0-9a-f-]{36}$/.test(id)) return undefined;
    // Joining the feed first leaves no gap between it and the row.
    const feed = engine.feeds.follow(id);
    const [row] = await engine.shared.environment.storage.loadFlows([id]);
    return row && new Run(engine, id, feed, row);
  }

  async #beginOnce<Output>(flow: Flow, given: unknown, clientId: string): Promise<Run<Output>> {
    if (this.engine.stopped) throw nodeStopped();
    const id = await this.engine.shared.environment.storage.flowIdByClientId(clientId);
    const earlier = id === undefined ? undefined : await this.find<Output>(id);
    if (!earlier) return this.#begin(flow, given, clientId);
    const { name } = await earlier.info();
    if (name === flow.name) return earlier;
    throw new PartitureError(
      'CLIENT_ID_TAKEN',
      `The client id ${quote(clientId)} started ${name}, not ${flow.name}. Use another.`,
    );
  }

  async #begin<Output>(flow: Flow, given: unknown, clientId?: string): Promise<Run<Output>> {
    const parsed = await parseWith(flow.input, given, { name: 'input', code: 'INPUT_INVALID' });
    // The flow gets what a checkpoint would give it, which its caller can no longer change.
    const input = CheckpointWriter.encode(parsed, 'input', this.engine.shared.labels);
    const run = await this.#turnstile.pass(() => this.#launch<Output>(flow, input, clientId));
    return run ?? this.#beginOnce(flow, given, clientId as string);
  }

  /** Gives nothing if another worker has started a flow with this client id meanwhile. */
  async #launch<Output>(flow: Flow, input: string, clientId: string | undefined): Promise<Run<Output> | undefined> {
    const { engine } = this;
    const { crew } = engine;
    const fresh = engine.shared.environment.newId();
    const id = crew?.place(fresh, clientId) ?? fresh;
    const beginning: Beginning = { id, name: flow.name, version: flow.version, origin: 'caller', clientId };
    const feed = engine.feeds.follow(id);
    const run = new Run<Output>(engine, id, feed);
    if (crew) return (await crew.calls.ask(id, { op: 'start', beginning, input })) === id ? run : undefined;
    await launch(engine, beginning, input, true);
    return run;
  }
}
