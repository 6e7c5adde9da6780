import { messageOf } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Clock } from '../ports/clock.js';
import type { FlowStore, OutboxRow } from '../ports/flow-store.js';
import type { Logger } from '../ports/logger.js';
import {
  acknowledgementLine,
  decodeLine,
  encodeFrame,
  ENVELOPE_BYTES,
  messageKey,
  type Envelope,
} from '../../runtime/sessions/wire.js';

/** What one peer can have on its way and unacknowledged. The rest waits in the database. */
const WINDOW_MESSAGES = 2048;
const WINDOW_BYTES = 16 * 1024 * 1024;

/** Small messages share a frame up to this many characters, of at most three bytes each. */
const FRAME_CHARACTERS = ENVELOPE_BYTES / 4;
const ACKS_PER_LINE = 512;

const FIRST_RESEND_MS = 2_000;
const MAX_RESEND_MS = 30_000;

/** A committed message, with what its acknowledgement will call it. */
export type Parcel = OutboxRow & { readonly key: string };

export interface Receipt {
  readonly peer: PublicKey;
  readonly key: string;
}

interface Route {
  readonly peer: PublicKey;
  readonly window: Map<string, { id: number; line: string; sentAtMs: number }>;
  bytes: number;
  /** Rows up to `takenId` have been in the window; those from there to `lastId` wait in the database. */
  takenId: number;
  lastId: number;
  refilling: boolean;
  resendMs: number;
  cancelTimer?: () => void;
}

interface CourierOptions {
  readonly storage: FlowStore;
  readonly clock: Clock;
  readonly logger: Logger;
  send(peer: PublicKey, frame: Uint8Array): void;
  /** The outbox row is no longer needed. */
  delivered(id: number): void;
}

/** Sends committed messages, again and again, until their peers acknowledge them. Each peer has a queue of its own. */
export class Courier {
  readonly #options: CourierOptions;
  readonly #routes = new Map<PublicKey, Route>();
  #lastId = 0;
  #stopped = false;

  constructor(options: CourierOptions) {
    this.#options = options;
  }

  get lastId(): number {
    return this.#lastId;
  }

  /** Forgets all that is on its way, for `load` to find what is still this worker's. New ids are above `afterId`. */
  startOver(afterId: number): void {
    for (const route of this.#routes.values()) {
      this.#disarm(route);
      route.window.clear();
      // No read that is under way matches this, and none is begun.
      route.takenId = Infinity;
    }
    this.#routes.clear();
    this.#lastId = Math.max(this.#lastId, afterId);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** Takes up all that the outbox holds: at the start, and after a commit whose outcome is unknown. */
  async load(): Promise<void> {
    for (const { peer, lastId } of await this.#options.storage.outboxSizes()) {
      const route = this.#route(peer);
      this.#lastId = Math.max(this.#lastId, lastId);
      route.takenId = 0;
      route.lastId = Math.max(route.lastId, lastId);
      this.#refill(route);
    }
  }

  dispatch(parcels: readonly Parcel[], receipts: readonly Receipt[]): void {
    const lines = new Map<PublicKey, { acks: string[]; messages: string[] }>();
    const linesTo = (peer: PublicKey): { acks: string[]; messages: string[] } => {
      if (!lines.has(peer)) lines.set(peer, { acks: [], messages: [] });
      return lines.get(peer) as { acks: string[]; messages: string[] };
    };
    for (const { peer, key } of receipts) linesTo(peer).acks.push(key);
    for (const parcel of parcels) {
      const route = this.#route(parcel.peer);
      const isNext = route.takenId === route.lastId;
      route.lastId = Math.max(route.lastId, parcel.id);
      if (isNext && this.#hasRoom(route) && this.#take(route, parcel)) linesTo(parcel.peer).messages.push(parcel.line);
      else this.#refill(route);
    }
    for (const [peer, { acks, messages }] of lines) {
      for (let at = 0; at < acks.length; at += ACKS_PER_LINE)
        messages.push(acknowledgementLine(acks.slice(at, at + ACKS_PER_LINE)));
      this.#send(peer, messages);
    }
  }

  acknowledged(peer: PublicKey, keys: readonly string[]): void {
    const route = this.#routes.get(peer);
    if (!route) return;
    for (const key of keys) {
      const sent = route.window.get(key);
      if (!sent) continue;
      route.window.delete(key);
      route.bytes -= sent.line.length;
      route.resendMs = FIRST_RESEND_MS;
      this.#options.delivered(sent.id);
    }
    if (route.window.size === 0) this.#disarm(route);
    if (route.window.size <= WINDOW_MESSAGES / 2) this.#refill(route);
  }

  connected(peer: PublicKey): void {
    const route = this.#routes.get(peer);
    if (!route) return;
    route.resendMs = FIRST_RESEND_MS;
    this.#review(route, true);
  }

  stop(): void {
    this.#stopped = true;
    for (const route of this.#routes.values()) this.#disarm(route);
  }

  #route(peer: PublicKey): Route {
    const known = this.#routes.get(peer);
    if (known) return known;
    const route = {
      peer,
      window: new Map(),
      bytes: 0,
      takenId: 0,
      lastId: 0,
      refilling: false,
      resendMs: FIRST_RESEND_MS,
    };
    this.#routes.set(peer, route);
    return route;
  }

  #hasRoom({ window, bytes }: Route): boolean {
    return window.size < WINDOW_MESSAGES && bytes < WINDOW_BYTES;
  }

  /** Whether it is new to the window. */
  #take(route: Route, { id, key, line }: Parcel): boolean {
    route.takenId = Math.max(route.takenId, id);
    const twin = route.window.get(key);
    if (twin && twin.id !== id) this.#options.delivered(id);
    if (twin) return false;
    route.window.set(key, { id, line, sentAtMs: this.#options.clock.now() });
    route.bytes += line.length;
    this.#arm(route);
    return true;
  }

  #refill(route: Route): void {
    if (this.#stopped || route.refilling || route.takenId >= route.lastId || !this.#hasRoom(route)) return;
    route.refilling = true;
    const { peer, takenId: afterId, lastId } = route;
    const page = { afterId, limit: WINDOW_MESSAGES - route.window.size, maxBytes: WINDOW_BYTES - route.bytes };
    const took = (rows: OutboxRow[]): void => {
      route.refilling = false;
      // `load` may have set the route back meanwhile.
      if (route.takenId === afterId) {
        if (rows.length === 0) route.takenId = lastId;
        const fresh = rows.filter((row) => this.#takeStored(route, row));
        route.lastId = Math.max(route.lastId, route.takenId);
        this.#send(
          peer,
          fresh.map(({ line }) => line),
        );
      }
      this.#refill(route);
    };
    this.#options.storage.loadOutbox(peer, page).then(took, (thrown) => {
      route.refilling = false;
      if (!this.#stopped)
        this.#options.logger.warn(
          { cause: messageOf(thrown) },
          'The outbox could not be read, and will be read again.',
        );
      this.#arm(route);
    });
  }

