import type { JsMsg } from '@nats-io/jetstream';
import { LRUCache } from 'lru-cache';
import pLimit, { type LimitFunction } from 'p-limit';
import { PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Context } from './context.js';
import type { Link } from './link/link.js';
import { gather, readPieceList, type PieceList } from './pieces.js';
import { isLaterFormat, SEAL_BYTES, type Opened } from './sealing/sealer.js';

/** What the node may have unresolved from one member. Further frames are dropped, so that others' still get through. */
const UNRESOLVED_FRAMES = 4096;
const UNRESOLVED_BYTES = 32 * 1024 * 1024;

/** Repeats among so many messages never reach the node. It recognises older ones itself, at the cost of a look-up. */
const REMEMBERED_MESSAGES = 16_384;

interface Sender {
  frames: number;
  bytes: number;
  /** Hands its frames to the node one by one, so that a small frame does not overtake one that is being fetched. */
  readonly inOrder: LimitFunction;
}

/** Opens the messages of this member's stream, gives their frames to the node, and acknowledges them afterwards. */
export class Inbox {
  readonly #context: Context;
  readonly #senders = new Map<PublicKey, Sender>();
  /** Whether each recent message is finished with, by its sender and nonce. */
  readonly #recent = new LRUCache<string, Promise<boolean>>({ max: REMEMBERED_MESSAGES });

  constructor(context: Context) {
    this.#context = context;
  }

  take(link: Link, message: JsMsg): void {
    if (this.#context.isClosed()) return;
    const from = this.#context.subjects.senderIn(message.subject);
    const opened = this.#context.sealer.open(from, message.data);
    if (!opened) this.#reject(from, isLaterFormat(message.data));
    if (!opened || opened.kind === 'probe') return link.acknowledge(message);
    const id = from + opened.nonce;
    const finished = this.#recent.get(id) ?? this.#admit(link, from, opened);
    this.#recent.set(id, finished);
    void finished.then((isFinished) => {
      if (isFinished) return link.acknowledge(message);
      this.#recent.delete(id);
    });
  }

  async #admit(link: Link, from: PublicKey, { kind, body }: Opened): Promise<boolean> {
    const list = kind === 'pieces' ? readPieceList(body) : undefined;
    const bytes = list?.bytes ?? body.length;
    if ((!list && kind !== 'frame') || bytes > this.#context.endpoint.maxFrameBytes + SEAL_BYTES) {
      this.#reject(from);
      return true;
    }
    const sender = this.#senders.get(from) ?? { frames: 0, bytes: 0, inOrder: pLimit(1) };
    this.#senders.set(from, sender);
    if (sender.frames >= UNRESOLVED_FRAMES || sender.bytes >= UNRESOLVED_BYTES) return true;
    sender.frames += 1;
    sender.bytes += bytes;
    const handing = sender.inOrder(async () => {
      const { frame, seqs } = list ? await this.#fetch(link, from, list) : { frame: body, seqs: [] };
      return { seqs, resolved: frame && this.#handOver(from, frame) };
    });
    try {
      const { seqs, resolved } = await handing;
      await resolved;
      // A piece that stays behind goes when it is too old.
      for (const seq of seqs) link.remove(seq).catch(() => undefined);
      return true;
    } catch {
      // The link or the transport has ended. The broker still has the message, and delivers it again.
      return false;
    } finally {
      sender.frames -= 1;
      sender.bytes -= bytes;
    }
  }

  async #fetch(link: Link, from: PublicKey, list: PieceList): Promise<{ frame?: Buffer; seqs: number[] }> {
    const gathered = await gather(this.#context, link, from, list);
    if (!gathered) return { seqs: [] };
    const opened = this.#context.sealer.open(from, gathered.sealed);
    if (opened?.kind === 'frame') return { frame: opened.body, seqs: gathered.seqs };
    this.#reject(from);
    return { seqs: gathered.seqs };
  }

  #handOver(from: PublicKey, frame: Buffer): Promise<void> | void {
    const { endpoint, sealer } = this.#context;
    if (this.#context.isClosed()) throw new Error('The transport is closed.');
    if (frame.length > endpoint.maxFrameBytes) return this.#reject(from);
    if (sealer.network.memberByKey(from)) return endpoint.receive(from, frame);
  }

  #reject(from: PublicKey, isLater = false): void {
    const why = isLater
      ? 'it is in a format that this release does not know. If its sender runs a later release, upgrade this node.'
      : 'it is too large, or no member sealed it for this node. Check that all members have the same network map and limits.';
    const message = `A message from the broker was dropped: ${why}`;
    this.#context.report(from, new PartitureError('MESSAGE_REJECTED', message));
  }
}
