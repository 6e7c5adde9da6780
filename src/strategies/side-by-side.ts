import { requireKnownKeys } from '../base/known-keys.js';
import type { Machine } from '../machines/machine.js';
import type { CallContext } from './call-context.js';
import { defineSteps } from './define-steps.js';
import { entrySteps, type EntryLifecycle } from './entry-steps.js';
import { defineEntryMachine, type StrategyInput } from './tx-strategy.js';

/**
 * A strategy that runs entries side by side, so none may depend on another. After a failure, those under way finish,
 * and more start only with `continueOnFailure`.
 *
 * @example
 * defineFlow({ …, txStrategy: sideBySideTxStrategy({ concurrency: 32 }) });
 */
export function sideBySideTxStrategy(
  options: { readonly concurrency?: number; readonly lifecycle?: EntryLifecycle } = {},
): Machine<StrategyInput, CallContext> {
  requireKnownKeys('The argument of sideBySideTxStrategy', options, ['concurrency', 'lifecycle']);
  const { concurrency, lifecycle = entrySteps.all } = options;
  const oneEntry = defineEntryMachine('entry', lifecycle);
  return defineSteps<StrategyInput>('sideBySideTxStrategy')((steps) =>
    steps
      .invokeEach(
        'ENTRIES',
        oneEntry,
        ({ input: { call, identitySync = 'normal' } }) => ({
          inputs: call.entries.map((entry, index) => Object.freeze({ entry, index, identitySync })),
          concurrency,
        }),
        {
          stopIf: ({ output, error }, { input }) => !input.continueOnFailure && (error ?? output?.error) !== undefined,
        },
      )
      .output(({ input: { call }, ENTRIES }) => ({
        ...call,
        entries: call.entries.map(
          (entry, index) => ENTRIES[index]?.output ?? { ...entry, error: ENTRIES[index]?.error },
        ),
      })),
  );
}