  #takeStored(route: Route, row: OutboxRow): boolean {
    try {
      return this.#take(route, { ...row, key: messageKey((decodeLine(row.line) as Envelope).header) });
    } catch (thrown) {
      route.takenId = row.id;
      this.#options.logger.error(
        { flowId: row.flowId, cause: messageOf(thrown) },
        'A stored message is damaged, and is not sent.',
      );
      return false;
    }
  }

  #arm(route: Route): void {
    if (this.#stopped) return;
    route.cancelTimer ??= this.#options.clock.setTimer(route.resendMs, () => {
      route.cancelTimer = undefined;
      const nowMs = this.#options.clock.now();
      // One that seems to have been sent in the future is overdue too: the clock has been set back.
      const isOverdue = [...route.window.values()].some(
        ({ sentAtMs }) => sentAtMs <= nowMs - FIRST_RESEND_MS || sentAtMs > nowMs,
      );
      if (isOverdue) route.resendMs = Math.min(route.resendMs * 2, MAX_RESEND_MS);
      this.#review(route, isOverdue);
    });
  }

  #disarm(route: Route): void {
    route.cancelTimer?.();
    route.cancelTimer = undefined;
  }

  /** A receiver drops what follows a gap in a session, so if any message goes again, all do. */
  #review(route: Route, sendAgain: boolean): void {
    const all = [...route.window.values()];
    if (sendAgain) {
      const nowMs = this.#options.clock.now();
      for (const sent of all) sent.sentAtMs = nowMs;
      this.#send(
        route.peer,
        all.sort((a, b) => a.id - b.id).map(({ line }) => line),
      );
    }
    this.#disarm(route);
    if (all.length > 0) this.#arm(route);
    // The timer also stood for a read of the outbox that had failed.
    this.#refill(route);
  }

  #send(peer: PublicKey, lines: readonly string[]): void {
    if (this.#stopped) return;
    for (let start = 0, end = 0; start < lines.length; start = end) {
      let characters = lines[end++]?.length ?? 0;
      while (end < lines.length && (characters += (lines[end]?.length ?? 0) + 1) <= FRAME_CHARACTERS) end++;
      this.#options.send(peer, encodeFrame(lines.slice(start, end)));
    }
  }
}
