import { invalidTransaction } from './components.js';
import { distinctByKey } from '../keys/composite-key.js';
import type { ContractSet } from '../states/contract.js';
import { FlowError, messageOf, quote } from '../../base/errors.js';
import { isPromiseLike } from '../../base/maybe-promise.js';
import type { NetworkMap } from '../network/network-map.js';
import type { AnyParty, Party } from '../keys/party.js';
import { partnerOf, replacementOf, verifyReplacement } from './replacement.js';
import { ResolvedTransaction, type Command } from './resolved-transaction.js';
import { checkExact } from '../../base/schema.js';
import { factsOf, participantsOfState } from '../states/state-facts.js';
import type { StateAndRef, StateRef } from '../states/state.js';
import type { Transaction } from './transaction.js';

/** What a verdict on a transaction depends on. */
export interface LedgerRules {
  readonly contracts: ContractSet;
  readonly network: NetworkMap;
  /** Set for a back-chain or a proof, whose notary may have left since. Never for what a node is asked to sign. */
  readonly historical?: boolean;
}

/** Looks up a transaction's inputs and references among the outputs of transactions that are known to be final. */
export function resolveTransaction(
  tx: Transaction,
  find: (ref: StateRef) => StateAndRef | undefined,
): ResolvedTransaction {
  const lookUp = (ref: StateRef): StateAndRef => {
    const state = find(ref);
    if (state) return state;
    throw new FlowError(`Transaction ${tx.id} uses the state ${ref}, which no known transaction made.`, {
      code: 'STATE_UNKNOWN',
    });
  };
  return new ResolvedTransaction(tx, tx.inputs.map(lookUp), tx.references.map(lookUp));
}

/** The distinct participants of some states. */
export function participantsOf(
  states: readonly Pick<StateAndRef, 'type' | 'data'>[],
  contracts: ContractSet,
): AnyParty[] {
  const all = states.flatMap((state) => participantsOfState(contracts.state(state.type).type, state));
  return distinctByKey(all, (party) => party.key);
}

function requireNotary(party: Party, { network, historical }: Omit<LedgerRules, 'contracts'>): void {
  const accepted = historical ? network.isOrWasNotary(party) : network.isNotary(party);
  if (!accepted) throw invalidTransaction(`${quote(party.name)} is not a notary of the network`);
}

function checkStatesAreWith(expected: Party, states: readonly StateAndRef[]): void {
  for (const { ref, notary } of states) {
    if (notary.key === expected.key && notary.name === expected.name) continue;
    throw invalidTransaction(`its notary is ${quote(expected.name)}, but ${ref} is with ${quote(notary.name)}`);
  }
}

function checkEncumberedInputs({ inputs }: ResolvedTransaction): void {
  const consumed = new Set(inputs.map((input) => input.ref));
  for (const input of inputs) {
    const partner = partnerOf(input);
    if (partner && !consumed.has(partner))
      throw invalidTransaction(`${input.ref} can only be consumed with ${partner}`);
  }
}

function checkOutputs(tx: ResolvedTransaction, contracts: ContractSet): void {
  for (const output of tx.outputs) {
    const { type } = contracts.state(output.type);
    checkExact(type.schema, output.data, { name: type.name, code: 'STATE_INVALID' });
    // Recording a state needs its facts, and by then the notary has spent the inputs: too late to refuse.
    factsOf(type, output);
  }
}

function checkEachContractIsCommanded(tx: ResolvedTransaction, contracts: ContractSet): void {
  const commanded = new Set(tx.commands.map((command) => command.contract));
  for (const { type } of [...tx.inputs, ...tx.outputs]) {
    const { contract } = contracts.state(type);
    if (commanded.has(contract.name)) continue;
    throw invalidTransaction(`it makes or consumes a ${type}, so it needs a command of the contract ${contract.name}`);
  }
}

function checkCommandData(command: Command, contracts: ContractSet): void {
  const { schema } = contracts.command(command.contract, command.name);
  const name = `${command.contract}.${command.name}`;
  if (schema) checkExact(schema, command.data, { name, code: 'TRANSACTION_INVALID' });
  else if (command.data !== undefined) throw invalidTransaction(`the command ${name} takes no data`);
}

function runCommand(tx: ResolvedTransaction, command: Command, contracts: ContractSet): void {
  const { contract, name } = command;
  try {
    const returned: unknown = contracts.command(contract, name).verify(tx, command);
    // Either would otherwise let through what the author meant to reject.
    if (returned === false) throw new Error('It returned false. Use requireThat to say which rule failed.');
    if (isPromiseLike(returned)) {
      returned.then(undefined, () => undefined);
      throw new Error('It returned a promise, but a contract must be synchronous.');
    }
  } catch (cause) {
    throw new FlowError(`The command ${contract}.${name} rejects the transaction. ${messageOf(cause)}`, {
      code: 'CONTRACT_REJECTED',
      details: { contract, command: name, txId: tx.id },
      cause,
    });
  }
}

/** The rules that need no contract. */
export function verifyLedgerRules(tx: ResolvedTransaction, rules: Omit<LedgerRules, 'contracts'>): void {
  const replacement = replacementOf(tx.tx);
  const nextNotary = replacement?.kind === 'ChangeNotary' ? replacement.notary : tx.notary;
  requireNotary(tx.notary, rules);
  requireNotary(nextNotary, rules);
  checkStatesAreWith(tx.notary, [...tx.inputs, ...tx.references]);
  checkStatesAreWith(nextNotary, tx.outputs);
  checkEncumberedInputs(tx);
}

/** Throws unless the ledger's own rules and every command accept the transaction. Signatures are checked apart. */
export function verifyTransaction(tx: ResolvedTransaction, rules: LedgerRules): void {
  const { contracts } = rules;
  const replacement = replacementOf(tx.tx);
  verifyLedgerRules(tx, rules);
  checkOutputs(tx, contracts);
  if (replacement) return verifyReplacement(tx, replacement, contracts);
  checkEachContractIsCommanded(tx, contracts);
  // A rule may read the data of another command, so all data is checked before any rule runs.
  for (const command of tx.commands) checkCommandData(command, contracts);
  for (const command of tx.commands) runCommand(tx, command, contracts);
}
