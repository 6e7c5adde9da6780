import { amendError, errorFromRecord, toPartitureError, type ErrorRecord } from '../base/errors.js';
import type { PartitureError } from '../base/errors.js';
import { merged } from '../base/merged.js';
import type { PublicKey } from '../ledger/keys/keys.js';
import type { Party } from '../ledger/keys/party.js';
import { HoldError, isStorageFault } from '../machines/hold.js';
import { ProgressTracker } from '../machines/progress/tracker.js';
import { decodeTrail, pathAt, isActorStep } from '../machines/progress/trail.js';
import type { Body, Checkpoint, CrashRecord } from './checkpoint/checkpoint.js';
import { fitted, notInstalled } from './checkpoint/upgrade.js';
import type { LoadedBlobs } from './checkpoint/blobs.js';
import { errorRecord } from './checkpoint/stored-error.js';
import { CheckpointWriter } from './checkpoint/writer.js';
import type { NodeResources } from './environment.js';
import { Checkpointer, postMortemOf, type WrittenCheckpoint } from './flow/checkpointer.js';
import { Quarantine } from './flow/quarantine.js';
import { nextAttempt } from './flow/schedule-retry.js';
import { nextSummary } from './flow/summary.js';
import * as waits from './flow/waits.js';
import { Host } from './host.js';
import { isBuiltIn } from './registry.js';
import { hasEnded, type FlowStatus, type FlowSummary, type ScheduleRow } from './rows.js';
import { messageKey, type Envelope } from './sessions/wire.js';
import type { Turn } from './turn.js';
import { ActorTree } from './xstate/actor-tree.js';

/** How long a flow keeps away from a database that failed one of its reads. */
const PAUSE_MS = 1_000;

/**
 * A flow in memory, from its start or its loading to its end. Messages, events and commands go in, and `takeTurn` gives
 * what came of them. Its machines run only once it is activated; until then it can still take messages in.
 */
export class LiveFlow {
  readonly id: string;
  readonly name: string;
  version: number;
  status: FlowStatus;
  /** Its row as of the last turn that was taken, without the checkpoint. */
  summary: FlowSummary;
  /** Present while it runs under suspicion of having ended the process. */
  crashes: CrashRecord | undefined;
  /** The schedule that started it, if that has it tried again after a failure. */
  schedule: ScheduleRow | undefined;
  readonly quarantine = new Quarantine();
  private readonly host: Host;
  readonly #tracker: ProgressTracker;
  /** How far the clock is behind what it said at the flow's last commit before it was loaded. */
  readonly #setBackMs: number;
  readonly #checkpointer: Checkpointer;
  readonly #onTouch: (flow: LiveFlow) => void;
  #body: Body | ActorTree;
  #error: PartitureError | undefined;
  #reported: PartitureError | undefined;
  #output: string | undefined;
  /** Its machines as they stood when it failed, for its history. */
  #postMortem: string | undefined;
  /** Set when its machines must be loaded afresh, and when. */
  #resumeAtMs: number | undefined;
  #gone = false;

  constructor(
    resources: NodeResources,
    summary: FlowSummary,
    stored: { checkpoint: Checkpoint; blobs?: LoadedBlobs },
    onTouch: (flow: LiveFlow) => void,
  ) {
    ({ id: this.id, name: this.name, version: this.version, status: this.status } = summary);
    this.summary = summary;
    ({ crashes: this.crashes, schedule: this.schedule } = stored.checkpoint);
    this.#setBackMs = summary.updatedAtMs - resources.environment.clock.now();
    this.#onTouch = onTouch;
    this.#body = stored.checkpoint.body;
    this.#error = this.#reported =
      summary.error === undefined ? undefined : errorFromRecord(JSON.parse(summary.error) as ErrorRecord);
    this.host = new Host(this, resources, stored.checkpoint, summary.peers);
    this.#checkpointer = new Checkpointer(this.host, stored.blobs);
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
    return waits.waitsFor('message', this.host.running);
  }

  /** When its next timer or its deadline is due. */
  get dueAtMs(): number | undefined {
    const tree = this.#runningTree;
    return tree && waits.earlier(tree.timers.nextDueMs(), this.host.deadlines.dueAtMs(tree));
  }

  /** Why it is held, failed or was killed. Unlike the record in its row, this still has its class and its cause. */
  get error(): PartitureError | undefined {
    return this.#error;
  }

  /** Whether a turn has been taken from it that is not known to be committed yet. */
  get isCommitting(): boolean {
    return this.host.isCommitting;
  }

