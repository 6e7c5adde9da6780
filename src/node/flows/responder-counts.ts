import type { PublicKey } from '../../ledger/keys/keys.js';

/** For each peer, how many of the responders that it started have not ended. `limits.sessionsPerPeer` bounds that. */
export class ResponderCounts {
  readonly #counts = new Map<PublicKey, number>();

  of(peer: PublicKey): number {
    return this.#counts.get(peer) ?? 0;
  }

  /** Changes the count of the peer that started a flow, if a peer did. */
  add({ initiator }: { readonly initiator?: PublicKey }, change: number): void {
    if (initiator) this.#counts.set(initiator, Math.max(this.of(initiator) + change, 0));
  }

  clear(): void {
    this.#counts.clear();
  }
}
