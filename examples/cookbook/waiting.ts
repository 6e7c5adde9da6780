import {
  defineFlow,
  defineService,
  externalCall,
  HoldError,
  sleep,
  waitForEvent,
  waitForLedgerCommit,
} from 'partiture-ts';
import { z } from 'zod';

// #region outside
/** Stands for another system. A node's operator can put the real one in its place. */
export const Archive = defineService({
  name: 'cookbook.archive',
  create: () => ({ isOpen: true, shelves: new Map<string, string>() }),
});

const file = externalCall(
  (entry: string, { idempotencyKey, services }) => {
    services.get(Archive).shelves.set(idempotencyKey, entry);
    return idempotencyKey;
  },
  { timeoutMs: 5_000, retries: 3 },
);

export const archive = defineFlow({
  name: 'cookbook.archive',
  input: z.object({ txId: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .invoke('tx', waitForLedgerCommit, ({ input }) => ({ txId: input.txId }))
      .invoke('choice', waitForEvent('choose', z.object({ copies: z.int().min(1).max(9) })))
      .invoke('pause', sleep, () => ({ ms: 10 }))
      .step('isOpen', ({ services }) => {
        if (!services.get(Archive).isOpen) throw new HoldError('The archive is closed. Open it, then retry.');
      })
      .invokeEach('copies', file, ({ tx, choice }) => ({ inputs: Array.from({ length: choice.copies }, () => tx.id) }))
      .output(({ copies }) => copies.filter(({ error }) => !error).length),
});
// #endregion
