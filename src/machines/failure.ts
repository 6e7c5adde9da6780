import type { AnyActorRef } from 'xstate';
import { amendError, type PartitureError } from '../base/errors.js';
import { effectOf, type Effect } from './effects/effect.js';
import { hostOf } from './host.js';

/** An actor that fails with its input. */
export const rethrow: Effect<unknown, never> = effectOf<unknown, never>((error) => {
  throw error;
});

/** Marks an error as one that came after a change to the ledger, if an actor has made more of them than `before`. */
export function afterChanges(error: PartitureError, actor: AnyActorRef, before = 0): PartitureError {
  const hasChanged = !error.ledgerChanged && hostOf(actor).ledger.changesWithin(actor) > before;
  return hasChanged ? amendError(error, { ledgerChanged: true }) : error;
}
