import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Context } from './context.js';

/** A hint makes the node send all that is unacknowledged, so a broker that replays greetings must not cause many. */
const HINT_INTERVAL_MS = 500;

/** Tells members that this one is listening, and tells the node when they are. Greetings reach every worker. */
export class Presence {
  readonly #context: Context;
  /** The members that were hinted at just now, and whether another hint is due. */
  readonly #resting = new Map<PublicKey, boolean>();

  constructor(context: Context) {
    this.#context = context;
  }

  greet(to: PublicKey, kind: 'hello' | 'welcome' = 'hello'): void {
    const { sealer, subjects, me } = this.#context;
    const link = this.#context.link();
    const sealed = link && to !== me && sealer.seal(to, kind);
    if (sealed) link.announce(subjects.of('hello', to, me), sealed);
  }

  take(subject: string, data: Uint8Array): void {
    // Until the link is up nothing can be sent, and then it greets everyone.
    if (!this.#context.link()) return;
    const from = this.#context.subjects.senderIn(subject);
    const kind = this.#context.sealer.open(from, data)?.kind;
    if (kind === 'hello') this.greet(from, 'welcome');
    if (kind === 'hello' || kind === 'welcome') this.hint(from);
  }

  hint(peer: PublicKey): void {
    if (this.#context.isClosed()) return;
    if (this.#resting.has(peer)) return void this.#resting.set(peer, true);
    this.#resting.set(peer, false);
    void this.#context.pause(HINT_INTERVAL_MS).then(() => {
      const isDue = this.#resting.get(peer);
      this.#resting.delete(peer);
      if (isDue) this.hint(peer);
    });
    this.#context.endpoint.connected(peer);
  }
}
