import type { PublicKey } from '../../ledger/keys/keys.js';
import { acknowledgementLine, decodeSignal, encodeFrame, ENVELOPE_BYTES } from '../../runtime/sessions/wire.js';
import type { Receipt } from '../../runtime/turn.js';
import type { FlowStore } from '../ports/flow-store.js';
import { PeerQueue, type CommittedMessage, type QueueOptions } from './peer-queue.js';

/** Small messages share a frame up to this many characters, of at most three bytes each. */
const FRAME_CHARACTERS = ENVELOPE_BYTES / 4;
const ACKS_PER_LINE = 512;

interface OutboundOptions extends QueueOptions {
  readonly storage: Pick<FlowStore, 'loadOutbox' | 'outboxSizes'>;
  send(peer: PublicKey, frame: Uint8Array): void;
}

/** Sends committed messages, again and again, until their peers acknowledge them. Each peer has a queue of its own. */
export class Outbound {
  readonly #options: OutboundOptions;
  readonly #queues = new Map<PublicKey, PeerQueue>();
  #lastId = 0;
  #isStopped = false;

  constructor(options: OutboundOptions) {
    this.#options = options;
  }

  get lastId(): number {
    return this.#lastId;
  }

  /** Forgets all that is on its way, for `load` to find what is still this worker's. New ids are above `afterId`. */
  startOver(afterId: number): void {
    for (const queue of this.#queues.values()) queue.stop();
    this.#queues.clear();
    this.#lastId = Math.max(this.#lastId, afterId);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** Sends all that the database holds from its beginning: at the start, and after a commit whose outcome is unknown. */
  async load(): Promise<void> {
    for (const { peer, lastId } of await this.#options.storage.outboxSizes()) {
      this.#lastId = Math.max(this.#lastId, lastId);
      const earlier = this.#queues.get(peer);
      earlier?.stop();
      if (!this.#isStopped) this.#open(peer, Math.max(earlier?.lastId ?? 0, lastId));
    }
  }

  /** Sends what a commit has made durable: its messages, and the acknowledgements of those that it took in. */
  dispatch(messages: readonly CommittedMessage[], receipts: readonly Receipt[]): void {
    if (this.#isStopped) return;
    const byPeer = new Map<PublicKey, { acks: string[]; lines: string[] }>();
    const to = (peer: PublicKey): { acks: string[]; lines: string[] } => {
      const due = byPeer.get(peer) ?? { acks: [], lines: [] };
      byPeer.set(peer, due);
      return due;
    };
    for (const { peer, key } of receipts) to(peer).acks.push(key);
    for (const message of messages) {
      const queue = this.#queues.get(message.peer) ?? this.#open(message.peer, 0);
      if (queue.add(message)) to(message.peer).lines.push(message.line);
    }
    for (const [peer, { acks, lines }] of byPeer) {
      for (let at = 0; at < acks.length; at += ACKS_PER_LINE)
        lines.push(acknowledgementLine(acks.slice(at, at + ACKS_PER_LINE)));
      this.#send(peer, lines);
    }
  }

  /** Takes the entries of a peer's list of acknowledgements. */
  acknowledged(peer: PublicKey, entries: readonly string[]): void {
    this.#queues.get(peer)?.signalled(entries.map(decodeSignal));
  }

  connected(peer: PublicKey): void {
    this.#queues.get(peer)?.connected();
  }

  stop(): void {
    this.#isStopped = true;
    this.startOver(0);
  }

  #open(peer: PublicKey, storedId: number): PeerQueue {
    const queue = new PeerQueue(peer, storedId, this.#options, (lines) => this.#send(peer, lines));
    this.#queues.set(peer, queue);
    return queue;
  }

  #send(peer: PublicKey, lines: readonly string[]): void {
    for (let start = 0, end = 0; start < lines.length; start = end) {
      let characters = lines[end++]?.length ?? 0;
      while (end < lines.length && (characters += (lines[end]?.length ?? 0) + 1) <= FRAME_CHARACTERS) end++;
      this.#options.send(peer, encodeFrame(lines.slice(start, end)));
    }
  }
}
