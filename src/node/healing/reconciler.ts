import { messageOf, PartitureError, toPartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Greeting } from '../../machines/healing-host.js';
import { reportFact, SHARES_TO_INFER, toldFact } from '../../machines/protocols/healing/facts.js';
import { FIND_SPENDER } from '../../machines/protocols/healing/find-spender.js';
import { wholeRange } from '../../machines/protocols/healing/fingerprints.js';
import { RECONCILE_PROTOCOL, type ReconcileInput } from '../../machines/protocols/healing/reconcile.js';
import { noRound, type Reconciliation } from '../../machines/protocols/healing/report.js';
import { CheckpointWriter } from '../../runtime/checkpoint/writer.js';
import type { Feeds } from '../callers/feeds.js';
import { Run, type RunContext } from '../callers/flow-run.js';
import { forEachFlow } from '../flows/each-flow.js';
import type { Ownership } from '../flows/ownership.js';
import { nodeStopped } from '../run-state.js';
import type { Greetings } from './greetings.js';
import type { FlowFilter } from '../ports/flow-store.js';

const EVERY_MS = 3_600_000;
/** What waited for a peer goes first. The side with the higher key waits longer, so that as a rule only one starts a round. */
const AFTER_CONNECTING_MS = [5_000, 15_000] as const;

/** In place of a fingerprint: the node will start its own round, or it needs one whatever the peer holds. */
const RECOVERING = '-';
const NEEDS_ROUND = '?';

/** The id of a flow that the worker which does the node's regular work would have. */
const FIRST_SHARD = '00';

interface ReconcilerOptions extends RunContext {
  readonly ownership: Ownership;
  readonly greetings: Pick<Greetings, 'ask'>;
  readonly feeds: Pick<Feeds, 'follow'>;
}

/**
 * Compares this node's ledger with its peers': each hour, after connecting, and on demand. A comparison is one greeting,
 * which stores nothing. Only if the fingerprints differ does a flow start.
 */
export class Reconciler {
  readonly #options: ReconcilerOptions;
  /** Calls that end the timers under way. */
  readonly #cancels = new Set<() => void>();
  readonly #comparing = new Set<PublicKey>();
  readonly #answering = new Map<PublicKey, Promise<string>>();

  constructor(options: ReconcilerOptions) {
    this.#options = options;
  }

