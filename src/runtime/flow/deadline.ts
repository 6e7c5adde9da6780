import { LONGEST_DEADLINE_MS } from '../../base/deadline.js';
import { FlowError, type PartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import type { DeadlineHost, LedgerHost, RunningEffect, Stage } from '../../machines/host.js';
import type { Definition } from '../../strategies/definition.js';
import { isBuiltIn } from '../registry.js';
import type { FlowOrigin } from '../rows.js';
import type { SessionState } from '../sessions/sessions.js';
import type { ActorTree } from '../xstate/actor-tree.js';
import type { OpenTurn } from './open-turn.js';
import { isWorking, waitsFor, type Effects } from './waits.js';

/** A transaction that is not in flight, as far as time matters to it. */
interface Pending {
  readonly id: string;
  readonly closesAtMs?: number;
  readonly stage: Stage;
}

/** What a checkpoint holds of a flow's deadlines. */
export interface StoredDeadlines {
  /** The flow's own deadline. */
  readonly atMs?: number;
  /** For a responder: the deadline of the flow that opened its session. */
  readonly openerAtMs?: number;
  /** The transaction that it signed or was offered last, until that is recorded or given up. */
  readonly pending?: Pending;
  /** Until when a responder that has accepted a transaction waits on to hear that it went in flight in time. */
  readonly listensUntilMs?: number;
  /** Until when its handlers may run, once its machines have been told that the deadline has passed. */
  readonly cleansUpUntilMs?: number;
}

interface DeadlinesOwner {
  readonly environment: { readonly responderDeadlineMs?: number };
  readonly running: Effects;
  readonly sessions: { store(): readonly SessionState[] };
  readonly ledger: Pick<LedgerHost, 'transactions'> & { readonly changed: boolean };
  readonly services: { readonly me: { readonly name: string } };
  readonly settleAfterMs: number;
  readonly turn: OpenTurn;
  nowMs(): number;
  /** Has what the flow has done so far committed. */
  committed(): Promise<void>;
}

/** Something that runs out: a protocol's wait if it has `tell`, and otherwise the whole flow. */
interface Expiry {
  readonly atMs: number;
  readonly tx?: Pending;
  readonly tell?: (error: PartitureError) => void;
}

const DEADLINE_PASSED = 'DEADLINE_PASSED';

function pendingOf({ id, timeWindow }: Transaction, stage: Stage): Pending {
  return { id, stage, closesAtMs: timeWindow?.until === undefined ? undefined : Date.parse(timeWindow.until) };
}

/**
 * Ends a flow whose deadline passes, or whose transaction's time window closes, before that transaction is in flight.
 * A protocol that waits for peers is told, and fails as it would for a peer's error, so that handlers run and other
 * entries go on. A flow that waits for anything else fails as a whole. None does while it carries a transaction.
 */
export class Deadlines implements DeadlineHost {
  readonly #owner: DeadlinesOwner;
  readonly #state: { -readonly [Key in keyof StoredDeadlines]: StoredDeadlines[Key] };

  constructor(owner: DeadlinesOwner, stored: StoredDeadlines | undefined) {
    this.#owner = owner;
    this.#state = { ...stored };
  }

  /** Sets the deadline of a flow that starts now, unless its caller has set one. Gives an error if that has passed. */
  start({ name, deadline }: Definition, origin: FlowOrigin): PartitureError | undefined {
    const { responderDeadlineMs } = this.#owner.environment;
    const lengthMs = deadline ?? (origin === 'peer' && !isBuiltIn(name) ? responderDeadlineMs : undefined) ?? Infinity;
    if (lengthMs < Infinity) this.#state.atMs ??= Math.ceil(this.#owner.nowMs() + lengthMs);
    const { atMs = Infinity } = this.#state;
    return atMs <= this.#owner.nowMs() ? this.#giveUp({ atMs }) : undefined;
  }

  /** Takes over what is left of the deadline of the flow that opened a responder's session. */
  inherit(leftMs: number | undefined): void {
    if (leftMs !== undefined) this.#state.openerAtMs = Math.ceil(this.#owner.nowMs() + leftMs);
  }

  requireTime(tx: Transaction): void {
    if (!this.#hasDeadline && tx.timeWindow === undefined) return;
    const expiry = this.#expiryOf(pendingOf(tx, 'open'));
    if (expiry.atMs <= this.#owner.nowMs()) throw this.#giveUp(expiry);
  }

  follow(tx: Transaction, stage: Stage): void {
    if (stage === 'over' && tx.id !== this.#state.pending?.id) return;
    const matters = stage !== 'over' && (this.#hasDeadline || tx.timeWindow?.until !== undefined);
    this.#state.pending = matters ? pendingOf(tx, stage) : undefined;
  }

  /**
   * Sees each event of the flow's actors, to notice that the pending transaction is over. After an error, or a timeout
   * on the protocol that has it, the flow may live on for something else, which the old time window must not end.
   */
  eventSent({ type, output }: { type: string; output?: unknown }, tree: ActorTree | undefined): void {
    const id = this.#state.pending?.id;
    if (id === undefined) return;
    const isInProtocol = (): boolean => this.#undecided().some(({ tx }) => tx.id === id) || carries(tree);
    const isFinal = output instanceof SignedTransaction && output.id === id && output.notarySignature !== undefined;
    if (isFinal || type.startsWith('xstate.error.actor.') || (type.startsWith('xstate.after.') && isInProtocol()))
      this.#state.pending = undefined;
  }

  /** When `enforce` next has something to do. Without `tree`, the flow's machines are done, and it waits for a peer. */
  dueAtMs(tree: ActorTree | undefined): number | undefined {
    const first = Math.min(...this.#expiries(tree).map((expiry) => this.#endOf(expiry)));
    return first < Infinity ? Math.max(first, 1) : undefined;
  }

  /** Does what is due. Gives the error with which the whole flow must fail, if it must. */
  enforce(tree: ActorTree | undefined): PartitureError | undefined {
    const nowMs = this.#owner.nowMs();
    if ((this.dueAtMs(tree) ?? Infinity) > nowMs) return undefined;
    this.#forgetRecorded(this.#owner.turn);
    const expiry = this.#expiries(tree).find((each) => this.#endOf(each) <= nowMs);
    if (!expiry) return undefined;
    if (expiry.tx?.stage === 'accepted' && (this.#state.listensUntilMs ?? 0) < expiry.atMs)
      this.#listenOn(expiry.tx.id);
    else if (!expiry.tell) return this.#giveUp(expiry);
    // Events that are kept back may yet move the protocol on.
    else if (!tree?.isYielding) expiry.tell(this.#giveUp(expiry));
    return undefined;
  }

  /** Tells the responders that this turn starts how long they have. A length of time does not depend on their clocks. */
  endTurn(): void {
    const { atMs, pending } = this.#state;
    if (atMs === undefined && !pending) return;
    const { turn } = this.#owner;
    this.#forgetRecorded(turn);
    const leftMs = Math.ceil((atMs ?? 0) - this.#owner.nowMs());
    // A session that opens as a transaction is recorded brings it to an observer, who must take it however late.
    if (leftMs <= 0 || leftMs > LONGEST_DEADLINE_MS || turn.transactions.length > 0) return;
    for (const { header } of turn.outgoing) if (header.flow !== undefined) header.deadlineMs = leftMs;
  }

  store(): StoredDeadlines | undefined {
    return Object.values(this.#state).some((value) => value !== undefined) ? { ...this.#state } : undefined;
  }

  get #hasDeadline(): boolean {
    return this.#state.atMs !== undefined || this.#state.openerAtMs !== undefined;
  }

  /** The opener's deadline holds only while its session does: a responder may go on long after that has ended well. */
  get #openerAtMs(): number {
    const { openerAtMs } = this.#state;
    const [session] = openerAtMs === undefined ? [] : this.#owner.sessions.store();
    if (openerAtMs === undefined || !session || session.protocol || session.ending === 'ended') return Infinity;
    if (session.ending?.code !== DEADLINE_PASSED) return openerAtMs;
    // The opener's word counts, since a node that was down when the session opened has started to count late.
    return (this.#state.openerAtMs = Math.min(openerAtMs, Math.floor(this.#owner.nowMs())));
  }

  /** Gives a responder more time for a transaction that it has accepted, and all the time it needs if that is final. */
  #listenOn(id: string): void {
    const owner = this.#owner;
    // The time counts from now, since a node that was down has yet to get what was sent to it meanwhile.
    this.#state.listensUntilMs = Math.ceil(owner.nowMs() + owner.settleAfterMs);
    // Another participant may have delivered it since the protocol last looked. If this read fails, the flow gives up.
    const spare = async (found: ReadonlyMap<string, unknown>): Promise<void> => {
      if (!found.has(id)) return;
      this.#state.pending = { id, stage: 'final' };
      await owner.committed();
    };
    owner.ledger.transactions([id]).then(spare, () => undefined);
  }

  #undecided(): NonNullable<RunningEffect['undecided']>[] {
    return [...this.#owner.running.values()].flatMap(({ undecided }) => undecided ?? []);
  }

  #forgetRecorded({ transactions }: OpenTurn): void {
    if (transactions.some(({ id }) => id === this.#state.pending?.id)) this.#state.pending = undefined;
  }

  #expiryOf(tx: Pending | undefined): Expiry {
    return { tx, atMs: Math.min(this.#state.atMs ?? Infinity, this.#openerAtMs, tx?.closesAtMs ?? Infinity) };
  }

  #expiries(tree: ActorTree | undefined): Expiry[] {
    const { pending } = this.#state;
    if (pending?.stage === 'final') return [];
    const undecided = this.#undecided();
    if (undecided.length > 0)
      return undecided.flatMap(({ tx, stage, fail }) =>
        this.#hasDeadline || tx.timeWindow ? { ...this.#expiryOf(pendingOf(tx, stage)), tell: fail } : [],
      );
    if ((!this.#hasDeadline && !pending) || carries(tree)) return [];
    if (!tree) return [{ atMs: this.#state.atMs ?? Infinity }];
    const { running, ledger } = this.#owner;
    if (pending || !ledger.changed) return [this.#expiryOf(pending)];
    // What follows a transaction, such as booking it elsewhere, must not be cut short. Nor may a peer decide that.
    if (isWorking(tree, running) || waitsFor('time', running)) return [];
    return [waitsFor('message', running) ? this.#expiryOf(undefined) : { atMs: this.#state.atMs ?? Infinity }];
  }

  /** When an expiry takes effect, with the time that the flow has been given beyond it. */
  #endOf({ atMs, tx, tell }: Expiry): number {
    const { listensUntilMs = 0, cleansUpUntilMs = 0 } = this.#state;
    return Math.max(atMs, tx?.stage === 'accepted' ? listensUntilMs : 0, tell ? 0 : cleansUpUntilMs);
  }

  #giveUp({ atMs, tx }: Expiry): FlowError {
    const [me, at] = [this.#owner.services.me.name, instant(atMs)];
    const accepted =
      tx?.stage === 'accepted' && `${me} had accepted it, and will still record it if it went in flight in time.`;
    if (tx?.closesAtMs === atMs) {
      const what = `The time window of transaction ${tx.id} closed at ${at}, by the clock of ${me}.`;
      const message = `${what} ${accepted || 'Build it again with a later one.'}`;
      return new FlowError(message, { code: 'TIME_WINDOW_CLOSED', details: { txId: tx.id } });
    }
    this.#state.cleansUpUntilMs ??= Math.ceil(this.#owner.nowMs() + this.#owner.settleAfterMs);
    const what = `The flow's deadline passed on ${me} at ${at}${tx ? `, before transaction ${tx.id} was in flight there` : ''}.`;
    const message = `${what} ${accepted || 'Start it again, with a later deadline if it needs one.'}`;
    return new FlowError(message, { code: DEADLINE_PASSED, details: { deadline: at } });
  }
}

function carries(tree: ActorTree | undefined): boolean {
  return tree?.carried().some((id) => id !== undefined) ?? false;
}
