import { defined } from '../../base/assert.js';
import { messageOf, PartitureError, quote } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Context } from './context.js';
import type { Link } from './link/link.js';
import { cut } from './pieces.js';

/** Bytes for one member that the broker has not confirmed, at which further frames are dropped. */
const UNCONFIRMED_BYTES = 32 * 1024 * 1024;

const FIRST_PROBE_MS = 250;
const MAX_PROBE_MS = 5_000;

/** Puts sealed frames into their addressees' streams. */
export class Outbox {
  readonly #context: Context;
  readonly #hint: (peer: PublicKey) => void;
  readonly #unconfirmed = new Map<PublicKey, number>();
  readonly #probing = new Set<PublicKey>();

  /** @param hint called when a stream that failed takes messages again */
  constructor(context: Context, hint: (peer: PublicKey) => void) {
    this.#context = context;
    this.#hint = hint;
  }

  send(to: PublicKey, frame: Uint8Array): void {
    const { endpoint, sealer } = this.#context;
    const link = this.#context.link();
    if (!link || frame.length > endpoint.maxFrameBytes || (this.#unconfirmed.get(to) ?? 0) >= UNCONFIRMED_BYTES) return;
    const sealed = sealer.seal(to, 'frame', frame);
    if (!sealed) {
      const message = 'The network map lists no usable box key for a peer, so nothing can be sent to it through NATS.';
      if (sealer.network.memberByKey(to)) this.#context.report(to, new PartitureError('PEER_HAS_NO_BOX_KEY', message));
      return;
    }
    const count = (bytes: number): void => void this.#unconfirmed.set(to, (this.#unconfirmed.get(to) ?? 0) + bytes);
    count(sealed.length);
    void this.#store(link, to, sealed)
      .finally(() => count(-sealed.length))
      .catch((thrown) => this.#probe(link, to, thrown));
  }

  /** Nothing waits for a confirmation before it is published, so that frames reach the stream in order. */
  #store(link: Link, to: PublicKey, sealed: Buffer): Promise<unknown> {
    const { subjects, sealer, me } = this.#context;
    if (sealed.length <= link.messageBytes) return link.store(subjects.of('in', to, me), sealed);
    const { id, pieces, list } = cut(sealed, link.messageBytes);
    return Promise.all([
      ...pieces.map((piece, index) => link.store(subjects.of('piece', to, me, id, index), piece)),
      link.store(subjects.of('in', to, me), defined(sealer.seal(to, 'pieces', list), 'the key that sealed the frame')),
    ]);
  }

  /** Finds out when the stream is back. A new link needs no probe, since it greets every member. */
  async #probe(link: Link, to: PublicKey, thrown: unknown): Promise<void> {
    const context = this.#context;
    if (this.#probing.has(to) || context.link() !== link) return;
    const cause = quote(messageOf(thrown instanceof Error ? (thrown.cause ?? thrown) : thrown));
    const message = `The broker took no message for a peer: ${cause}. The peer may never have connected to it.`;
    context.report(to, new PartitureError('PEER_UNREACHABLE', message));
    this.#probing.add(to);
    for (let delayMs = FIRST_PROBE_MS; ; delayMs = Math.min(delayMs * 2, MAX_PROBE_MS)) {
      await context.pause(delayMs);
      const probe = context.link() === link && context.sealer.seal(to, 'probe');
      if (!probe) break;
      try {
        await link.store(context.subjects.of('in', to, context.me), probe);
      } catch {
        continue;
      }
      this.#hint(to);
      break;
    }
    this.#probing.delete(to);
  }
}