  get #peers(): Party[] {
    const { network, identity } = this.#options.environment;
    return network.members.map(({ party }) => party).filter(({ key }) => key !== identity.party.key);
  }

  start(): void {
    this.#after(EVERY_MS, () => {
      if (this.#options.ownership.owns(FIRST_SHARD)) this.compareAll();
      this.start();
    });
  }

  stop(): void {
    for (const cancel of [...this.#cancels]) cancel();
  }

  connected(key: PublicKey): void {
    const { environment, ownership } = this.#options;
    const compare = async (isPatient: boolean): Promise<void> => {
      const peer = environment.network.memberByKey(key)?.party;
      if (!peer || !ownership.owns(FIRST_SHARD)) return;
      const { fingerprint, sharesNothing } = await this.#standingWith(key);
      // A peer that knows better greets this node.
      if (sharesNothing) return;
      // What is on its way between the two would only seem to differ.
      if (isPatient && fingerprint !== NEEDS_ROUND && (await this.#hasFlow({ peer: peer.name, status: ['running'] })))
        this.#after(4 * environment.settleAfterMs, () => this.#detach(compare(false)));
      else await this.#compare(peer);
    };
    this.#after(AFTER_CONNECTING_MS[environment.identity.party.key < key ? 0 : 1], () => this.#detach(compare(true)));
  }

  compareAll(afterMs = 0): void {
    this.#after(afterMs, () => {
      const compared = Promise.all(this.#peers.map((peer) => this.#compare(peer)));
      this.#detach(compared.then(() => this.#retrySearches()));
    });
  }

  retrySearches(): void {
    this.#detach(this.#retrySearches());
  }

  /** What a peer's greeting is answered with. However often it asks, this is worked out once at a time. */
  fingerprintFor({ key }: Party): Promise<string> {
    const answer =
      this.#answering.get(key) ??
      this.#standingWith(key)
        .then(({ fingerprint }) => fingerprint)
        .finally(() => this.#answering.delete(key));
    this.#answering.set(key, answer);
    return answer;
  }

  /** Runs a round with each of some peers, or with all, whatever their fingerprints. */
  async reconcile(name: string | undefined, acceptsUnproven: boolean): Promise<Reconciliation[]> {
    const { environment, state } = this.#options;
    const named = name === undefined ? undefined : environment.network.party(name);
    const peers = this.#peers.filter(({ key }) => key === (named?.key ?? key));
    if (named && peers.length === 0)
      throw new PartitureError('ARGUMENT_INVALID', `${named.name} is this node itself. Name a peer.`);
    const reports = await Promise.all(
      peers.map(async (peer) => {
        const greeting = await this.#greet(peer);
        if (greeting?.fingerprint !== undefined) return this.#round({ peer, acceptsUnproven });
        return noRound(peer.name, instant(environment.clock.now()), greeting ? 'too-old' : 'unreachable');
      }),
    );
    if (state.isStopped) throw nodeStopped();
    await this.#retrySearches();
    return reports;
  }

  /** The report of the latest round with each peer that has had one. */
  async latest(): Promise<Reconciliation[]> {
    const texts = await Promise.all(
      this.#peers.map(({ key }) => this.#options.environment.storage.loadFact(reportFact(key))),
    );
    return texts.flatMap((text) => (text === undefined ? [] : (JSON.parse(text) as Reconciliation)));
  }

  async #standingWith(key: PublicKey): Promise<{ fingerprint: string; sharesNothing?: boolean }> {
    const { storage, loss } = this.#options.environment;
    if (loss.isRecovering) return { fingerprint: RECOVERING };
    const needsRound =
      (loss.epoch !== undefined && (await storage.loadFact(toldFact(key))) !== loss.epoch) ||
      (await storage.loadFact(SHARES_TO_INFER)) !== undefined ||
      (await storage.listShares(key, { after: 0, limit: 1, onlyInferred: true })).length > 0;
    if (needsRound) return { fingerprint: NEEDS_ROUND };
    const { count, fingerprint } = await wholeRange(storage, key);
    return { fingerprint, sharesNothing: count === 0 };
  }

  async #compare(peer: Party): Promise<void> {
    const { state, environment } = this.#options;
    if (this.#comparing.has(peer.key) || environment.loss.isRecovering) return;
    this.#comparing.add(peer.key);
    try {
      const theirs = (await this.#greet(peer))?.fingerprint;
      if (theirs === undefined || theirs === RECOVERING || state.isDraining) return;
      if (theirs === (await this.#standingWith(peer.key)).fingerprint && theirs !== NEEDS_ROUND) return;
      if (await this.#isUnderWay(peer)) return;
      await this.#round({ peer, acceptsUnproven: false });
    } finally {
      this.#comparing.delete(peer.key);
    }
  }

  async #isUnderWay({ name: peer }: Party): Promise<boolean> {
    const names = [RECONCILE_PROTOCOL.name, `${RECONCILE_PROTOCOL.name}.responder`];
    return (
      await Promise.all(names.map((name) => this.#hasFlow({ name, peer, status: ['running', 'held'] })))
    ).includes(true);
  }

  async #hasFlow(filter: FlowFilter): Promise<boolean> {
    return (await this.#options.environment.storage.listFlows(filter, { limit: 1 })).length > 0;
  }

  async #round(input: ReconcileInput): Promise<Reconciliation> {
    const { environment, dispatcher, feeds } = this.#options;
    const id = dispatcher.place(environment.newId(), undefined);
    const run = new Run<Reconciliation>(this.#options, { id, ...RECONCILE_PROTOCOL }, feeds.follow(id));
    await dispatcher.start({ id, ...RECONCILE_PROTOCOL, origin: 'node' }, CheckpointWriter.encode(input, 'input'));
    let error: unknown;
    for await (const { flow } of run.updates()) {
      if (flow?.output) return flow.output;
      if ((error = flow?.error)) break;
    }
    return noRound(input.peer.name, instant(environment.clock.now()), 'failed', toPartitureError(error));
  }

  /** A search for a state's spender that is held ends when it is retried, if that has come meanwhile. */
  #retrySearches(): Promise<void> {
    const { environment, dispatcher } = this.#options;
    const searches = { name: FIND_SPENDER.name, status: ['held'] } as const;
    return forEachFlow(environment.storage, searches, async ({ id, error }) => {
      const { refs = [] } = (JSON.parse(error ?? '{}') as { details?: { refs?: string[] } }).details ?? {};
      if (refs.length > 0 && (await environment.storage.loadConsumers(refs)).size === refs.length)
        await dispatcher.command(id, { op: 'retry' });
    });
  }

  #greet(peer: Party): Promise<Greeting | undefined> {
    const { environment, dispatcher, greetings, state } = this.#options;
    if (state.isStopped) return Promise.reject(nodeStopped());
    return greetings.ask(dispatcher.place(environment.newId(), undefined), peer);
  }

  #after(delayMs: number, work: () => void): void {
    if (this.#options.state.isStopped) return;
    const cancel = this.#options.environment.clock.setTimer(delayMs, () => {
      this.#cancels.delete(cancel);
      work();
    });
    this.#cancels.add(cancel);
  }

  #detach(work: Promise<unknown>): void {
    const { environment, state } = this.#options;
    work.catch((thrown) => {
      if (state.isStopped) return;
      environment.logger.warn(
        { cause: messageOf(thrown) },
        'The ledger could not be compared with a peer, and will be later.',
      );
      this.compareAll(2 * environment.settleAfterMs);
    });
  }
}
