import { messageOf } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { decodeLine, directionOf, messageKey, type Envelope, type Signal } from '../../runtime/sessions/wire.js';
import type { Clock } from '../ports/clock.js';
import type { FlowStore, OutboxRow } from '../ports/flow-store.js';
import type { Logger } from '../ports/logger.js';

/** What one peer can have on its way and unacknowledged. The rest waits in the database. */
const PEER_MESSAGES = 2048;
const PEER_CHARACTERS = 16 * 1024 * 1024;
/** The share of that which one session can take. */
const SESSION_MESSAGES = PEER_MESSAGES / 4;
const SESSION_CHARACTERS = PEER_CHARACTERS / 4;
/** The share of a session that has just been resumed. Each acknowledgement raises it by one. */
const RESUMED_MESSAGES = 8;

const FIRST_RESEND_MS = 2_000;
const MAX_RESEND_MS = 30_000;
/** The signal to resume may be lost, so a paused session tries one message this often. */
const PROBE_MS = 30_000;

/** A committed message, with what its acknowledgement will call it. */
export type CommittedMessage = OutboxRow & { readonly key: string };

export interface QueueOptions {
  readonly storage: Pick<FlowStore, 'loadOutbox'>;
  readonly clock: Clock;
  readonly logger: Logger;
  /** The outbox row is no longer needed. */
  delivered(id: number): void;
  /** The rows that were `delivered`, and may still be stored. */
  undeleted(): readonly number[];
}

/** The rows of the outbox above `afterId` and up to `lastId`, which have yet to be read. */
interface Backlog {
  afterId: number;
  lastId: number;
}

/** One session's messages to the peer. Its backlog holds those that were passed over, so that other sessions could go on. */
interface SessionQueue extends Backlog {
  readonly name: string;
  /** What it has in the window. */
  messages: number;
  characters: number;
  /** How many messages it may have in the window: none while it is paused. */
  allowed: number;
}

interface Sent {
  readonly id: number;
  readonly line: string;
  readonly session: SessionQueue;
  sentAtMs: number;
}

function isEmpty({ afterId, lastId }: Backlog): boolean {
  return afterId >= lastId;
}

function hasRoom({ messages, allowed, characters }: SessionQueue): boolean {
  return messages < allowed && characters < SESSION_CHARACTERS;
}

/**
 * Sends one peer its messages until it acknowledges them. Those on their way are the *window*, which is all that is in
 * memory. A session has only a share of the window, and none while its receiver has paused it.
 */
export class PeerQueue {
  readonly #window = new Map<string, Sent>();
  #characters = 0;
  /** The sessions that have messages in the window, or a backlog. */
  readonly #sessions = new Map<string, SessionQueue>();
  /** The rows that have not been looked at yet, of whichever session. */
  readonly #unsorted: Backlog;
  /** The backlogs that may have something to send, in the order in which they will be read. */
  readonly #due = new Set<Backlog | SessionQueue>();
  /** Sent again to a peer that has lost its data since, an opening would start a second responder. */
  readonly #delivered: ReadonlySet<number>;
  #isReading = false;
  #isStopped = false;
  #resendMs = FIRST_RESEND_MS;
  #cancelResend: (() => void) | undefined;
  #cancelProbe: (() => void) | undefined;

  /** @param storedId the highest id among the peer's rows that are in the outbox already */
  constructor(
    private readonly peer: PublicKey,
    storedId: number,
    private readonly options: QueueOptions,
    private readonly send: (lines: readonly string[]) => void,
  ) {
    this.#delivered = new Set(storedId > 0 ? options.undeleted() : []);
    this.#unsorted = { afterId: 0, lastId: storedId };
    this.#markDue(this.#unsorted);
    this.#read();
  }

  get lastId(): number {
    return this.#unsorted.lastId;
  }

