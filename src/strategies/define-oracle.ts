import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { oracleRequester, oracleService, type OracleRequest, type OracleRules } from '../machines/protocols/oracle.js';
import type { Machine } from '../machines/machine.js';
import type { StepArgs, Steps } from '../machines/steps/steps.js';
import { withEntry } from './call-context.js';
import { defineResponder, type Responder } from './define-responder.js';
import { checkOptions, invalidDefinition } from './definition.js';
import { latest, type EntrySteps, type EntryVariables } from './entry-steps.js';

export type WhichOracle = OracleRequest['oracle'];

/** A party that vouches for a fact by signing a command, without seeing the rest of the transaction. */
export interface Oracle {
  /** What the oracle's operator installs. */
  readonly responder: Responder<string>;
  /** For steps and machines: takes `{ tx, oracle }`, and gives the transaction with the oracle's signature. */
  readonly requestSignature: Machine<OracleRequest, SignedTransaction>;
  /** The same as a step of a strategy. Put it after `entrySteps.signInitialTx`, before `entrySteps.createSessions`. */
  entryStep(oracle: WhichOracle | ((args: StepArgs<EntryVariables>) => WhichOracle)): EntrySteps;
}

/**
 * Defines both sides of an oracle.
 *
 * @example
 * const rateOracle = defineOracle({
 *   name: 'rates.oracle',
 *   command: loans.commands.Fix,
 *   check: ({ data, services }) => requireThat('the rate is ours', services.get(Rates).on(data.day) === data.rate),
 * });
 * // In a strategy: steps.use(entrySteps.signInitialTx).use(rateOracle.entryStep('Oracle')).use(entrySteps.createSessions)
 */
export function defineOracle<Data>(options: OracleRules<Data> & { readonly name: string; version?: number }): Oracle {
  const { name, version = 1, command, check } = options;
  checkOptions('oracle', name, options, ['command', 'reveal', 'check']);
  if (typeof command?.contract !== 'string' || typeof check !== 'function')
    throw invalidDefinition(name, 'needs a command of a contract under "command", and a function under "check"');
  const requestSignature = oracleRequester({ name, version }, options);
  const entryStep: Oracle['entryStep'] = (oracle) =>
    ((steps: Steps<EntryVariables>) =>
      steps.invoke(
        `ASK_${name.replace(/\W/g, '_').toUpperCase()}`,
        requestSignature,
        (args) => ({ tx: latest(args.entry), oracle: typeof oracle === 'function' ? oracle(args) : oracle }),
        {
          description: 'Ask the oracle',
          update: (tx, { entry }) => withEntry(entry, entry.counterSigned ? { counterSigned: tx } : { initial: tx }),
        },
      )) as unknown as EntrySteps;
  const responder = defineResponder({
    flow: name,
    version,
    machine: oracleService({ name: `${name}.responder`, version }, options),
  });
  return Object.freeze({ responder, requestSignature, entryStep });
}
