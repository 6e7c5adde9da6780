import { amendError, errorFromRecord, PartitureError, toPartitureError, type ErrorRecord } from '../base/errors.js';
import { instant } from '../base/instant.js';
import type { PublicKey } from '../ledger/keys/keys.js';
import { merged } from '../base/merged.js';
import { HoldError, isStorageFault } from '../machines/hold.js';
import type { Wait } from '../machines/host.js';
import { ProgressTracker } from '../machines/progress/tracker.js';
import { decodeTrail, encodeTrail, pathAt, isActorStep, type TrailChange } from '../machines/progress/trail.js';
import { CheckpointWriter, errorRecord } from './checkpoint/writer.js';
import type { FlowRow, FlowStatus, FlowSummary, HistoryRow } from '../node/ports/flow-store.js';
import { messageKey, type Envelope } from './sessions/wire.js';
import { ActorTree } from './xstate/actor-tree.js';
import type { Body, Checkpoint, CrashRecord } from './checkpoint/checkpoint.js';
import { Host, type Shared } from './host.js';
import type { Turn } from './turn.js';
import { fitted, notInstalled } from './checkpoint/upgrade.js';

/** How long a flow keeps away from a database that failed one of its reads. */
const PAUSE_MS = 1_000;
/** How often in a row a flow that cannot be stored may yield without a commit. */
const MAX_UNSTORED_TURNS = 1_000;

/** One flow's share of a commit. */
export interface Taken {
  readonly flow: LiveFlow;
  readonly row: FlowRow;
  readonly turn: Turn;
  readonly changes: readonly TrailChange[];
  readonly history?: HistoryRow;
  /** The error of a flow that has just failed or been held, with its cause and stack. */
  readonly error?: PartitureError;
}

export function hasEnded({ status }: { readonly status: FlowStatus }): boolean {
  return status !== 'running' && status !== 'held';
}

/** A flow in memory. Its machines run only once it is activated; until then it can still take messages in. */
export class LiveFlow {
  readonly host: Host;
  readonly id: string;
  readonly name: string;
  version: number;
  status: FlowStatus;
  /** As of the last turn that was taken. */
  summary: FlowSummary;
  crashes: CrashRecord | undefined;
  /** Present while it is kept from running after a crash. It resolves when that ends, for whatever reason. */
  quarantine: { readonly over: Promise<void>; end(): void } | undefined;
  readonly #tracker: ProgressTracker;
  /** How far the clock is behind what it said at the flow's last commit before it was loaded. */
  readonly #setBackMs: number;
  readonly #writer: CheckpointWriter;
  readonly #onTouch: (flow: LiveFlow) => void;
  #body: Body | ActorTree;
  #error: PartitureError | undefined;
  #reported: PartitureError | undefined;
  #output: string | undefined;
  /** Its machines as they stood when it failed, for its history. */
  #lastBody: string | undefined;
  /** Set when its machines must be loaded afresh, and when. */
  #resumeAtMs: number | undefined;
  #unstoredTurns = 0;
  #gone = false;

  constructor(
    shared: Shared,
    summary: FlowSummary,
    stored: { checkpoint: Checkpoint; blobCount?: number },
    onTouch: (flow: LiveFlow) => void,
  ) {
    ({ id: this.id, name: this.name, version: this.version, status: this.status } = summary);
    this.summary = summary;
    this.crashes = stored.checkpoint.crashes;
    this.#setBackMs = summary.updatedAtMs - shared.environment.clock.now();
    this.#onTouch = onTouch;
    this.#body = stored.checkpoint.body;
    this.#writer = new CheckpointWriter(stored.blobCount, shared.labels);
    this.#error = this.#reported =
      summary.error === undefined ? undefined : errorFromRecord(JSON.parse(summary.error) as ErrorRecord);
    this.host = new Host(this, shared, stored.checkpoint, summary.peers);
    this.#tracker = new ProgressTracker(decodeTrail(summary.trail), this.host.history);
  }

