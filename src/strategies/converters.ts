import { PartitureError } from '../base/errors.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { StateAndRef, StateType } from '../ledger/states/state.js';
import type { CallContext } from './call-context.js';

/** Turns a finished call into a flow's result. */
export type OutputConverter<Output> = (args: { readonly call: CallContext }) => Output;

function only<T>(items: readonly T[], what: string, remedy: string): T {
  if (items.length === 1) return items[0] as T;
  throw new PartitureError(
    'OUTPUT_AMBIGUOUS',
    `The flow should end with one ${what}, but has ${items.length}. Use ${remedy}.`,
  );
}

/** The final transactions, in the order of their entries. */
export function finalizedTxs(): OutputConverter<SignedTransaction[]> {
  return ({ call }) =>
    call.entries.flatMap(({ finalized, error }, index) => {
      if (finalized || error) return finalized ?? [];
      const remedy = 'End the strategy with entrySteps.all or entrySteps.finalize, or use processOutput.';
      throw new PartitureError('DEFINITION_INVALID', `The strategy never finalized entry ${index + 1}. ${remedy}`);
    });
}

/** The one final transaction. None, or two, is an error. */
export function singleFinalizedTx(): OutputConverter<SignedTransaction> {
  return (args) => only(finalizedTxs()(args), 'final transaction', 'finalizedTxs()');
}

/** The outputs of the final transactions: all, or those of one type that pass a test. */
export function outputStates(): OutputConverter<StateAndRef[]>;
export function outputStates<Data>(
  type: StateType<Data>,
  filter?: (data: Data) => boolean,
): OutputConverter<StateAndRef<Data>[]>;
export function outputStates(type?: StateType, filter?: (data: unknown) => boolean): OutputConverter<StateAndRef[]> {
  return (args) =>
    finalizedTxs()(args)
      .flatMap((tx) => (type ? tx.statesOf(type) : tx.outputs))
      .filter(({ data }) => filter?.(data) ?? true);
}

/** The one output of a type that passes a test. None, or two, is an error. */
export function singleState<Data>(
  type: StateType<Data>,
  filter?: (data: Data) => boolean,
): OutputConverter<StateAndRef<Data>> {
  return (args) => only(outputStates(type, filter)(args), type.name, 'outputStates(), or a filter');
}

/** Given without its call, one of these would fail only after the ledger has changed. */
export function makesConverters(given: unknown): given is () => unknown {
  return [finalizedTxs, singleFinalizedTx, outputStates, singleState].some((maker) => maker === given);
}
