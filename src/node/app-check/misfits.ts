import { messageOf } from '../../base/errors.js';
import { firstDifference, formatPath } from '../../base/json.js';
import { parseNow, type Schema } from '../../base/schema.js';
import type { ContractSet } from '../../ledger/states/contract-set.js';
import { BUILT_IN_CONTRACT, type Contract } from '../../ledger/states/contract.js';
import { atVersion } from '../../ledger/states/state-versions.js';
import { versionOf, type StateAndRef } from '../../ledger/states/state.js';
import type { CommandComponent } from '../../ledger/transactions/components.js';
import { replacementOf } from '../../ledger/transactions/replacement.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';

/** One part of a recorded transaction, and why an app would no longer accept it, if that is so. */
export interface Finding {
  /** Such as `the state shop.Invoice`. */
  readonly subject: string;
  readonly fault?: string;
}

function checkData(schema: Schema, data: unknown): void {
  const parsed = parseNow(schema, data, { name: 'data', code: 'STATE_INVALID' });
  const path = firstDifference(data, parsed);
  if (!path) return;
  const at = (value: unknown): unknown =>
    path.reduce((inner, key) => Reflect.get(Object(inner), key) as unknown, value);
  const change =
    at(data) === undefined ? 'fill in' : at(parsed) === undefined ? 'no longer know' : 'change the value of';
  throw new Error(`its schema would ${change} ${formatPath('data', path)}`);
}

function versionIn(contract: Contract, version: number): Contract {
  const found = atVersion(contract, version);
  if (found) return found;
  throw new Error(
    `it uses version ${version} of ${contract.name}, and the app goes up to version ${versionOf(contract)}`,
  );
}

function checkCommand(contract: Contract, { name, data, version = 1 }: CommandComponent): void {
  const { commands } = versionIn(contract, version);
  if (!Object.hasOwn(commands, name)) throw new Error(`version ${version} of ${contract.name} no longer has it`);
  const schema = commands[name]?.schema;
  if (schema) checkData(schema, data);
  else if (data !== undefined) throw new Error('it no longer takes data');
}

function checkOutput(contracts: ContractSet, contract: Contract, output: StateAndRef, isCommanded: boolean): void {
  if (!isCommanded) throw new Error(`it was made under another contract than ${contract.name}`);
  const { contractVersion = 1 } = output;
  const type = versionIn(contract, contractVersion).states.find(({ name }) => name === output.type);
  if (!type || versionOf(type) !== versionOf(output))
    throw new Error(`version ${contractVersion} of ${contract.name} no longer lists its version ${versionOf(output)}`);
  checkData(type.schema, output.data);
  contracts.newest(output);
}

function finding(subject: string, check: () => unknown): Finding {
  try {
    check();
    return { subject };
  } catch (thrown) {
    return { subject, fault: messageOf(thrown).replace(/\.$/, '') };
  }
}

/**
 * Holds the parts of a transaction that belong to some contracts against what those declare now. It runs no rule, and
 * passes over what belongs to a contract that is not installed at all.
 */
export function findingsIn(tx: Transaction, suspects: readonly Contract[], contracts: ContractSet): Finding[] {
  const { commands } = tx.components;
  const suspect = (name: string): Contract | undefined => suspects.find((contract) => contract.name === name);
  const isInstalled = (name: string): boolean => contracts.contracts.some((contract) => contract.name === name);
  const replacement = replacementOf(tx);
  const ofCommands = commands.flatMap((command) => {
    const contract = suspect(command.contract);
    return contract
      ? finding(`the command ${contract.name}.${command.name}`, () => checkCommand(contract, command))
      : [];
  });
  const ofOutputs = tx.outputs.flatMap((output): Finding[] => {
    const subject = `the state ${output.type}`;
    if (!contracts.stateTypes.some(({ name }) => name === output.type)) {
      const isDropped = ofCommands.length > 0 && commands.every(({ contract }) => isInstalled(contract));
      return isDropped ? [{ subject, fault: 'no contract lists it any more' }] : [];
    }
    const contract = suspect(contracts.state(output.type).contract.name);
    if (!contract) return [];
    const isCommanded = commands.some((command) => [contract.name, BUILT_IN_CONTRACT].includes(command.contract));
    return [finding(subject, () => checkOutput(contracts, contract, output, isCommanded))];
  });
  const ofUpgrade =
    replacement?.kind === 'Upgrade' && ofOutputs.length === tx.outputs.length
      ? [finding(`the upgrade ${replacement.upgrade}`, () => contracts.upgrade(replacement.upgrade))]
      : [];
  return [...ofCommands, ...ofOutputs, ...ofUpgrade];
}
