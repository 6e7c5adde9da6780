import type { PublicKey } from '../../ledger/keys/keys.js';
import { merged } from '../../base/merged.js';
import { messageKey, type Envelope, type Header } from '../../runtime/sessions/wire.js';

const MAX_MESSAGES = 1_024;
const MAX_CHARACTERS = 16 * 1024 * 1024;

/**
 * Messages that overtook the one before them, because that went by way of another worker. Keeping them only saves the
 * wait until they are sent again, so the oldest can be dropped.
 */
export class EarlyMessages {
  readonly #kept = new Map<string, Envelope>();
  #characters = 0;

  keep(from: PublicKey, envelope: Envelope): void {
    const key = from + messageKey(envelope.header);
    this.#remove(key);
    this.#kept.set(key, envelope);
    this.#characters += sizeOf(envelope);
    for (const oldest of this.#kept.keys()) {
      if (this.#kept.size <= MAX_MESSAGES && this.#characters <= MAX_CHARACTERS) break;
      this.#remove(oldest);
    }
  }

  takeAfter(from: PublicKey, header: Header): Envelope | undefined {
    return this.#kept.size > 0 ? this.#remove(from + messageKey(merged(header, { seq: header.seq + 1 }))) : undefined;
  }

  #remove(key: string): Envelope | undefined {
    const envelope = this.#kept.get(key);
    if (envelope) this.#characters -= sizeOf(envelope);
    this.#kept.delete(key);
    return envelope;
  }
}

function sizeOf({ header, payload = '' }: Envelope): number {
  return payload.length + (header.error ? JSON.stringify(header.error).length : 0);
}
