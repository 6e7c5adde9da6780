import { LRUCache } from 'lru-cache';
import type { Party } from '../../ledger/keys/party.js';
import type { FlowHost } from '../host.js';
import { defineService } from '../services.js';

// A peer that returns to a long chain of transactions that it is owed asks for the back-chain of each at once. To serve
// them all would cost the square of the chain's length, where the back-chain of the newest holds all the others.

const MOST_REMEMBERED = 100_000;

/** When this process last served a transaction to a peer. It only saves work, so it need not be stored. */
const ServedAt = defineService({
  name: 'partiture.servedAt',
  create: () => new LRUCache<string, number>({ maxSize: MOST_REMEMBERED, sizeCalculation: () => 1 }),
});

export function noteServed(host: FlowHost, peer: Party, txId: string): void {
  host.services.get(ServedAt).set(peer.key + txId, host.nowMs());
}

/** Whether the peer has just got a transaction as an ancestor of another, and so is fetching its back-chain already. */
export function wasServedLately(host: FlowHost, peer: Party, txId: string): boolean {
  const atMs = host.services.get(ServedAt).get(peer.key + txId);
  return atMs !== undefined && Math.abs(host.nowMs() - atMs) < host.settleAfterMs;
}
