import pLimit from 'p-limit';
import { defined } from '../../base/assert.js';
import { parseDeadline, type Deadline } from '../../base/deadline.js';
import { PartitureError, quote } from '../../base/errors.js';
import { parseWith } from '../../base/schema.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import type { Labels } from '../../runtime/checkpoint/labels.js';
import { CheckpointWriter } from '../../runtime/checkpoint/writer.js';
import type { Flow } from '../../strategies/define-flow.js';
import { nodeStopped } from '../run-state.js';
import type { Feeds } from './feeds.js';
import { Run, type RunContext } from './flow-run.js';
import { KeyedQueue } from './keyed-queue.js';

/**
 * How many starts share a commit. Each commit also moves every running flow on, so the flows in progress stay within a
 * small multiple of this, however many starts are waiting.
 */
const STARTS_AT_ONCE = 128;

interface StarterOptions extends RunContext {
  readonly feeds: Pick<Feeds, 'follow'>;
  readonly labels: Labels;
}

/** What a caller has set for one start. */
type Terms = Pick<Beginning, 'clientId' | 'deadlineAtMs'>;

/** Starts the flows that callers ask for, once for each client id, and finds them again. */
export class Starter {
  /** The starts with a client id that are under way, which the database does not show yet. */
  readonly #byClientId = new KeyedQueue();
  readonly #limit = pLimit(STARTS_AT_ONCE);

  constructor(private readonly options: StarterOptions) {}

  async start<Output>(
    flow: Flow,
    given: unknown,
    { clientId, deadline }: { clientId?: string; deadline?: Deadline },
  ): Promise<Run<Output>> {
    const deadlineAtMs = deadline === undefined ? undefined : this.#momentOf(deadline);
    if (clientId === undefined) return this.#begin(flow, given, { deadlineAtMs });
    if (typeof clientId !== 'string' || !/^[^\p{Cc}\p{Cs}]{1,256}$/u.test(clientId)) {
      throw new PartitureError(
        'ARGUMENT_INVALID',
        'A client id must be 1 to 256 characters, with no control character.',
      );
    }
    return this.#byClientId.run(clientId, () => this.#beginOnce<Output>(flow, given, { clientId, deadlineAtMs }));
  }

  async find<Output>(id: string): Promise<Run<Output> | undefined> {
    const { environment, state, feeds } = this.options;
    if (state.isStopped) throw nodeStopped();
    if (!/^[0-9a-f-]{36}$/.test(id)) return undefined;
    // Joining the feed first leaves no gap between it and the row.
    const feed = feeds.follow(id);
    const [row] = await environment.storage.loadFlows([id]);
    return row && new Run(this.options, row, feed, row);
  }

  #momentOf(given: Deadline): number {
    const deadline = parseDeadline(given);
    return typeof deadline === 'number'
      ? Math.ceil(this.options.environment.clock.now() + deadline)
      : Date.parse(deadline);
  }

  async #beginOnce<Output>(flow: Flow, given: unknown, terms: Terms): Promise<Run<Output>> {
    const clientId = defined(terms.clientId, 'the client id of a start that may have been made before');
    if (this.options.state.isStopped) throw nodeStopped();
    const id = await this.options.environment.storage.flowIdByClientId(clientId);
    const earlier = id === undefined ? undefined : await this.find<Output>(id);
    if (!earlier) return this.#begin(flow, given, terms);
    const { name } = await earlier.info();
    if (name === flow.name) return earlier;
    throw new PartitureError(
      'CLIENT_ID_TAKEN',
      `The client id ${quote(clientId)} started ${name}, not ${flow.name}. Use another.`,
    );
  }

  async #begin<Output>(flow: Flow, given: unknown, terms: Terms): Promise<Run<Output>> {
    const directory = this.options.environment.network;
    const parsed = await parseWith(flow.input, given, { name: 'input', code: 'INPUT_INVALID', directory });
    // The flow gets what a checkpoint would give it, which its caller can no longer change.
    const input = CheckpointWriter.encode(parsed, 'input', this.options.labels);
    const run = await this.#limit(() => this.#launch<Output>(flow, input, terms));
    return run ?? this.#beginOnce(flow, given, terms);
  }

  /** Gives nothing if another worker has started a flow with this client id meanwhile. */
  async #launch<Output>(flow: Flow, input: string, terms: Terms): Promise<Run<Output> | undefined> {
    const { environment, dispatcher, feeds } = this.options;
    const id = dispatcher.place(environment.newId(), terms.clientId);
    const beginning: Beginning = { id, name: flow.name, version: flow.version, origin: 'caller', ...terms };
    const run = new Run<Output>(this.options, beginning, feeds.follow(id));
    return (await dispatcher.start(beginning, input)) === id ? run : undefined;
  }
}