  /** Takes a message that has just been committed, and says whether the caller is to send it now. */
  add(message: CommittedMessage): boolean {
    const unsorted = this.#unsorted;
    const isNext = isEmpty(unsorted);
    if (isNext) unsorted.afterId = message.id - 1;
    unsorted.lastId = Math.max(unsorted.lastId, message.id);
    if (isNext && this.#hasRoom()) return this.#sort(message);
    this.#markDue(unsorted);
    this.#read();
    return false;
  }

  /** Takes what the peer says of messages. What it says of one that is not on its way changes nothing. */
  signalled(signals: readonly Signal[]): void {
    for (const { kind, key } of signals) {
      if (kind === 'taken') this.#taken(key);
      else if (kind === 'pause') this.#pause(key);
      else this.#resume(key);
    }
    if (this.#window.size === 0) this.#disarm();
    if (this.#window.size <= PEER_MESSAGES / 2 || this.#due.has(this.#unsorted)) this.#read();
  }

  /** The peer can be reached again. */
  connected(): void {
    this.#resendMs = FIRST_RESEND_MS;
    this.#review(true);
    this.#probe();
  }

  stop(): void {
    this.#isStopped = true;
    this.#disarm();
    this.#cancelProbe?.();
  }

  #taken(key: string): void {
    const sent = this.#window.get(key);
    if (!sent) return;
    const { session } = sent;
    this.#remove(key, sent);
    this.#resendMs = FIRST_RESEND_MS;
    if (session.allowed > 0) session.allowed = Math.min(session.allowed + 1, SESSION_MESSAGES);
    this.#tidy(session);
    this.options.delivered(sent.id);
  }

  /** The receiver dropped this message and those behind it, so they go back to their session's backlog. */
  #pause(key: string): void {
    const refused = this.#window.get(key);
    if (!refused) return;
    const { session } = refused;
    for (const [each, sent] of this.#window) {
      if (sent.session !== session || sent.id < refused.id) continue;
      this.#remove(each, sent);
      this.#defer(session, sent.id);
    }
    session.allowed = 0;
    if (!this.#isStopped) this.#cancelProbe ??= this.options.clock.setTimer(PROBE_MS, () => this.#probe());
  }

  #resume(key: string): void {
    // If the message is still in the window, the signal to pause was lost.
    this.#pause(key);
    const session = this.#sessions.get(directionOf(key));
    if (!session) return;
    session.allowed = Math.max(session.allowed, RESUMED_MESSAGES);
    this.#markDue(session);
  }

  #probe(): void {
    this.#cancelProbe?.();
    this.#cancelProbe = undefined;
    for (const session of this.#sessions.values()) {
      session.allowed ||= 1;
      this.#markDue(session);
    }
    this.#read();
  }

