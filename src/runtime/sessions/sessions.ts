import { PartitureError, toPartitureError } from '../../base/errors.js';
import { bytesAbove, canonicalJson } from '../../base/json.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { limitExceeded, type Limits } from '../../base/limits.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Agreement, SessionHost } from '../../machines/host.js';
import { checkSession, type Protocol, type Session } from '../../machines/session.js';
import type { HistoryRecorder } from '../history/recorder.js';
import { encodeSignal, messageKey, type Envelope, type Header, type Signal } from './wire.js';
import type { InspectedFlow } from '../inspected-flow.js';
import { addMessage, excessOf, hasAmpleRoom, returnMessage, takeMessage, type Inbox } from './inbox.js';
import { endingError, errorFor, sessionForgotten } from './peer-errors.js';
import type { OpenTurn } from '../flow/open-turn.js';
import { sha256 } from '../../base/platform.js';

/** How long a full inbox may hold up a sender that cannot pause one session alone, and so holds up its others too. */
const UNPAUSABLE_PATIENCE_MS = 10_000;

const INTRODUCTION_CHARACTERS = 4_096;

/** One side of a session, as a checkpoint holds it. */
export interface SessionState extends Inbox {
  readonly id: string;
  readonly peer: Party;
  /** Present on the side that opened it. */
  protocol?: Protocol;
  /** On the other side: the role that it was opened for. */
  role?: string;
  /** On a session that was opened for a role: a transaction has been sent. */
  offered?: true;
  openedAt?: number;
  sent: number;
  received: number;
  /** Since when the peer has been told to pause. */
  pausedAtMs?: number;
  peerVersion?: number;
  peerEpoch?: string;
  agreement?: Agreement;
  /** See {@link SessionHost.introductionOf}. */
  introduction?: readonly string[];
  /** Why nothing more will come. */
  ending?: PartitureError | 'ended';
  /** The peer started no responder, and the flow has not been told yet. */
  refused?: true;
  /** The flow has waited while the peer said nothing. If it ends all the same, it has given up on that peer. */
  waited?: true;
  /** We have ended our side, and wait only to hear that the peer started a responder. */
  closed?: true;
}

export interface SessionsOwner {
  readonly id: string;
  readonly limits: Limits;
  readonly version: number;
  readonly healing: { readonly epoch: string | undefined };
  readonly turn: OpenTurn;
  readonly history: HistoryRecorder | undefined;
  readonly inspected: InspectedFlow | undefined;
  nowMs(): number;
  newId(): string;
  met(peer: Party): void;
}

/** Most sessions end normally and nobody asks why, so that error is made only on demand. */
function errorOf({ ending, peer }: SessionState): PartitureError | undefined {
  return ending === 'ended' ? endingError(peer, undefined) : ending;
}

/** Whether we have opened the session, and have heard nothing on it. */
function isUnconfirmed({ sent, received, ending }: SessionState): boolean {
  return sent > 0 && received === 0 && !ending;
}

/** Whether an event ends a delay of a machine, such as a step's timeout, or a wait for a transaction that never came. */
function isTimeout({ type, error }: { type: string; error?: unknown }): boolean {
  if (type.startsWith('xstate.error.actor.')) return toPartitureError(error).code === 'COMMIT_TIMEOUT';
  return type.startsWith('xstate.after.');
}

/**
 * A delivery may start a new responder, which gets the introduction and then the transaction. The handler of a role would
 * wait in vain for anything else that was said before the transaction, so that responder then gets no role.
 */
function forgetRole(state: SessionState): void {
  if (state.protocol?.role === undefined || state.offered) return;
  state.protocol = { name: state.protocol.name, version: state.protocol.version };
  state.introduction = undefined;
}

function busy({ peer }: Session): PartitureError {
  return new PartitureError(
    'SESSION_BUSY',
    `The session with ${peer.name} is waited on twice at once. Open a second session.`,
  );
}

/** The sessions of one flow: ordered, deduplicated, and ended exactly once on each side. */
export class Sessions implements SessionHost {
  readonly #owner: SessionsOwner;
  readonly #states: Map<string, SessionState>;
  readonly #watchers = new Map<string, () => void>();
  opened: number;
  readonly acceptedAt: number;

