import { FlowError, PartitureError } from '../../base/errors.js';
import { bytesAbove, canonicalJson } from '../../base/json.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { limitExceeded, type Limits } from '../../base/limits.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Agreement, SessionHost } from '../../machines/host.js';
import { checkSession, type Protocol, type Session } from '../../machines/session.js';
import type { HistoryRecorder } from '../history/recorder.js';
import type { Envelope, Header } from './wire.js';
import type { InspectedFlow } from '../inspected-flow.js';
import { endingError, errorFor } from './peer-errors.js';
import type { OpenTurn } from '../flow/open-turn.js';

/** One side of a session, as a checkpoint holds it. */
export interface SessionState {
  readonly id: string;
  readonly peer: Party;
  /** Present on the side that opened it. */
  readonly protocol?: Protocol;
  openedAt?: number;
  sent: number;
  received: number;
  inbox?: Readonly<{ text: string }>[];
  peerVersion?: number;
  agreement?: Agreement;
  /** Why nothing more will come. */
  ending?: PartitureError | 'ended';
  /** The peer started no responder, and the flow has not been told yet. */
  refused?: true;
  /** The flow has waited for a message. If it then gives up on a silent peer, it does not wait to hear from it. */
  listened?: true;
  /** We have ended our side, and wait only to hear that the peer started a responder. */
  closed?: true;
}

export interface SessionsOwner {
  readonly id: string;
  readonly limits: Limits;
  readonly version: number;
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

  open(peer: Party, { name, version }: Protocol): Session {
    const id = `${this.#owner.id}.${++this.opened}`;
    this.#states.set(id, { id, peer, protocol: { name, version }, sent: 0, received: 0 });
    this.#owner.met(peer);
    return Object.freeze({ id, peer });
  }

  send(session: Session, payload: unknown): void {
    const { nesting, messageBytes } = this.#owner.limits;
    const text = canonicalJson(payload, 'payload', nesting);
    const bytes = bytesAbove(text, messageBytes);
    if (bytes) throw limitExceeded('messageBytes', messageBytes, `The payload has ${bytes} bytes`);
    const state = this.#live(session);
    if (state && !state.ending) this.#emit(state, text);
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
    const first = state?.inbox?.shift();
    if (!state || !first) throw this.ending(session) ?? new Error('Nothing has come on the session.');
    if (state.inbox?.length === 0) state.inbox = undefined;
    return first.text;
  }

  peerVersion(session: Session): number | undefined {
    return this.#states.get(session.id)?.peerVersion;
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
    if (state?.received === 0) state.listened = true;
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
    const unconfirmed = !state.listened && (state.refused || (started && state.received === 0 && !state.ending));
    if (unconfirmed && !error) Object.assign(state, { closed: true, inbox: undefined, agreement: undefined });
    else this.#states.delete(state.id);
    this.#watchers.get(state.id)?.();
  }

  agreement(session: Session): Agreement | undefined {
    return this.#states.get(session.id)?.agreement;
  }

  setAgreement(session: Session, agreement: Agreement | undefined): void {
    const state = this.#live(session);
    if (state) state.agreement = agreement;
  }

  /**
   * Takes a message in, and says whether it may be acknowledged. One that follows a gap may not: it must come again.
   * Nor may one that finds the inbox full while `isKeptWaiting` says that the node keeps the flow from emptying it.
   */
  deliver(from: PublicKey, { header, payload }: Envelope, isKeptWaiting: boolean): boolean {
    const state = this.#states.get(header.session);
    if (state?.peer.key !== from || state.ending || header.seq < state.received) return true;
    if (header.seq > state.received || (isKeptWaiting && this.#isFull(state, payload))) return false;
    this.#owner.history?.received(from, { header, payload });
    this.#owner.inspected?.received(from, { header, payload });
    if (state.received++ === 0) state.peerVersion = header.version;
    const excess = payload === undefined || state.closed ? undefined : this.#keep(state, payload);
    if (excess) this.#end(state, excess);
    if (excess || header.end) state.ending = excess ?? (header.error ? endingError(state.peer, header.error) : 'ended');
    if (header.end && state.protocol && state.peerVersion === undefined) state.refused = true;
    if (state.closed && !state.refused) this.#states.delete(state.id);
    this.#watchers.get(state.id)?.();
    return true;
  }

  /** Tells the opener that a responder has started, if nothing else has. */
  confirm(): void {
    for (const state of this.#states.values()) if (!state.protocol && state.sent === 0) this.#emit(state);
  }

  closeAll(error?: PartitureError): void {
    for (const state of [...this.#states.values()]) this.close(state, error);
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

  #isFull({ inbox }: SessionState, text = ''): boolean {
    if (!inbox) return false;
    const { unconsumedMessages, unconsumedBytes } = this.#owner.limits;
    const held = inbox.reduce((sum, message) => sum + message.text.length, text.length);
    return inbox.length >= unconsumedMessages || held > unconsumedBytes;
  }

  /** Gives the limit that the payload would pass, if it would. */
  #keep(state: SessionState, text: string): FlowError | undefined {
    const { messageBytes, unconsumedMessages, unconsumedBytes } = this.#owner.limits;
    const inbox = [...(state.inbox ?? []), Object.freeze({ text })];
    const bytes = bytesAbove(text, messageBytes);
    const held = inbox.reduce((sum, message) => sum + message.text.length, 0);
    let excess: FlowError | undefined;
    if (bytes) excess = limitExceeded('messageBytes', messageBytes, `A payload has ${bytes} bytes`);
    else if (inbox.length > unconsumedMessages) {
      excess = limitExceeded('unconsumedMessages', unconsumedMessages, `${inbox.length} messages wait to be received`);
    } else if (held > unconsumedBytes)
      excess = limitExceeded('unconsumedBytes', unconsumedBytes, `${held} bytes wait to be received`);
    state.inbox = excess ? undefined : inbox;
    return excess && Object.assign(excess, { peer: state.peer.name, errorId: this.#owner.newId() });
  }

  #emit(state: SessionState, payload?: string): Header {
    const { protocol } = state;
    const header: Header = { session: state.id, seq: state.sent++ };
    if (protocol) header.openedAt = state.openedAt ??= Math.floor(this.#owner.nowMs());
    if (header.seq === 0)
      Object.assign(header, { flow: protocol?.name, version: protocol?.version ?? this.#owner.version });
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
