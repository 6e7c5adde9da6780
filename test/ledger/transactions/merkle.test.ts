import fc from 'fast-check';
import { expect, it } from 'vitest';
import { leafHash, openProof, proofOf, rootOf } from '../../../src/ledger/transactions/merkle.js';
import { hash, seeded } from '../fixtures.js';

/** The tree of RFC 6962, from the top down: split at the largest power of two below the size. */
function referenceRoot(leaves: string[]): string {
  if (leaves.length < 2) return leaves[0] ?? hash('empty');
  const split = 2 ** Math.floor(Math.log2(leaves.length - 1));
  return hash(`branch:${referenceRoot(leaves.slice(0, split))}:${referenceRoot(leaves.slice(split))}`);
}

it('has the tree shape of RFC 6962', () => {
  for (let size = 0; size <= 33; size++) {
    const leaves = Array.from({ length: size }, (_, index) => hash(String(index)));
    expect(rootOf(leaves)).toBe(referenceRoot(leaves));
  }
});

it('proves any subset against the same root, and is complete only for the whole', () => {
  const masks = fc.oneof(fc.array(fc.boolean(), { maxLength: 40, size: 'max' }), fc.array(fc.constant(true)));
  fc.assert(
    fc.property(masks, (shown) => {
      const leaves = shown.map((_, index) => ({ index, nonce: hash(`nonce ${index}`), value: index % 3 }));
      const hashes = leaves.map(({ index, nonce, value }) => leafHash('outputs', index, nonce, String(value)));
      const proof = proofOf(leaves.map((leaf, index) => (shown[index] ? leaf : hashes[index]!)));
      expect(openProof('outputs', proof, 64)).toEqual({
        root: referenceRoot(hashes),
        revealed: leaves.filter((_, index) => shown[index]),
        complete: shown.every(Boolean),
      });
    }),
    seeded,
  );
});
