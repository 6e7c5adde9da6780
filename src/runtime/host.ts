import type { AnyActorRef } from 'xstate';
import type { ContractSet } from '../ledger/states/contract.js';
import { PartitureError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { NetworkMap } from '../ledger/network/network-map.js';
import type { Party } from '../ledger/keys/party.js';
import type { AttachmentHost, EffectHost, FlowHost, InFlight, KeyHost, RunningEffect } from '../machines/host.js';
import type { Labels } from './checkpoint/labels.js';
import type { Environment } from '../node/environment.js';
import { HistoryRecorder } from './history/recorder.js';
import type { Keyring } from '../node/ledger/keyring.js';
import type { Ledger } from '../node/ledger/ledger.js';
import { SETTLE_FLOW } from './registry.js';
import type { CoinQueue } from '../node/vault/coin-queue.js';
import { beside } from '../node/workers/shards.js';
import { unstartedRow, type Checkpoint } from './checkpoint/checkpoint.js';
import { InspectedFlow } from './inspected-flow.js';
import { LedgerAccess } from './ledger-access.js';
import { FlowServices } from './services.js';
import { Sessions } from './sessions/sessions.js';
import { TurnBudget } from './turn-budget.js';
import { Turn } from './turn.js';
import { VaultAccess } from './vault-access.js';

/** The parts of a node that its flows share. */
export interface Shared {
  readonly environment: Environment;
  readonly ledger: Ledger;
  readonly keyring: Keyring;
  readonly coins: CoinQueue;
  readonly labels: Labels;
  readonly looping: Set<TurnBudget>;
}

export interface HostOwner {
  readonly id: string;
  readonly name: string;
  readonly version: number;
  /** The flow has something to commit. */
  touch(): void;
  admit(error: unknown): boolean;
}

/** The world as one flow's machines see it. It gathers what they do into turns. */
export class Host implements FlowHost {
  readonly environment: Environment;
  readonly services = new FlowServices(this);
  readonly sessions: Sessions;
  readonly ledger: LedgerAccess;
  readonly vaultAccess: VaultAccess;
  readonly keys: KeyHost;
  readonly effects: EffectHost;
  readonly history: HistoryRecorder | undefined;
  readonly inspected: InspectedFlow | undefined;
  readonly running = new Map<AnyActorRef, RunningEffect>();
  readonly pollers = new Set<() => boolean>();
  /** The names of the parties that it has had sessions with. */
  readonly peers: Set<string>;
  readonly #owner: HostOwner;
  #turn = new Turn();
  readonly budget: TurnBudget;
  /** The turn that is being committed. */
  #committing: Turn | undefined;
  #abandoned: Error | undefined;

  constructor(
    owner: HostOwner,
    readonly shared: Shared,
    stored: Omit<Checkpoint, 'body'>,
    peers: readonly string[],
  ) {
    this.#owner = owner;
    this.budget = new TurnBudget(() => this.nowMs(), shared.looping);
    this.environment = shared.environment;
    const { recentTurns, inspect } = shared.environment;
    this.inspected = inspect && new InspectedFlow(owner, shared.environment, inspect);
    this.history = recentTurns && new HistoryRecorder(recentTurns, this);
    this.peers = new Set(peers);
    this.sessions = new Sessions(this, stored);
    this.keys = shared.keyring.forFlow((row) => this.turn.keys.push(row));
    this.ledger = new LedgerAccess(this, shared.environment, shared.ledger, stored);
    this.vaultAccess = new VaultAccess(this, stored.selections);
    this.effects = {
      started: (actor, effect) => void this.running.set(actor, effect),
      ended: (actor) => {
        this.running.get(actor)?.stop();
        this.running.delete(actor);
      },
      admit: (error) => owner.admit(error),
    };
  }

  get id(): string {
    return this.#owner.id;
  }

  get version(): number {
    return this.#owner.version;
  }

  get contracts(): ContractSet {
    return this.environment.contracts;
  }

  get network(): NetworkMap {
    return this.environment.network;
  }

  get limits(): Limits {
    return this.environment.limits;
  }

  get settleAfterMs(): number {
    return this.environment.settleAfterMs;
  }

  get attachments(): AttachmentHost {
    const { storage } = this.environment;
    return {
      sizes: (hashes) => storage.attachmentSizes(hashes),
      read: async (hash, range) => (await storage.readAttachment(hash, range)) ?? new Uint8Array(),
      add: (bytes) => this.shared.ledger.attachments.add(bytes),
    };
  }

  get isCommitting(): boolean {
    return this.#committing !== undefined;
  }

  /** The open turn, for something to be added to it. */
  get turn(): Turn {
    this.#owner.touch();
    return this.#turn;
  }

  nowMs(): number {
    return this.environment.clock.now();
  }

  mustYield(place: string): boolean {
    return this.budget.spend(place);
  }

  whenIdle(poll: () => boolean): () => void {
    this.pollers.add(poll);
    return () => this.pollers.delete(poll);
  }

  newId(): string {
    return this.environment.newId();
  }

  met(peer: Party): void {
    this.peers.add(peer.name);
  }

  /** Never resolves for a flow that has left memory, so that what is left of its steps does nothing more. */
  committed(): Promise<void> {
    return new Promise((resolve) => this.turn.waiters.push((failure) => failure ?? resolve()));
  }

  /** The same for callers outside the flow, who must learn of a failure. */
  durable(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#abandoned) reject(this.#abandoned);
      else this.turn.waiters.push((failure) => (failure ? reject(failure) : resolve()));
    });
  }

  settled(): MaybePromise<void> {
    return this.#turn.writesLedger || this.#committing?.writesLedger ? this.committed() : this.beforeRead();
  }

  /** Where a step that reads without end yields. */
  beforeRead(): MaybePromise<void> {
    if (!this.mustYield('read')) return undefined;
    this.#owner.touch();
    return new Promise((resolve) => this.environment.clock.defer(() => this.#abandoned ?? resolve()));
  }

  stash(key: string, text: string): void {
    this.turn.blobs.push({ key: `stash:${key}`, text });
  }

  async unstash(key: string): Promise<string> {
    await this.settled();
    const [text] = (await this.environment.storage.loadBlobs(this.id, [`stash:${key}`])).values();
    if (text === undefined) throw new PartitureError('STORAGE_CORRUPT', `The flow's stored text ${key} is missing.`);
    return text;
  }

  async fact(name: string): Promise<string | undefined> {
    await this.settled();
    return this.environment.storage.loadFact(name);
  }

  setFact(name: string, value?: string): void {
    this.turn.facts.push({ name, value });
  }

  warn(message: string, { code, errorId, peer, message: cause }: PartitureError): void {
    this.environment.logger.warn({ flowId: this.id, flow: this.#owner.name, code, errorId, peer, cause }, message);
  }

  settleElsewhere(inFlight: InFlight): void {
    const { name, version } = SETTLE_FLOW;
    const id = beside(this.newId(), this.id);
    this.turn.handedLocks.push({ from: this.id, to: id, refs: inFlight.tx.tx.inputs });
    this.turn.spawned.push(unstartedRow({ id, name, version, origin: 'node' }, inFlight, this.nowMs()));
  }

  /** Closes the open turn, for a commit. */
  takeTurn(): Turn {
    this.#committing = this.#turn;
    this.#turn = new Turn();
    return this.#committing;
  }

  turnCommitted(): void {
    const waiters = this.#committing?.waiters ?? [];
    this.#committing = undefined;
    for (const waiter of waiters) waiter();
  }

  stopEffects(): void {
    for (const effect of this.running.values()) effect.stop();
    this.running.clear();
    this.vaultAccess.stop();
  }

  /** Nothing that has not been committed will be. */
  abandon(reason: Error): void {
    this.#abandoned = reason;
    this.shared.looping.delete(this.budget);
    for (const waiter of [...(this.#committing?.waiters ?? []), ...this.#turn.waiters]) waiter(reason);
  }
}
