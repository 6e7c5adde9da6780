// Range-based set reconciliation (Meyer, 2023), over the ids of the transactions that two parties share. Ids are hashes, so
// a range is all ids with one prefix, and splits into sixteen even parts. As in the Negentropy protocol, a range's
// fingerprint is a hash of the sum and the number of its ids.

import { sha256 } from '../../../base/platform.js';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import { BUCKET_DIGITS, type ShareBucket, type ShareReads } from '../../healing-host.js';

export const DIGITS = [...'0123456789abcdef'];

export interface Range {
  readonly count: number;
  readonly fingerprint: string;
}

function rangeOf(buckets: readonly ShareBucket[]): Range {
  let [count, sum] = [0, 0n];
  for (const bucket of buckets) {
    count += bucket.count;
    sum += BigInt(bucket.sum);
  }
  return { count, fingerprint: sha256(`${count} ${sum}`).slice(0, 32) };
}

/** All that is shared with a peer. This reads the buckets, and so no more for a large ledger than for a small one. */
export async function wholeRange(reads: ShareReads, peer: PublicKey): Promise<Range> {
  return rangeOf(await reads.shareBuckets(peer, ''));
}

/** The sixteen parts of a range. */
export async function splitRange(reads: ShareReads, peer: PublicKey, prefix: string): Promise<Range[]> {
  const buckets =
    prefix.length < BUCKET_DIGITS
      ? await reads.shareBuckets(peer, prefix)
      : (await reads.sharesWithin(peer, prefix)).map(({ txId }) => ({ prefix: txId, count: 1, sum: `0x${txId}` }));
  return DIGITS.map((digit) => rangeOf(buckets.filter((bucket) => bucket.prefix[prefix.length] === digit)));
}
