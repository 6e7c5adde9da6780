import { invalidTransaction } from './components.js';
import { distinctByKey } from '../keys/composite-key.js';
import type { ContractSet } from '../states/contract-set.js';
import { FlowError, messageOf, quote } from '../../base/errors.js';
import { isPromiseLike } from '../../base/maybe-promise.js';
import type { NetworkMap } from '../network/network-map.js';
import type { AnyParty, Party } from '../keys/party.js';
import { partnerOf, replacementOf, verifyReplacement } from './replacement.js';
import { ResolvedTransaction, type Command } from './resolved-transaction.js';
import { formatPath } from '../../base/json.js';
import { checkExact, type Schema, type Subject } from '../../base/schema.js';
import { knownPart } from '../../base/unknown-fields.js';
import { factsOf, participantsOfState } from '../states/state-facts.js';
import type { StateAndRef, StateRef } from '../states/state.js';
import type { Transaction } from './transaction.js';
import { checkVersions } from './versions.js';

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
  states: readonly Pick<StateAndRef, 'type' | 'data' | 'version'>[],
  contracts: ContractSet,
): AnyParty[] {
  const all = states.flatMap((state) => participantsOfState(contracts.typeOf(state), state));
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

/** Data that is right but for a field that its schema lacks may come from a later app, so it is not called invalid. */
function checkKnown(schema: Schema, data: unknown, subject: Subject): void {
  try {
    checkExact(schema, data, subject);
  } catch (thrown) {
    const field = thrown instanceof FlowError && knownPart(schema, data, subject)?.firstUnknown;
    if (!field) throw thrown;
    const fault = `No contract on this node has the field ${quote(formatPath(subject.name, field))}.`;
    throw new FlowError(`${fault} Install the release of the app that has it.`, { code: 'CONTRACT_UNKNOWN' });
  }
}

function checkOutputs(tx: ResolvedTransaction, contracts: ContractSet): void {
  for (const output of tx.outputs) {
    // Says which version of the contract is lacking, before its data can look wrong.
    contracts.contractOf(output);
    const type = contracts.typeOf(output);
    checkKnown(type.schema, output.data, { name: type.name, code: 'STATE_INVALID' });
    // Recording a state needs its facts, and by then the notary has spent the inputs: too late to refuse.
    factsOf(type, output);
  }
}

function checkCommandData(command: Command, contracts: ContractSet): void {
  const { schema } = contracts.command(command.contract, command.name, command.version);
  const name = `${command.contract}.${command.name}`;
  if (schema) checkKnown(schema, command.data, { name, code: 'TRANSACTION_INVALID' });
  else if (command.data !== undefined) throw invalidTransaction(`the command ${name} takes no data`);
}

function runCommand(tx: ResolvedTransaction, command: Command, contracts: ContractSet): void {
  const { contract, name } = command;
  try {
    const returned: unknown = contracts.command(contract, name, command.version).verify(tx, command);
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

function verifyCommands(tx: ResolvedTransaction, contracts: ContractSet): void {
  // A rule may read the data of another command, so all data is checked before any rule runs.
  for (const command of tx.commands) checkCommandData(command, contracts);
  for (const command of tx.commands) runCommand(tx, command, contracts);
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
  if (replacement) verifyReplacement(tx, replacement, contracts);
  else verifyCommands(checkVersions(tx, contracts), contracts);
  // The vault keeps the newest shape, so an upgrade that fails must do so before this node signs.
  for (const output of tx.outputs) contracts.newest(output);
}