  get isUnstarted(): boolean {
    return !(this.#body instanceof ActorTree) && 'start' in this.#body;
  }

  /** Whether nothing in memory is of use to it: it has ended, is held, or waits to be started or loaded afresh. */
  get isDormant(): boolean {
    return this.status !== 'running' || this.#resumeAtMs !== undefined || !(this.#body instanceof ActorTree);
  }

  /** Whether it was stored in the midst of its work, rather than at a wait. */
  get wasInterrupted(): boolean {
    return this.summary.wakeAtMs === 0 && 'tree' in this.#body;
  }

  get waitsForPeer(): boolean {
    for (const { subject } of this.host.running.values()) if (subject.for === 'message') return true;
    return false;
  }

  touch(): void {
    if (!this.#gone) this.#onTouch(this);
  }

  /** Starts its machines, or restores them. */
  activate(): void {
    const body = this.#body;
    if (this.status !== 'running' || body instanceof ActorTree || 'result' in body) return;
    const { registry } = this.host.environment;
    this.touch();
    let tree: ActorTree;
    try {
      const found = 'tree' in body ? fitted(registry, this.name, this.version, body.tree) : undefined;
      const definition = found?.definition ?? registry.find(this.name, this.version) ?? registry.latest(this.name);
      if (!definition) throw notInstalled(this.name, this.version);
      this.version = definition.version;
      const listeners = {
        changed: () => this.touch(),
        eventSent: () => this.host.vaultAccess.selections.eventSent(),
        done: (output: unknown) => this.#done(output),
        failed: (error: unknown) => this.fail(error),
        rejected: (error: unknown) => this.#rejected(error),
      };
      const options = {
        flowId: this.id,
        machine: definition.machine,
        host: this.host,
        tracker: this.#tracker,
        inspect: this.host.inspected?.observe,
        ...listeners,
      };
      tree = this.#body = new ActorTree(options, 'start' in body ? body.start : (found?.tree ?? body.tree));
    } catch (thrown) {
      return this.hold(toPartitureError(thrown));
    }
    tree.timers.followClockBack(Math.max(this.#setBackMs, this.host.environment.clock.setBackMs));
    tree.start();
  }

  /** Gives its machines what is due: timers, and the events that they yielded before. */
  wake(): void {
    const body = this.#body;
    if (!(body instanceof ActorTree) || this.isDormant || this.#gone) return;
    if (body.timers.followClockBack(this.host.environment.clock.setBackMs)) this.touch();
    body.wake();
    if (body.isYielding || this.#unstoredTurns > 0) this.touch();
  }

  /** Says whether the message was taken. One that follows a gap is not. */
  deliver(from: PublicKey, envelope: Envelope): boolean {
    const isKeptWaiting = !(this.#body instanceof ActorTree) || this.isDormant || this.#body.isYielding;
    const taken = hasEnded(this) || this.host.sessions.deliver(from, envelope, isKeptWaiting);
    if (taken) this.host.turn.receipts.push({ peer: from, key: messageKey(envelope.header) });
    if (this.#body instanceof ActorTree && !this.isDormant) this.#body.poll();
    this.#finishIfConfirmed();
    return taken;
  }

  /** Gives an event to the step or the machine that waits for it. */
  accept(event: { type: string }): void {
    const { history } = this.host;
    try {
      if (history) history.event(event.type, () => this.#give(event));
      else this.#give(event);
    } catch (thrown) {
      // A guard of a plain machine may throw anything.
      throw toPartitureError(thrown);
    }
  }

  #give(event: { type: string }): void {
    const effects = this.isDormant ? [] : [...this.host.running.values()];
    const waiter = effects.find(({ subject }) => subject.for === 'event' && subject.event === event.type);
    if (waiter?.accept) return waiter.accept(event);
    if (effects.some(({ reserves }) => reserves?.includes(event.type)))
      throw new PartitureError('EVENT_INVALID', `The flow takes ${event.type} only as a message from its peer.`);
    if (this.#body instanceof ActorTree && !this.isDormant && this.#body.offer(event)) return;
    const awaited = effects.flatMap(({ subject }) => {
      if (subject.for === 'message') return `a message from ${subject.peers.join(' or ')}`;
      return subject.for === 'event' ? subject.event : [];
    });
    const standing = awaited.length > 0 ? `waits for ${awaited.join(' or ')}` : `is ${this.status}`;
    throw new PartitureError(
      'FLOW_NOT_WAITING',
      `The flow does not wait for a ${event.type} event now. It ${standing}.`,
    );
  }

  admit(error: unknown): boolean {
    if (error instanceof HoldError) this.hold(error);
    else if (isStorageFault(error)) this.#resumeAtMs = Math.ceil(this.host.nowMs()) + PAUSE_MS;
    else return false;
    this.touch();
    return true;
  }

  hold(error: PartitureError): void {
    if (this.status !== 'running') return;
    this.status = 'held';
    this.quarantine?.end();
    this.#error = amendError(error, {
      flow: this.name,
      errorId: error.errorId ?? this.host.newId(),
      step: error.step ?? this.#stepAt('current'),
    });
    this.touch();
  }

  /** Lets a held flow run again from its checkpoint, once this turn is committed. */
  release(): void {
    this.status = 'running';
    this.#error = undefined;
    this.#resumeAtMs = 0;
    this.touch();
  }

  fail(thrown: unknown, status: 'failed' | 'killed' = 'failed'): void {
    if (hasEnded(this)) return;
    const { sessions, ledger } = this.host;
    const cause = toPartitureError(thrown);
    if (this.host.history) this.#lastBody = this.#bodyText();
    this.#end(status);
    const error = amendError(cause, {
      flow: this.name,
      errorId: cause.errorId ?? this.host.newId(),
      step: cause.step ?? this.#stepAt('failed'),
    });
    sessions.closeAll(error);
    const said = `${error.message} The ledger had changed by then, or a transaction was in flight: that is not undone.`;
    this.#error = ledger.changed ? amendError(error, { ledgerChanged: true, message: said }) : error;
  }

  /** Closes the open turn and writes the checkpoint that goes with it. Gives nothing if the turn has to stay open. */
  take(): Taken | undefined {
    const { host } = this;
    const tree = this.#body instanceof ActorTree && !this.isDormant ? this.#body : undefined;
    const isYielding = tree !== undefined && (tree.isYielding || host.budget.isSpent);
    host.budget.renew();
    if (isYielding) host.environment.clock.defer(() => this.wake());
    tree?.timers.followClockBack(host.environment.clock.setBackMs);
    this.#handOverUncarried();
    if (this.crashes && !this.quarantine && !this.#isWorking()) this.crashes = undefined;
    // A responder that is only in the midst of a call is about to answer, which confirms it at no cost.
    const isBusy =
      this.status === 'running' && [...host.running.values()].every(({ subject }) => subject.for === 'call');
    if (!this.isUnstarted && !isBusy) host.sessions.confirm();
    const stored = hasEnded(this) ? undefined : this.#store(isYielding);
    if (!stored && !hasEnded(this)) return undefined;
    const nowMs = Math.floor(host.nowMs());
    const { readings } = host.environment;
    const row: FlowRow = merged(this.summary, {
      version: this.version,
      status: this.status,
      peers: [...host.peers],
      updatedAtMs: nowMs,
      revision: this.summary.revision + 1,
      trail: encodeTrail(this.#tracker.trail),
      wakeAtMs: this.#wakeAtMs(),
      retainFromMs: stored ? undefined : Math.max(nowMs, readings.leastNowMs, host.sessions.acceptedAt),
      waits: this.status === 'running' ? JSON.stringify(this.#waits()) : undefined,
      output: this.#output,
      error: this.#error && JSON.stringify(errorRecord(this.#error)),
      checkpoint: undefined,
    });
    this.summary = row;
    const history = host.history?.take(row, stored?.text ?? this.#lastBody);
    const turn = host.takeTurn();
    host.inspected?.turnEnded(turn.outgoing);
    if (stored) turn.blobs.push(...stored.blobs);
    if (row.wakeAtMs) turn.facts.push(...readings.noteTimer(nowMs));
    const error = this.#error === this.#reported ? undefined : (this.#reported = this.#error);
    return {
      flow: this,
      row: merged(row, { checkpoint: stored?.text }),
      turn,
      changes: this.#tracker.drain(),
      history,
      error,
    };
  }

  /** Takes it out of memory. What it has not committed is lost. */
  unload(reason: Error): void {
    this.#gone = true;
    this.quarantine?.end();
    this.#stopMachines();
    this.host.abandon(reason);
  }

  /** A transaction in flight goes to the node as soon as no running protocol of this flow sees it through. */
  #handOverUncarried(): void {
    const { ledger } = this.host;
    const body = this.#body;
    if (ledger.inFlight.length === 0 || (this.status === 'running' && 'tree' in body)) return;
    const carried = new Set(this.status === 'running' && body instanceof ActorTree ? body.carried() : []);
    for (const { tx } of ledger.inFlight) if (!carried.has(tx.id)) ledger.handOver(tx.id);
  }

  /** Whether code of the flow is under way, which a wait for a message, a time, an event or a transaction is not. */
  #isWorking(): boolean {
    const body = this.#body;
    if (this.isDormant || !(body instanceof ActorTree)) return false;
    return (
      body.isYielding || body.leaves().some((actor) => (this.host.running.get(actor)?.subject.for ?? 'call') === 'call')
    );
  }

  #rejected(thrown: unknown): void {
    if (!this.#gone && !hasEnded(this)) return this.fail(thrown);
    this.host.warn('An async action failed after its flow had ended or left memory.', toPartitureError(thrown));
  }

  /** Gives nothing if the flow cannot be stored. That fails it, unless it did not choose to stop here. */
  #store(isYielding: boolean): ReturnType<CheckpointWriter['write']> | undefined {
    const { sessions, ledger } = this.host;
    try {
      const body = this.#body instanceof ActorTree ? { tree: this.#body.store() } : this.#body;
      const { inFlight, changed } = ledger;
      const checkpoint: Checkpoint = {
        flow: this.name,
        version: this.version,
        body,
        sessions: sessions.store(),
        opened: sessions.opened,
        acceptedAt: sessions.acceptedAt || undefined,
        inFlight: inFlight.length > 0 ? inFlight : undefined,
        ledgerChanged: changed || undefined,
        selections: this.host.vaultAccess.selections.store(),
        crashes: this.crashes,
      };
      const written = this.#writer.write(checkpoint);
      this.#unstoredTurns = 0;
      return written;
    } catch (thrown) {
      if (isYielding && ++this.#unstoredTurns < MAX_UNSTORED_TURNS) return undefined;
      const { code, message } = toPartitureError(thrown);
      const place = message.replace(/^flow\.body\.tree\.root\S*?\.context\./, 'The variable ');
      this.fail(new PartitureError(code, `The flow cannot be stored while it waits. ${place}`));
      return undefined;
    }
  }

  #bodyText(): string | undefined {
    try {
      const body = this.#body instanceof ActorTree ? { tree: this.#body.store() } : this.#body;
      return CheckpointWriter.encode({ body }, 'flow');
    } catch {
      // What cannot be stored may be the very reason why it failed.
      return undefined;
    }
  }

  #wakeAtMs(): number | undefined {
    const body = this.#body;
    if (this.status !== 'running' || 'result' in body) return undefined;
    if (this.#resumeAtMs !== undefined || !(body instanceof ActorTree)) return this.#resumeAtMs ?? 0;
    const isBusy = body.isYielding || body.leaves().some((actor) => !this.host.running.get(actor)?.durable);
    return isBusy ? 0 : body.timers.nextDueMs();
  }

  /** When its next timer is due. */
  get dueAtMs(): number | undefined {
    return this.#body instanceof ActorTree ? this.#body.timers.nextDueMs() : undefined;
  }

  #waits(): Wait[] {
    const body = this.#body;
    if (!(body instanceof ActorTree)) {
      if (this.quarantine && 'tree' in body) return JSON.parse(this.summary.waits ?? '[]') as Wait[];
      const since = instant(this.summary.updatedAtMs);
      if (!('result' in body)) return [{ for: 'start', since }];
      return [{ for: 'message', peers: this.host.sessions.store().map(({ peer }) => peer.name), since }];
    }
    return [...this.host.running].slice(0, 32).map(([actor, { subject, sinceMs }]) => {
      const dueMs = body.timers.nextDueMs(actor);
      return merged(subject, {
        since: new Date(sinceMs).toISOString(),
        until: dueMs === undefined || dueMs > 2.5e14 ? undefined : new Date(dueMs).toISOString(),
      });
    });
  }

  #stepAt(status: 'current' | 'failed'): string | undefined {
    return (
      pathAt(this.#tracker.trail, status)
        .filter((name) => !isActorStep(name))
        .join('/') || undefined
    );
  }

  #done(output: unknown): void {
    this.#stopMachines();
    this.#body = { result: { output } };
    this.#resumeAtMs = undefined;
    this.status = 'running';
    this.host.sessions.closeAll();
    this.#finishIfConfirmed();
    this.touch();
  }

  /** A flow that only sent something must still learn whether anyone was there to take it. */
  #finishIfConfirmed(): void {
    const { sessions } = this.host;
    if (this.status !== 'running' || !('result' in this.#body)) return;
    try {
      const refusal = sessions.unheardRefusal();
      if (refusal) throw refusal;
      if (sessions.store().length > 0) return;
      this.#output = CheckpointWriter.encode(
        this.#body.result.output,
        'The output of the flow',
        this.host.shared.labels,
      );
    } catch (thrown) {
      return this.fail(thrown);
    }
    this.#error = undefined;
    this.#end('completed');
  }

  #end(status: FlowStatus): void {
    this.status = status;
    this.quarantine?.end();
    this.#stopMachines();
    this.#tracker.finish(status === 'completed' ? 'done' : 'failed');
    this.#handOverUncarried();
    this.touch();
  }

  #stopMachines(): void {
    this.host.stopEffects();
    if (this.#body instanceof ActorTree) this.#body.stop();
  }
}
