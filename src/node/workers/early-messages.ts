import { LRUCache } from 'lru-cache';
import { merged } from '../../base/merged.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { messageKey, type Envelope } from '../../runtime/sessions/wire.js';

const MAX_MESSAGES = 1_024;
const MAX_CHARACTERS = 16 * 1024 * 1024;

/**
 * Messages that overtook the one before them, because that went by way of another worker. Keeping them only saves the
 * wait until they are sent again, so the oldest can be dropped.
 */
export class EarlyMessages {
  readonly #kept = new LRUCache<string, Envelope>({
    max: MAX_MESSAGES,
    maxSize: MAX_CHARACTERS,
    sizeCalculation: sizeOf,
  });

  keep(from: PublicKey, envelope: Envelope): void {
    this.#kept.set(from + messageKey(envelope.header), envelope);
  }

  /** Removes and gives the message that follows one which has just come, unless that one has had to be kept too. */
  takeAfter(from: PublicKey, come: Envelope): Envelope | undefined {
    const { header } = come;
    if (this.#kept.size === 0 || this.#kept.peek(from + messageKey(header)) === come) return undefined;
    const key = from + messageKey(merged(header, { seq: header.seq + 1 }));
    const envelope = this.#kept.peek(key);
    this.#kept.delete(key);
    return envelope;
  }
}

/** At least 1, since the cache refuses an entry without a size. */
function sizeOf({ header, payload = '' }: Envelope): number {
  return 1 + payload.length + (header.error ? JSON.stringify(header.error).length : 0);
}
