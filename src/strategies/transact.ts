import type { AnyActorLogic } from 'xstate';
import { TransactionBuilder } from '../ledger/transactions/builder.js';
import { requireKnownKeys } from '../base/known-keys.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { Machine } from '../machines/machine.js';
import { compileSteps } from '../machines/steps/compile.js';
import { createCall, type EntryInput } from './call-context.js';
import { singleFinalizedTx } from './converters.js';
import { checkIdentitySync, type IdentitySync } from './entry-steps.js';
import { simpleTxStrategy } from './tx-strategy.js';

export interface TransactOptions {
  /** Default: `simpleTxStrategy`. */
  readonly txStrategy?: AnyActorLogic;
  /** Default: `normal`. */
  readonly identitySync?: IdentitySync;
}

/**
 * Takes one transaction through a tx strategy, for a flow that has more to say before or after it. It gives the final
 * transaction, or fails as its entry did. The entry's sessions end with it.
 *
 * @example
 * steps.invoke('tx', transact(), ({ builder, payee }) => ({ builder, sessions: [payee] }));
 */
export function transact(options: TransactOptions = {}): Machine<EntryInput<unknown>, SignedTransaction> {
  const { txStrategy = simpleTxStrategy, identitySync } = options;
  requireKnownKeys('The argument of transact', options, ['txStrategy', 'identitySync']);
  checkIdentitySync('transact', identitySync);
  const variables = (entry: EntryInput<unknown>): { entry: EntryInput<unknown> } => ({
    entry: entry instanceof TransactionBuilder ? entry.sealed() : entry,
  });
  return compileSteps('transact', { variables, builtIn: true }, (steps) =>
    steps
      .invoke(
        'call',
        txStrategy as typeof simpleTxStrategy,
        ({ entry, services }) => ({ call: createCall({ entries: [entry] }, services), identitySync }),
        { hidden: true },
      )
      .output(({ call }) => {
        const error = call.entries[0]?.error;
        if (error) throw error;
        return singleFinalizedTx()({ call });
      }),
  );
}
