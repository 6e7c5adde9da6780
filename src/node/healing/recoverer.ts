import { PartitureError } from '../../base/errors.js';
import type { Instant } from '../../base/instant.js';
import { sha256 } from '../../base/platform.js';
import type { Party } from '../../ledger/keys/party.js';
import { expectedFact, lostTooFact, RECOVERY, reportFact, toldFact } from '../../machines/protocols/healing/facts.js';
import { wholeRange } from '../../machines/protocols/healing/fingerprints.js';
import { GO_ON_WITHOUT, RECOVER_PROTOCOL, type RecoveryRecord } from '../../machines/protocols/healing/recover.js';
import type { Reconciliation } from '../../machines/protocols/healing/report.js';
import { verdictsFact, type RebuiltVerdicts } from '../../machines/protocols/healing/verdicts.js';
import { CheckpointWriter } from '../../runtime/checkpoint/writer.js';
import { hasEnded } from '../../runtime/rows.js';
import type { Feeds } from '../callers/feeds.js';
import type { RunContext } from '../callers/flow-run.js';
import type { Commands } from '../flows/commands.js';
import { forEachFlow } from '../flows/each-flow.js';
import type { Ownership } from '../flows/ownership.js';
import { nodeStopped } from '../run-state.js';
import { Alarm } from '../time/alarm.js';

/** How often a worker looks whether another has ended the recovery, since notices may be lost. */
const POLL_MS = 2_000;
/** A recovery that has committed nothing for this long waits for a peer that is away. */
const IDLE_MS = 5_000;

/** How a recovery stands with one peer. */
export interface PeerRecovery {
  readonly peer: string;
  /** Once the node has gone on without a peer, that is `unreachable` until it returns and is reconciled with. */
  readonly outcome: 'waiting' | Reconciliation['outcome'];
  /** How many transactions this node shares with it now, and how many the peer says that it should. */
  readonly shared: number;
  readonly expected?: number;
  /** Whether it had lost data as well, so that what only the two held may be gone. */
  readonly hasLostToo: boolean;
  /** That of the latest round, if there was one. */
  readonly report?: Reconciliation;
  /** On a notary, once the peer has shown all of the notary's verdicts that it holds. */
  readonly rebuilt?: RebuiltVerdicts;
}

/** How far a node has come in getting back what it lost. */
export interface RecoveryStatus {
  readonly state: 'recovering' | 'recovered';
  /** When the loss was found. */
  readonly since: Instant;
  readonly endedAt?: Instant;
  /** Whether it has to get a notary's verdicts back too. */
  readonly isNotary: boolean;
  readonly peers: readonly PeerRecovery[];
  /** The ids of the flows from an old copy of the database that wait for an operator to kill or retry them. */
  readonly heldFlows: readonly string[];
}

/** A node's way back from a loss of its data. */
export interface Recovery {
  /** Nothing, if the node has never lost data. */
  status(): Promise<RecoveryStatus | undefined>;
  /** Stops waiting for some peers. What only they hold comes back when they return. */
  goOnWithout(...names: string[]): Promise<void>;
}

interface RecovererOptions extends RunContext {
  readonly ownership: Ownership;
  readonly commands: Pick<Commands, 'launch'>;
  readonly feeds: Pick<Feeds, 'listen'>;
  /** Wakes all that waited for the recovery to end. */
  recovered(): void;
}

