import type { PeerDescription } from './protocol.js';

/** How a peer's contracts compare with this node's, in a few words. */
export function describeVersions({ versions }: PeerDescription): string {
  if (!versions) return 'not known';
  const each = versions.map(
    ({ contract, theirs, ours }) => `${theirs < ours ? 'behind' : 'ahead'}: ${contract} ${theirs} (here ${ours})`,
  );
  return each.join(', ') || 'same';
}
