import type { Machine } from '../machines/machine.js';
import { compileSteps } from '../machines/steps/compile.js';
import type { CallContext, CallEntry } from './call-context.js';
import { entrySteps, runEntry, type EntryLifecycle, type EntryVariables, type IdentitySync } from './entry-steps.js';

/** What a tx strategy is invoked with. */
export interface StrategyInput {
  readonly call: CallContext;
  /** Whether entries after one that failed are still tried. Default: false. */
  readonly continueOnFailure?: boolean;
  /** Default: `normal`. */
  readonly identitySync?: IdentitySync;
}

const ENTRY_VARIABLES = ['entry', 'index', 'identitySync', 'identities'];

/**
 * A strategy that takes the entries through a lifecycle one after the other. Its output is the call, with each entry as
 * far as it came.
 *
 * @example
 * const audited = defineTxStrategy('audited', (steps) => steps.step('audit', audit).use(entrySteps.all));
 */
export function defineTxStrategy(name: string, lifecycle: EntryLifecycle): Machine<StrategyInput, CallContext> {
  const variables = ({ call, continueOnFailure = false, identitySync = 'normal' }: StrategyInput): Progress => ({
    call,
    continueOnFailure,
    identitySync,
    index: 0,
    entry: call.entries[0] as CallEntry,
  });
  const taken = [...ENTRY_VARIABLES, 'call', 'continueOnFailure'];
  return compileSteps(name, { variables, taken, builtIn: lifecycle === entrySteps.all }, (steps) =>
    steps
      .loop(
        'ENTRIES',
        ({ call, index, continueOnFailure }) =>
          index < call.entries.length && (continueOnFailure || !call.entries[index - 1]?.error),
        (loop) =>
          runEntry(loop, lifecycle, ({ call, index }) => `${index + 1} of ${call.entries.length}`).update(
            'NEXT_ENTRY',
            ({ call, index, entry }) => ({
              call: Object.freeze({ ...call, entries: Object.freeze(call.entries.with(index, entry)) }),
              index: index + 1,
              entry: call.entries[index + 1] as CallEntry,
              identities: undefined,
            }),
            { hidden: true },
          ),
        { hidden: true },
      )
      .output(({ call }) => call),
  );
}

type Progress = EntryVariables & { readonly call: CallContext; readonly continueOnFailure: boolean };

/** A machine that takes one entry through a lifecycle. It does not fail: the entry that it gives has the error. */
export function defineEntryMachine(name: string, lifecycle: EntryLifecycle): Machine<EntryVariables, CallEntry> {
  const builtIn = lifecycle === entrySteps.all;
  return compileSteps(name, { variables: (input: EntryVariables) => input, taken: ENTRY_VARIABLES, builtIn }, (steps) =>
    runEntry(steps, lifecycle).output(({ entry }) => entry),
  );
}

/** The default strategy: signs, gathers signatures and finalizes each entry in turn. */
export const simpleTxStrategy: Machine<StrategyInput, CallContext> = defineTxStrategy(
  'simpleTxStrategy',
  entrySteps.all,
);