/** Each worker works out the same id, so only one of them starts the flow. */
function flowIdOf(epoch: string, attempt: number): string {
  return sha256(`${epoch} ${attempt}`).replace(/^(.{8})(.{4})(.{3})(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}

/** Keeps the flow `partiture.recover` running for as long as the node has a loss to recover from. */
export class Recoverer implements Recovery {
  readonly #options: RecovererOptions;
  readonly #alarm: Alarm;
  readonly #waiting = new Set<(hasEnded: boolean) => void>();
  #stopListening: (() => void) | undefined;

  constructor(options: RecovererOptions) {
    this.#options = options;
    this.#alarm = new Alarm(options.environment, () => this.#keepRunning());
  }

  start(): void {
    const { environment, feeds } = this.#options;
    if (!environment.loss.isRecovering) return;
    const message =
      'This node has lost data, and is getting it back from its peers. Its readiness check fails until then.';
    environment.logger.warn({ code: 'NODE_RECOVERING', since: environment.loss.since }, message);
    this.#stopListening = feeds.listen((flow) => {
      if (flow.name !== RECOVER_PROTOCOL.name) return;
      if (hasEnded(flow)) this.#alarm.set(0);
      for (const wake of [...this.#waiting]) wake(false);
    });
    this.#alarm.set(0);
  }

  stop(): void {
    this.#alarm.stop();
    this.#stopListening?.();
    for (const wake of [...this.#waiting]) wake(true);
  }

  /** Resolves once the recovery has ended, or only waits for peers that are away. */
  async rested(): Promise<void> {
    const { clock, loss } = this.#options.environment;
    for (let isOver = false; loss.isRecovering && !isOver;) {
      isOver = await new Promise<boolean>((resolve) => {
        const wake = (hasEnded: boolean): void => {
          cancel();
          this.#waiting.delete(wake);
          resolve(hasEnded);
        };
        const cancel = clock.setTimer(IDLE_MS, () => wake(true));
        this.#waiting.add(wake);
      });
    }
  }

  async status(): Promise<RecoveryStatus | undefined> {
    const { environment, state } = this.#options;
    const { storage, network, identity, loss } = environment;
    if (state.isStopped) throw nodeStopped();
    if (loss.since === undefined) return undefined;
    const { isRecovering } = loss;
    const record = await this.#record();
    const others = network.members.filter(({ party }) => party.key !== identity.party.key);
    const heldFlows: string[] = [];
    await forEachFlow(
      storage,
      { status: ['held'] },
      ({ id, error }) => error?.includes('"FLOW_RESTORED"') && heldFlows.push(id),
    );
    return {
      state: isRecovering ? 'recovering' : 'recovered',
      since: loss.since,
      endedAt: record?.endedAt,
      isNotary: network.isOrWasNotary(identity.party),
      peers: await Promise.all(others.map(({ party }) => this.#statusOf(party, record))),
      heldFlows,
    };
  }

  async goOnWithout(...names: string[]): Promise<void> {
    const { environment, dispatcher } = this.#options;
    const keys = names.map((name) => environment.network.party(name).key);
    if (keys.includes(environment.identity.party.key))
      throw new PartitureError('ARGUMENT_INVALID', 'That is this node itself. Name a peer.');
    if (!environment.loss.isRecovering)
      throw new PartitureError('NOT_RECOVERING', 'The node is not recovering, so it waits for no peer.');
    await this.#keepRunning();
    await dispatcher.command(await this.#flowId(), { op: 'send', event: { type: GO_ON_WITHOUT, ...{ keys } } });
  }

  async #record(): Promise<RecoveryRecord | undefined> {
    const { storage, loss } = this.#options.environment;
    const record = JSON.parse((await storage.loadFact(RECOVERY)) ?? 'null') as RecoveryRecord | null;
    return record && record.epoch === loss.epoch ? record : undefined;
  }

  async #statusOf({ key, name }: Party, record: RecoveryRecord | undefined): Promise<PeerRecovery> {
    const { storage, loss } = this.#options.environment;
    const [told, latest, expected, lostToo] = await Promise.all(
      [toldFact, reportFact, expectedFact, lostTooFact].map((fact) => storage.loadFact(fact(key))),
    );
    const rebuilt = await storage.loadFact(verdictsFact(key, loss.epoch));
    const done = record?.done[key];
    // A later round says more than the recovery's own, unless that one has not ended yet.
    const later =
      told === loss.epoch && latest && (done || !loss.isRecovering)
        ? (JSON.parse(latest) as Reconciliation)
        : undefined;
    const report = later ?? done ?? record?.failed[key];
    const { count: shared } = await wholeRange(storage, key);
    return {
      peer: name,
      outcome: report?.outcome ?? 'waiting',
      shared,
      hasLostToo: lostToo === loss.epoch,
      expected: expected ? Math.max(Number(expected), shared) : undefined,
      report,
      rebuilt: rebuilt === undefined ? undefined : (JSON.parse(rebuilt) as RebuiltVerdicts),
    };
  }

  /** The id of the flow that runs, or that is to. One that was killed is followed by another. */
  async #flowId(): Promise<string> {
    const { storage, loss } = this.#options.environment;
    for (let attempt = 0; ; attempt++) {
      const id = flowIdOf(loss.epoch ?? '', attempt);
      const [row] = await storage.loadFlows([id]);
      if (!row || !hasEnded(row)) return id;
    }
  }

  async #keepRunning(): Promise<number | undefined> {
    const { environment, ownership, commands } = this.#options;
    const { storage, loss, clock, logger } = environment;
    // In this order, a flow that ends in between is not taken for one that was killed.
    const id = await this.#flowId();
    await loss.load(storage);
    if (!loss.isRecovering) {
      logger.info({}, 'The node has recovered. See what came back with: partiture recover --status');
      this.stop();
      this.#options.recovered();
      return undefined;
    }
    const input = CheckpointWriter.encode({ epoch: loss.epoch }, 'input');
    if (ownership.owns(id)) await commands.launch({ id, ...RECOVER_PROTOCOL, origin: 'node' }, input, false);
    return storage.workers && clock.now() + POLL_MS;
  }
}