  constructor(
    owner: SessionsOwner,
    stored: { sessions?: readonly SessionState[]; opened?: number; acceptedAt?: number },
  ) {
    this.#owner = owner;
    this.#states = new Map(stored.sessions?.map((state) => [state.id, state]));
    this.opened = stored.opened ?? 0;
    this.acceptedAt = stored.acceptedAt ?? 0;
  }

  open(peer: Party, { name, version, role }: Protocol): Session {
    const id = `${this.#owner.id}.${++this.opened}`;
    this.#states.set(id, { id, peer, protocol: { name, version, role }, sent: 0, received: 0 });
    this.#owner.met(peer);
    return Object.freeze({ id, peer });
  }

  send(session: Session, payload: unknown, isOfApp = false): void {
    const { nesting, messageBytes } = this.#owner.limits;
    const text = canonicalJson(payload, 'payload', nesting);
    const bytes = bytesAbove(text, messageBytes);
    if (bytes) throw limitExceeded('messageBytes', messageBytes, `The payload has ${bytes} bytes`);
    const state = this.#live(session);
    if (!state || state.ending) return;
    if (isOfApp && state.protocol && state.sent === (state.introduction?.length ?? 0)) {
      const introduction = [...(state.introduction ?? []), text];
      state.introduction = introduction.join().length <= INTRODUCTION_CHARACTERS ? introduction : undefined;
    }
    this.#emit(state, text);
    if (state.sent !== state.introduction?.length) forgetRole(state);
  }

  offering(session: Session): void {
    const state = this.#live(session);
    if (state?.protocol?.role !== undefined) state.offered = true;
  }

  roleOf(session: Session): string | undefined {
    return this.#states.get(session.id)?.role;
  }