  #hasRoom(): boolean {
    return this.#window.size < PEER_MESSAGES && this.#characters < PEER_CHARACTERS;
  }

  /** Puts the first of the unsorted rows into the window, or else into its session's backlog. Says whether to send it. */
  #sort(message: CommittedMessage): boolean {
    this.#unsorted.afterId = message.id;
    const name = directionOf(message.key);
    let session = this.#sessions.get(name);
    if (!session) {
      session = { name, messages: 0, characters: 0, allowed: SESSION_MESSAGES, afterId: 0, lastId: 0 };
      this.#sessions.set(name, session);
    }
    if (isEmpty(session) && hasRoom(session)) return this.#admit(message, session);
    this.#defer(session, message.id);
    return false;
  }

  #defer(session: SessionQueue, id: number): void {
    session.afterId = isEmpty(session) ? id - 1 : Math.min(session.afterId, id - 1);
    session.lastId = Math.max(session.lastId, id);
  }

  /** Says whether it is new to the window. A node can commit the same refusal twice, and sends it once. */
  #admit({ id, key, line }: CommittedMessage, session: SessionQueue): boolean {
    const twin = this.#window.get(key);
    if (twin && twin.id !== id) this.options.delivered(id);
    if (twin) return false;
    this.#window.set(key, { id, line, session, sentAtMs: this.options.clock.now() });
    this.#characters += line.length;
    session.messages++;
    session.characters += line.length;
    this.#arm();
    return true;
  }

  #remove(key: string, { line, session }: Sent): void {
    this.#window.delete(key);
    this.#characters -= line.length;
    session.messages--;
    session.characters -= line.length;
  }

  #tidy(session: SessionQueue): void {
    if (session.messages === 0 && isEmpty(session)) this.#sessions.delete(session.name);
    else this.#markDue(session);
  }

  #markDue(backlog: Backlog | SessionQueue): void {
    if (!isEmpty(backlog)) this.#due.add(backlog);
  }

  /** Reads a page of the next backlog that has room, and goes on while there is one. */
  #read(): void {
    if (this.#isStopped || this.#isReading || !this.#hasRoom()) return;
    for (const backlog of this.#due) {
      this.#due.delete(backlog);
      const session = 'name' in backlog ? backlog : undefined;
      // A session without room is due again at its next acknowledgement, or when it is resumed.
      if (!isEmpty(backlog) && (!session || hasRoom(session))) return void this.#readPage(backlog, session);
    }
  }

  async #readPage(backlog: Backlog, session: SessionQueue | undefined): Promise<void> {
    const { afterId, lastId } = backlog;
    const limit = session ? session.allowed - session.messages : PEER_MESSAGES;
    const maxBytes = session ? SESSION_CHARACTERS - session.characters : PEER_CHARACTERS - this.#characters;
    const page = { afterId, limit: Math.min(limit, PEER_MESSAGES - this.#window.size), maxBytes };
    this.#isReading = true;
    let rows: OutboxRow[] | undefined;
    try {
      rows = await this.options.storage.loadOutbox(this.peer, page);
    } catch (thrown) {
      const fields = { cause: messageOf(thrown) };
      if (!this.#isStopped) this.options.logger.warn(fields, 'The outbox could not be read, and will be read again.');
    }
    this.#isReading = false;
    if (this.#isStopped) return;
    // A pause may have set the backlog back meanwhile.
    if (rows && backlog.afterId === afterId) {
      const known = rows.filter(({ id }) => id <= lastId);
      if (known.length === 0) backlog.afterId = lastId;
      this.send(this.#admitStored(known, session));
    }
    if (session) this.#tidy(session);
    else this.#markDue(backlog);
    if (rows) this.#read();
    else this.#arm();
  }

  /** Moves a session's backlog, or else the unsorted rows, past as many rows as there is room for. Gives the lines to send. */
  #admitStored(rows: readonly OutboxRow[], session: SessionQueue | undefined): string[] {
    const lines: string[] = [];
    for (const row of rows) {
      if (!this.#hasRoom() || (session && !hasRoom(session))) break;
      (session ?? this.#unsorted).afterId = row.id;
      const message = this.#delivered.has(row.id) ? undefined : this.#withKey(row);
      if (!message || (session && directionOf(message.key) !== session.name)) continue;
      if (session ? this.#admit(message, session) : this.#sort(message)) lines.push(row.line);
    }
    return lines;
  }

  #withKey(row: OutboxRow): CommittedMessage | undefined {
    try {
      return { ...row, key: messageKey((decodeLine(row.line) as Envelope).header) };
    } catch (thrown) {
      const fields = { flowId: row.flowId, cause: messageOf(thrown) };
      this.options.logger.error(fields, 'A stored message is damaged, and is not sent.');
      return undefined;
    }
  }

  #arm(): void {
    if (this.#isStopped) return;
    this.#cancelResend ??= this.options.clock.setTimer(this.#resendMs, () => {
      const nowMs = this.options.clock.now();
      // One that seems to have been sent in the future is overdue too: the clock has been set back.
      const isOverdue = [...this.#window.values()].some(
        ({ sentAtMs }) => sentAtMs <= nowMs - FIRST_RESEND_MS || sentAtMs > nowMs,
      );
      if (isOverdue) this.#resendMs = Math.min(this.#resendMs * 2, MAX_RESEND_MS);
      this.#review(isOverdue);
    });
  }

  #disarm(): void {
    this.#cancelResend?.();
    this.#cancelResend = undefined;
  }

  /** A receiver drops what follows a gap in a session, so if any message goes again, all do. */
  #review(sendAgain: boolean): void {
    if (sendAgain) {
      const all = [...this.#window.values()].sort((a, b) => a.id - b.id);
      const nowMs = this.options.clock.now();
      for (const sent of all) sent.sentAtMs = nowMs;
      this.send(all.map(({ line }) => line));
    }
    this.#disarm();
    if (this.#window.size > 0) this.#arm();
    // The timer also stood for a read of the outbox that had failed.
    this.#read();
  }
}