  /** Its machines, unless it is dormant. */
  get #runningTree(): ActorTree | undefined {
    return this.#body instanceof ActorTree && !this.isDormant ? this.#body : undefined;
  }

  /** Notes that it has something to commit. */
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
      const found = 'tree' in body ? fitted(registry, this, body.tree, this.#tracker.trail) : undefined;
      const definition = found?.definition ?? registry.find(this.name, this.version) ?? registry.latest(this.name);
      if (!definition) throw notInstalled(this.name, this.version);
      this.version = definition.version;
      const lateness = 'start' in body && this.host.deadlines.start(definition, this.summary.origin);
      if (lateness) return this.fail(lateness);
      const listeners = {
        changed: () => this.touch(),
        eventSent: (event: { type: string }) => {
          this.host.vaultAccess.selections.eventSent();
          this.host.sessions.eventSent(event);
          this.host.deadlines.eventSent(event, this.#runningTree);
        },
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

  /** Gives its machines what is due: timers, and the events that they yielded before. Then holds it to its deadline. */
  wake(): void {
    if (this.#gone) return;
    const tree = this.#runningTree;
    if (tree?.timers.followClockBack(this.host.environment.clock.setBackMs)) this.touch();
    tree?.wake();
    if (tree && (tree.isYielding || this.#checkpointer.isBehind)) this.touch();
    const isWaiting = this.#runningTree !== undefined || (this.status === 'running' && 'result' in this.#body);
    const lateness = isWaiting && this.host.deadlines.enforce(this.#runningTree);
    if (lateness) this.fail(lateness);
  }

  /** Whether a message on this session is for it. It may have ended the session, or handed it over. */
  hasSession(id: string): boolean {
    return this.host.sessions.has(id);
  }

  /** Takes in a peer's message, and says whether it did. One that follows a gap is not taken. */
  deliver(from: PublicKey, envelope: Envelope): boolean {
    const isKeptWaiting = this.#runningTree?.isYielding ?? true;
    const taken = hasEnded(this) || this.host.sessions.deliver(from, envelope, isKeptWaiting);
    if (taken) this.host.turn.receipts.push({ peer: from, key: messageKey(envelope.header) });
    this.#runningTree?.poll();
    this.#finishIfConfirmed();
    return taken;
  }

  /** Ends the sessions with a peer that has lost its data, unless they began after that. */
  forgottenBy(peer: PublicKey, epoch: string): void {
    this.host.sessions.forgottenBy(peer, epoch);
    this.#runningTree?.poll();
    this.#finishIfConfirmed();
  }

  /** Notes that it comes from an old copy of the database, so that its peers may be far ahead of it. */
  startSessionsAnew(epoch: string): void {
    this.host.sessions.startAnew(this.host.services.me.name, epoch);
    this.#finishIfConfirmed();
  }

  /** Gives a new responder the message that opened its session. */
  openedBy(peer: Party, opening: Envelope): void {
    this.host.met(peer);
    if (!isBuiltIn(this.name)) this.host.deadlines.inherit(opening.header.deadlineMs);
    this.deliver(peer.key, opening);
  }

  /** Notes that a state's schedule started this flow, so that its first commit deletes that schedule. */
  scheduledBy(schedule: ScheduleRow): void {
    this.host.turn.firedSchedules.push(schedule.ref);
    if (schedule.retry) this.schedule = schedule;
  }

  /** Gives a caller's event to the step or the machine that waits for it, and throws if none does. */
  accept(event: { type: string }): void {
    const { history, running } = this.host;
    const give = (): void => {
      const tree = this.#runningTree;
      if (!tree) throw waits.notWaitingFor(event, this.status);
      waits.giveEvent(event, tree, running);
    };
    try {
      if (history) history.event(event.type, give);
      else give();
    } catch (thrown) {
      // A guard of a plain machine may throw anything.
      throw toPartitureError(thrown);
    }
  }

  /** Takes an effect's error upon the node if it is no fault of the flow, and says whether it did. */
  admit(error: unknown): boolean {
    if (error instanceof HoldError) this.hold(error);
    else if (isStorageFault(error)) this.#resumeAtMs = Math.ceil(this.host.nowMs()) + PAUSE_MS;
    else return false;
    this.touch();
    return true;
  }

  /** Stops it where it is, until it is released or killed. */
  hold(error: PartitureError): void {
    if (this.status !== 'running') return;
    this.status = 'held';
    this.quarantine.end();
    this.#error = this.#located(error, 'current');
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
    if (this.host.history) this.#postMortem = postMortemOf(this.#body);
    this.#end(status);
    const error = this.#located(cause, 'failed');
    sessions.closeAll(error);
    const said = `${error.message} The ledger had changed by then, or a transaction was in flight: that is not undone.`;
    this.#error = ledger.changed ? amendError(error, { ledgerChanged: true, message: said }) : error;
    // Another attempt could repeat a transaction of this one.
    if (this.schedule && status === 'failed' && !ledger.changed)
      this.host.turn.retriedSchedules.push(nextAttempt(this.schedule, this.host.nowMs()));
  }

  /** Ends a responder that was never activated, and tells its peer why. */
  refuse(refusal: PartitureError): void {
    refusal.errorId = this.host.newId();
    this.host.sessions.refuse(refusal);
    this.fail(refusal);
  }

  /** Closes the open turn and writes the checkpoint that goes with it. Gives nothing if the turn has to stay open. */
  takeTurn(): Turn | undefined {
    const { host } = this;
    const isYielding = this.#renewBudget();
    this.#beforeCheckpoint();
    const written = hasEnded(this) ? undefined : this.#writeCheckpoint(isYielding);
    if (!written && !hasEnded(this)) return undefined;
    const summary = (this.summary = this.#nextSummary());
    const history = host.history?.take(summary, written?.text ?? this.#postMortem);
    const open = host.closeTurn();
    host.inspected?.turnEnded(open.outgoing);
    if (written) open.blobs.push(...written.blobs);
    if (summary.wakeAtMs) open.facts.push(...host.environment.readings.noteTimer(summary.updatedAtMs));
    const error = this.#error === this.#reported ? undefined : (this.#reported = this.#error);
    const flow = merged(summary, { checkpoint: written?.text });
    return open.toTurn({ flow, history, progress: this.#tracker.drain(), error });
  }

  /** Tells it that the turn that was taken last is durable. */
  turnCommitted(): void {
    this.host.turnCommitted();
  }

  /** Resolves once all that it has done so far is committed, and rejects if it leaves memory first. */
  durable(): Promise<void> {
    return this.host.durable();
  }

  /** Takes it out of memory. What it has not committed is lost. */
  unload(reason: Error): void {
    this.#gone = true;
    this.quarantine.end();
    this.#stopMachines();
    this.host.abandon(reason);
  }

  /** Starts the budget of the next turn, and says whether the machines have work left that they yielded. */
  #renewBudget(): boolean {
    const { budget, environment } = this.host;
    const tree = this.#runningTree;
    const isYielding = tree !== undefined && (tree.isYielding || budget.isSpent);
    budget.renew();
    if (isYielding) environment.clock.defer(() => this.wake());
    return isYielding;
  }

  /** Does what can be decided only once the machines have come to rest. */
  #beforeCheckpoint(): void {
    const { environment, running, sessions } = this.host;
    const tree = this.#runningTree;
    tree?.timers.followClockBack(environment.clock.setBackMs);
    this.#handOverUncarried();
    this.host.deadlines.endTurn();
    if (this.crashes && !this.quarantine.isActive && !(tree && waits.isWorking(tree, running)))
      this.crashes = undefined;
    // A responder that is only in the midst of a call is about to answer, which confirms it at no cost.
    const isAboutToAnswer = this.status === 'running' && waits.waitsOnlyForCalls(running);
    if (!this.isUnstarted && !isAboutToAnswer) sessions.confirm();
  }

  /** A transaction in flight goes to the node as soon as no running protocol of this flow sees it through. */
  #handOverUncarried(): void {
    const { ledger } = this.host;
    const body = this.#body;
    if (ledger.inFlight.length === 0 || (this.status === 'running' && 'tree' in body)) return;
    const carried = new Set(this.status === 'running' && body instanceof ActorTree ? body.carried() : []);
    for (const { tx } of ledger.inFlight) if (!carried.has(tx.id)) ledger.handOver(tx.id);
  }

  #rejected(thrown: unknown): void {
    if (!this.#gone && !hasEnded(this)) return this.fail(thrown);
    this.host.warn('An async action failed after its flow had ended or left memory.', toPartitureError(thrown));
  }

  #writeCheckpoint(isYielding: boolean): WrittenCheckpoint | undefined {
    try {
      return this.#checkpointer.write(this, this.#body, isYielding);
    } catch (thrown) {
      this.fail(thrown);
      return undefined;
    }
  }

  #nextSummary(): FlowSummary {
    const state = {
      version: this.version,
      status: this.status,
      output: this.#output,
      error: this.#error && JSON.stringify(errorRecord(this.#error)),
      body: this.#body,
      trail: this.#tracker.trail,
      resumeAtMs: this.#resumeAtMs,
      isQuarantined: this.quarantine.isActive,
    };
    return nextSummary(this.summary, state, this.host);
  }

  /** Adds to an error where it happened: in this flow, at the step that has this status. */
  #located(error: PartitureError, status: 'current' | 'failed'): PartitureError {
    const path = pathAt(this.#tracker.trail, status).filter((name) => !isActorStep(name));
    return amendError(error, {
      flow: this.name,
      errorId: error.errorId ?? this.host.newId(),
      step: error.step ?? (path.join('/') || undefined),
    });
  }

  #done(output: unknown): void {
    this.#stopMachines();
    this.#body = { result: { output } };
    this.#resumeAtMs = undefined;
    this.status = 'running';
    this.#handOverUncarried();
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
        this.host.resources.labels,
      );
    } catch (thrown) {
      return this.fail(thrown);
    }
    this.#error = undefined;
    this.#end('completed');
  }

  #end(status: FlowStatus): void {
    this.status = status;
    this.quarantine.end();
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
