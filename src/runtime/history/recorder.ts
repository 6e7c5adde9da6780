import type { TrailChange } from '../../machines/progress/trail.js';
import type { OpenTurn } from '../flow/open-turn.js';
import type { FlowSummary, HistoryRow } from '../rows.js';
import type { Envelope } from '../sessions/wire.js';
import { excerptOf, FORMAT, KEPT_TURNS, type Entry, type Head, type MessageEntry, type StepEntry } from './format.js';
import type { RecentTurns } from './recent.js';

const MAX_STEPS = 400;
const MAX_MESSAGES = 64;
const MAX_TRANSACTIONS = 32;
const MAX_ERROR = 8 * 1024;
const MAX_CHECKPOINT = 64 * 1024;
/** Steps are recorded as changes, so every so often a turn has the whole trail, for when those before it are gone. */
const TRAIL_EVERY = 16;

const STATUS_CODES = { current: 0, done: 1, failed: 2, skipped: 3 } as const;

/** Notes what one flow does in a turn, in the order in which it happens. */
export class HistoryRecorder {
  #entries: Entry[] = [];
  #messages: [MessageEntry, Envelope][] = [];
  #path: readonly string[] = [];
  #startedAtMs: number | undefined;
  #sent = 0;
  #omitted = 0;
  #isFirst = true;

  constructor(
    private readonly recent: RecentTurns,
    private readonly host: { readonly turn: OpenTurn; nowMs(): number },
  ) {}

  step({ path, status, note }: TrailChange): void {
    const afterMs = this.#catchUp();
    if (this.#entries.length >= MAX_STEPS) return void this.#omitted++;
    let shared = 0;
    while (shared < path.length && path[shared] === this.#path[shared]) shared++;
    this.#path = path;
    const code = STATUS_CODES[status];
    const names = shared === path.length - 1 ? path[shared] : shared === path.length ? undefined : path.slice(shared);
    let entry: StepEntry;
    if (note !== undefined) entry = [code, afterMs, shared, names ?? [], String(note).slice(0, 200)];
    else entry = names === undefined ? [code, afterMs, shared] : [code, afterMs, shared, names];
    this.#entries.push(entry);
  }

  received(peer: string, envelope: Envelope): void {
    this.#message('in', this.#catchUp(), peer, envelope);
  }

  /** Runs `give`, and notes the event before what it caused, unless it is refused. */
  event(type: string, give: () => void): void {
    const afterMs = this.#catchUp();
    const at = this.#entries.length;
    give();
    if (at < MAX_STEPS) this.#entries.splice(at, 0, ['event', afterMs, type.slice(0, 200)]);
  }

  /** Closes the record of the open turn. */
  take(flow: FlowSummary, checkpoint: string | undefined): HistoryRow {
    const tookMs = this.#catchUp();
    const { id: flowId, revision, status, waits = '', error = '' } = flow;
    const payloads: string[] = [];
    let excerpts = '';
    let size = checkpoint?.length ?? 0;
    for (const [entry, { header, payload = '' }] of this.#messages) {
      // Only now is it known whether a session's end rides on this message.
      if (header.end) {
        const { code, message, errorId } = header.error ?? {};
        entry.push({ code, message: message?.slice(0, 500), errorId });
      }
      payloads.push(payload);
      excerpts += `\n${excerptOf(payload)}`;
      size += payload.length;
    }
    const ids = this.host.turn.transactions.slice(-MAX_TRANSACTIONS).map(({ id }) => id);
    const head: Head = [FORMAT, revision, this.#startedAtMs ?? 0, tookMs, status, this.#entries, ids, this.#omitted];
    const hasTrail = this.#omitted > 0 || revision % TRAIL_EVERY === 0 || (this.#isFirst && revision > 1);
    const trail = hasTrail ? flow.trail : '';
    const kept = status !== 'running' && checkpoint && checkpoint.length <= MAX_CHECKPOINT ? checkpoint : '';
    const text = `${JSON.stringify(head)}\n${waits}\n${error.length > MAX_ERROR ? '' : error}\n${trail}\n${kept}${excerpts}`;
    this.recent.add({ flowId, revision, checkpoint, payloads, size });
    this.#entries = [];
    this.#messages = [];
    this.#path = [];
    this.#startedAtMs = undefined;
    this.#sent = this.#omitted = 0;
    this.#isFirst = false;
    return { flowId, slot: revision % KEPT_TURNS, text };
  }

  /** Notes the messages that were sent since the last entry, and says how long the turn has taken. */
  #catchUp(): number {
    const nowMs = Math.floor(this.host.nowMs());
    const afterMs = nowMs - (this.#startedAtMs ??= nowMs);
    const { outgoing } = this.host.turn;
    for (let next = outgoing[this.#sent]; next; next = outgoing[++this.#sent])
      this.#message('out', afterMs, next.peer, next);
    return afterMs;
  }

  #message(direction: 'in' | 'out', afterMs: number, peer: string, envelope: Envelope): void {
    if (this.#messages.length >= MAX_MESSAGES) return void this.#omitted++;
    const { header, payload } = envelope;
    const entry: MessageEntry = [direction, afterMs, peer, header.session, header.seq, payload?.length ?? 0];
    this.#entries.push(entry);
    this.#messages.push([entry, envelope]);
  }
}