  putBack(session: Session, payload: unknown): void {
    const state = this.#live(session);
    if (state) returnMessage(state, canonicalJson(payload, 'payload', this.#owner.limits.nesting));
  }

  introductionOf(session: Session): readonly string[] | undefined {
    return this.#states.get(session.id)?.introduction;
  }

  requireOpen(session: Session): void {
    const error = this.ending(session);
    if (error) throw error;
  }

  isReady(session: Session): boolean {
    const state = this.#live(session);
    return !state || state.ending !== undefined || state.inbox !== undefined;
  }

  ending(session: Session): PartitureError | undefined {
    const state = this.#live(session);
    if (state) state.refused = undefined;
    if (state) return errorOf(state);
    return new PartitureError(
      'SESSION_CLOSED',
      `The session with ${session.peer.name} is closed, or is not of this flow.`,
    );
  }

  failure(session: Session): PartitureError | undefined {
    return this.#live(session)?.inbox ? undefined : this.ending(session);
  }

  take(session: Session): string {
    const state = this.#live(session);
    const text = state && takeMessage(state);
    if (!state || text === undefined) throw this.ending(session) ?? new Error('Nothing has come on the session.');
    if (hasAmpleRoom(state, this.#owner.limits)) this.#resume(state);
    return text;
  }

  peerVersion(session: Session): number | undefined {
    return this.#states.get(session.id)?.peerVersion;
  }

  peerEpoch(session: Session): string | undefined {
    return this.#states.get(session.id)?.peerEpoch;
  }

  watch(sessions: readonly Session[], onChange: () => void): () => void {
    const ids = sessions.map(({ id }) => id);
    const twice = sessions.find(({ id }, index) => this.#watchers.has(id) || ids.indexOf(id) < index);
    if (twice) throw busy(twice);
    for (const session of sessions) {
      this.#startPeer(session);
      this.#watchers.set(session.id, onChange);
    }
    return () => ids.forEach((id) => this.#watchers.delete(id));
  }

  listen(session: Session): void {
    if (this.#watchers.has(checkSession(session).id)) throw busy(session);
    const state = this.#startPeer(session);
    if (state?.received === 0) state.waited = true;
  }

  peek(session: Session): string | undefined {
    return this.#live(session)?.inbox?.[0]?.text;
  }

  close(session: Pick<Session, 'id'>, error?: PartitureError): void {
    const state = this.#states.get(session.id);
    if (!state || (state.closed && !error)) return;
    const started = !state.protocol || state.sent > 0;
    // An opener that has ended still waits to hear that its responder was started.
    const isAwaited = !state.ending || state.sent === 0;
    if (started && isAwaited && !state.closed) this.#end(state, error);
    this.#resume(state);
    if (!error && (isUnconfirmed(state) || (state.refused && !state.waited)))
      Object.assign(state, { closed: true, inbox: undefined, agreement: undefined });
    else this.#states.delete(state.id);
    this.#watchers.get(state.id)?.();
  }

  has(id: string): boolean {
    return this.#states.has(id);
  }

  /** Gives a session up without ending it, for another flow of this node to go on with. */
  detach(session: Session): SessionState | undefined {
    const state = this.#live(session);
    if (state) this.#states.delete(state.id);
    return state;
  }

  protocolOf(session: Session): Protocol | undefined {
    return this.#states.get(session.id)?.protocol;
  }

  agreement(session: Session): Agreement | undefined {
    return this.#states.get(session.id)?.agreement;
  }

  setAgreement(session: Session, agreement: Agreement | undefined): void {
    const state = this.#live(session);
    if (state) state.agreement = agreement;
  }

  /**
   * Takes a message in, and says whether it may be acknowledged. One that follows a gap may not, nor may one that finds
   * the inbox full: both will come again. `isKeptWaiting` says that the node keeps the flow from emptying its inbox.
   */
  deliver(from: PublicKey, envelope: Envelope, isKeptWaiting: boolean): boolean {
    const { header } = envelope;
    const state = this.#states.get(header.session);
    if (state?.peer.key !== from || state.ending || header.seq < state.received) return true;
    if (header.seq > state.received) return false;
    const payload = state.closed ? undefined : envelope.payload;
    const { limits } = this.#owner;
    const excess = payload === undefined ? undefined : excessOf(state, payload, limits);
    if (excess && excess.limit !== 'messageBytes' && this.#pause(state, header, isKeptWaiting)) return false;
    this.#owner.history?.received(from, envelope);
    this.#owner.inspected?.received(from, envelope);
    if (state.received === 0 && !state.protocol) state.role = header.role;
    if (state.received++ === 0) Object.assign(state, { peerVersion: header.version, peerEpoch: header.epoch });
    if (excess) this.#cutOff(state, limitExceeded(excess.limit, limits[excess.limit], excess.what));
    else if (payload !== undefined) addMessage(state, payload);
    // A responder that only fetches or confirms a transaction has still said nothing of the app's.
    if (payload !== undefined && state.sent === state.introduction?.length) state.introduction = undefined;
    if (payload !== undefined) forgetRole(state);
    if (header.end) state.ending ??= header.error ? endingError(state.peer, header.error) : 'ended';
    if (header.end && state.protocol && state.peerVersion === undefined) state.refused = true;
    if (state.closed && (state.waited || !state.refused)) this.#states.delete(state.id);
    this.#watchers.get(state.id)?.();
    return true;
  }

  /** Tells the opener that a responder has started, if nothing else has. */
  confirm(): void {
    // The session that started a responder is its first.
    const [state] = this.#states.values();
    if (state && !state.protocol && state.sent === 0) this.#emit(state);
  }

  /** Sees each event of the flow's actors. A timeout counts as a wait for each peer that has not answered by then. */
  eventSent(event: { type: string }): void {
    if (!isTimeout(event)) return;
    for (const state of this.#states.values()) if (isUnconfirmed(state)) state.waited = true;
  }

  /**
   * Ends the flow's side of every session. Those that remain have yet to be confirmed. None remains with a peer that the
   * flow has given up on, though what it sent is still delivered when that peer returns.
   */
  closeAll(error?: PartitureError): void {
    for (const state of this.store()) this.close(state, error);
    const unconfirmed = this.store().filter(isUnconfirmed);
    const silent = new Set(unconfirmed.filter(({ waited }) => waited).map(({ peer }) => peer.key));
    for (const { id, peer } of unconfirmed) if (silent.has(peer.key)) this.#states.delete(id);
  }

  /**
   * Ends the sessions that a peer answered before it lost its data. On those that it has not answered, an empty message
   * finds out whether it has forgotten their opening.
   */
  forgottenBy(peer: PublicKey, epoch: string): void {
    for (const state of this.store()) {
      if (state.peer.key !== peer || state.ending) continue;
      if (isUnconfirmed(state)) this.#emit(state);
      else if (state.received > 0 && state.peerEpoch !== epoch) this.#abandon(state, state.peer.name);
    }
  }

  /** Ends all sessions of a flow from an old copy of the database. It opens no later one under an id that it may have used. */
  startAnew(name: string, epoch: string): void {
    for (const state of this.store()) if (!state.ending) this.#abandon(state, name);
    this.opened = (1 + (parseInt(sha256(epoch).slice(0, 8), 16) % 9_000)) * 1e6 + (this.opened % 1e6);
  }

  /** Ends the session of a responder that will not be started. */
  refuse(error: PartitureError): void {
    for (const { id, peer } of this.#states.values()) {
      const header = {
        session: id,
        seq: 0,
        end: true,
        error: errorFor(peer, error, () => this.#owner.newId()),
      } as const;
      this.#owner.turn.outgoing.push({ peer: peer.key, header });
    }
    this.#states.clear();
  }

  /** The refusal of a peer that the flow sent something to, but never listened to. */
  unheardRefusal(): PartitureError | undefined {
    const state = this.store().find(({ refused }) => refused);
    return state && errorOf(state);
  }

  store(): SessionState[] {
    return [...this.#states.values()];
  }

  /** A peer that is to speak first must be started. */
  #startPeer(session: Session): SessionState | undefined {
    const state = this.#live(session);
    if (state?.protocol && state.sent === 0) this.#emit(state);
    return state;
  }

  #live(session: Session): SessionState | undefined {
    const state = this.#states.get(checkSession(session).id);
    return state?.closed ? undefined : state;
  }

  /** Tells the peer to keep a message for which there is no room, unless it cannot go on keeping it. Says which. */
  #pause(state: SessionState, { pausable }: Header, isKeptWaiting: boolean): boolean {
    const nowMs = Math.floor(this.#owner.nowMs());
    if (isKeptWaiting || state.pausedAtMs === undefined) state.pausedAtMs = nowMs;
    if (!pausable && nowMs - state.pausedAtMs >= UNPAUSABLE_PATIENCE_MS) return false;
    this.#signal(state, 'pause');
    return true;
  }

  #resume(state: SessionState): void {
    if (state.pausedAtMs === undefined) return;
    state.pausedAtMs = undefined;
    this.#signal(state, 'resume');
  }

  /** Speaks of the message that is to come next. The signal leaves with the turn's acknowledgements. */
  #signal({ id, peer, protocol, received }: SessionState, kind: Signal['kind']): void {
    const key = messageKey({ session: id, seq: received, openedAt: protocol ? undefined : 0 });
    this.#owner.turn.receipts.push({ peer: peer.key, key: encodeSignal({ kind, key }) });
  }

  /** Ends a session whose peer has passed a limit, and drops what it holds. */
  #cutOff(state: SessionState, error: PartitureError): void {
    state.ending = Object.assign(error, { peer: state.peer.name, errorId: this.#owner.newId() });
    state.inbox = undefined;
    this.#end(state, error);
  }

  /** @param name of the party that has lost data */
  #abandon(state: SessionState, name: string): void {
    const error = sessionForgotten(name, state.peer, this.#owner.newId());
    if (state.closed) this.#states.delete(state.id);
    else if (!state.protocol || state.sent > 0) this.#end(state, error);
    state.ending = error;
    this.#watchers.get(state.id)?.();
  }

  #emit(state: SessionState, payload?: string): Header {
    const { protocol } = state;
    const header: Header = { session: state.id, seq: state.sent++ };
    if (protocol) header.openedAt = state.openedAt ??= Math.floor(this.#owner.nowMs());
    if (protocol && state.received > 0) header.answered = true;
    if (header.seq === 0) {
      const { version, healing } = this.#owner;
      Object.assign(header, { flow: protocol?.name, version: protocol?.version ?? version, epoch: healing.epoch });
      if (protocol?.role !== undefined) header.role = protocol.role;
    } else if (payload !== undefined) header.pausable = true;
    this.#owner.turn.outgoing.push({ peer: state.peer.key, header, payload });
    return header;
  }

  /** The end rides on the session's last message, if that has not left yet. */
  #end(state: SessionState, error: PartitureError | undefined): void {
    const last = this.#owner.turn.outgoing.findLast(({ header }) => header.session === state.id);
    const header = last?.header ?? this.#emit(state);
    header.end = true;
    if (error) header.error = errorFor(state.peer, error, () => this.#owner.newId());
  }
}
