import type { AnyActorRef } from 'xstate';
import { PartitureError } from '../../../base/errors.js';
import { hostOf } from '../../host.js';
import type { Session } from '../../session.js';

/** The delays of a round's charts. A peer may have to verify a long back-chain before it can answer. */
export const delays = {
  silence: ({ self }: { readonly self: AnyActorRef }): number => 20 * hostOf(self).settleAfterMs,
  longSilence: ({ self }: { readonly self: AnyActorRef }): number => 120 * hostOf(self).settleAfterMs,
};

export function fellSilent({ context }: { readonly context: { readonly session: Session } }): PartitureError {
  const peer = context.session.peer.name;
  const message = `${peer} stopped answering while the ledgers were compared. What has come is kept, and the next round goes on from there.`;
  return new PartitureError('PEER_SILENT', message, { peer });
}
