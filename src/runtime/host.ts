import type { AnyActorRef } from 'xstate';
import type { ContractSet, ContractVersions } from '../ledger/states/contract-set.js';
import { PartitureError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { NetworkMap } from '../ledger/network/network-map.js';
import type { Party } from '../ledger/keys/party.js';
import type { AttachmentHost, EffectHost, FlowHost, InFlight, KeyHost, RunningEffect } from '../machines/host.js';
import type { FlowEnvironment, NodeResources } from './environment.js';
import { HistoryRecorder } from './history/recorder.js';
import { leaveToNode, type Duty } from '../machines/protocols/recipients.js';
import { heirOf } from './sessions/wire.js';
import { unstartedRow, type Checkpoint } from './checkpoint/checkpoint.js';
import { InspectedFlow } from './inspected-flow.js';
import { LedgerAccess } from './access/ledger-access.js';
import { FlowServices } from './access/services.js';
import { Sessions } from './sessions/sessions.js';
import { Deadlines } from './flow/deadline.js';
import { TurnBudget } from './flow/turn-budget.js';
import { OpenTurn } from './flow/open-turn.js';
import { VaultAccess } from './access/vault-access.js';
import { HealingAccess } from './access/healing-access.js';
import type { StateRef } from '../ledger/states/state.js';
import { flowMetaOf, withWrapped, type Hook } from '../machines/flow-meta.js';
import type { Protocol, Session } from '../machines/session.js';
import type { Definition } from '../strategies/definition.js';

/** What a host needs of the flow that it serves. */
interface HostOwner {
  readonly id: string;
  readonly name: string;
  readonly version: number;
  /** Notes that the flow has something to commit. */
  touch(): void;
  admit(error: unknown): boolean;
}

/** The world as one flow's machines see it. It gathers what they do into turns. */
export class Host implements FlowHost {
  readonly environment: FlowEnvironment;
  readonly services = new FlowServices(this);
  readonly healing = new HealingAccess(this);
  readonly sessions: Sessions;
  readonly ledger: LedgerAccess;
  readonly vaultAccess: VaultAccess;
  readonly keys: KeyHost;
  readonly effects: EffectHost;
  readonly deadlines: Deadlines;
  readonly history: HistoryRecorder | undefined;
  readonly inspected: InspectedFlow | undefined;
  readonly running = new Map<AnyActorRef, RunningEffect>();
  readonly pollers = new Set<() => boolean>();
  /** The names of the parties that it has had sessions with. */
  readonly peers: Set<string>;
  readonly #owner: HostOwner;
  #turn = new OpenTurn();
  readonly budget: TurnBudget;
  /** The turn that is being committed. */
  #committing: OpenTurn | undefined;
  #abandoned: Error | undefined;

  constructor(
    owner: HostOwner,
    readonly resources: NodeResources,
    stored: Omit<Checkpoint, 'body'>,
    peers: readonly string[],
  ) {
    this.#owner = owner;
    this.budget = new TurnBudget(() => this.nowMs(), resources.looping);
    this.environment = resources.environment;
    const { recentTurns, inspect } = resources.environment;
    this.inspected = inspect && new InspectedFlow(owner, resources.environment, inspect);
    this.history = recentTurns && new HistoryRecorder(recentTurns, this);
    this.peers = new Set(peers);
    this.sessions = new Sessions(this, stored);
    this.keys = resources.keysFor((row) => this.turn.keys.push(row));
    this.ledger = new LedgerAccess(this, resources.environment, resources.ledger, stored);
    this.vaultAccess = new VaultAccess(this, stored.selections);
    this.deadlines = new Deadlines(this, stored.deadlines);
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

  versionsOf(peer: Party, wanted: ContractVersions): MaybePromise<ContractVersions | undefined> {
    return this.resources.peerVersions.ask(this.id, peer, wanted);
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
      add: (bytes) => this.resources.ledger.attachments.add(bytes),
    };
  }

  get isCommitting(): boolean {
    return this.#committing !== undefined;
  }

  /** The open turn, for something to be added to it. */
  get turn(): OpenTurn {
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

  /** Resolves once all that the flow has done so far is committed, and rejects if it never will be. */
  durable(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#abandoned) reject(this.#abandoned);
      else this.turn.waiters.push((failure) => (failure ? reject(failure) : resolve()));
    });
  }

  /** Waits until a read would see all that the flow has written. */
  settled(): MaybePromise<void> {
    return this.#turn.writesLedger || this.#committing?.writesLedger ? this.committed() : this.beforeRead();
  }

  /** Yields the thread if the turn's budget is spent, so that a step that reads in a loop cannot starve the node. */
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

  spawn({ name, version }: Protocol, input: unknown, locked: readonly StateRef[] = []): void {
    const id = this.environment.newIdBeside(this.id);
    this.turn.handedLocks.push({ from: this.id, to: id, refs: locked });
    this.turn.spawned.push(
      unstartedRow({ id, name, version, origin: 'node' }, input, this.nowMs(), this.healing.epoch),
    );
  }

  spawnWith(peer: Party, { name, version }: Protocol, input: unknown, session?: Session): void {
    const state = session && this.sessions.detach(session);
    const id = state ? heirOf(this.id, state.id) : this.environment.newIdBeside(this.id);
    const beginning = { id, name, version, origin: 'node' } as const;
    const row = unstartedRow(beginning, input, this.nowMs(), this.healing.epoch, state && [state]);
    this.turn.spawned.push({ ...row, peers: [peer.name] });
  }

  settleElsewhere(inFlight: InFlight): void {
    leaveToNode(this, inFlight as Duty);
  }

  mayServeOf(name: string): Hook[] | undefined {
    const definition = this.environment.registry.latest(name);
    const hooks = withWrapped(flowMetaOf(definition?.machine)).flatMap(
      (meta) => (meta.hooks?.mayServe as Hook | undefined) ?? [],
    );
    return definition && hooks.map((hook) => (args) => hook({ ...args, services: this.services }));
  }

  installed(): Definition[] {
    const { registry } = this.environment;
    return registry.names.flatMap((name) => registry.latest(name) ?? []);
  }

  /** Closes the open turn, for a commit. */
  closeTurn(): OpenTurn {
    this.#committing = this.#turn;
    this.#turn = new OpenTurn();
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

  /** Tells all who wait for a commit of this flow that it will not come, since the flow has left memory. */
  abandon(reason: Error): void {
    this.#abandoned = reason;
    this.resources.looping.delete(this.budget);
    for (const waiter of [...(this.#committing?.waiters ?? []), ...this.#turn.waiters]) waiter(reason);
  }
}
