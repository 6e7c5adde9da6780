import { FlowError } from '../../base/errors.js';
import type { Json } from '../../base/json.js';
import { requireFeature } from '../network/network-level.js';
import type { NetworkMap } from '../network/network-map.js';
import type { ContractSet } from '../states/contract-set.js';
import type { Contract } from '../states/contract.js';
import { downgradedData, inShapeOf, upgradedData } from '../states/state-versions.js';
import { versionOf, type StateAndRef, type StateType } from '../states/state.js';
import { invalidTransaction, type CommandComponent, type OutputComponent } from './components.js';
import { ResolvedTransaction } from './resolved-transaction.js';
import type { Transaction } from './transaction.js';

// A transaction uses one version of each contract that it commands. That version's rules judge it for ever, its outputs
// have that version's shapes, and none of its inputs is of a later version.

/** The fields of an output that say its versions. The first are not written, so such a transaction is as it always was. */
export function versionFields(
  type: StateType,
  contract: Contract,
): Pick<OutputComponent, 'version' | 'contractVersion'> {
  return {
    ...(versionOf(type) > 1 && { version: type.version }),
    ...(versionOf(contract) > 1 && { contractVersion: contract.version }),
  };
}

/** The version that these commands use of each contract. */
export function commandedVersions(commands: readonly CommandComponent[]): Map<string, number> {
  const versions = new Map<string, number>();
  for (const { contract, version = 1 } of commands) {
    const other = versions.get(contract) ?? version;
    if (other !== version)
      throw invalidTransaction(`it has commands of the versions ${other} and ${version} of the contract ${contract}`);
    versions.set(contract, version);
  }
  return versions;
}

function typeIn(contract: Contract, name: string): StateType {
  const type = contract.states.find((each) => each.name === name);
  if (type) return type;
  throw invalidTransaction(`version ${versionOf(contract)} of the contract ${contract.name} has no state ${name}`);
}

/** An output as the version of its contract that the transaction commands has it. */
export function outputFor(
  versions: ReadonlyMap<string, number>,
  output: OutputComponent,
  contracts: ContractSet,
): OutputComponent {
  if (!output.version && [...versions.values()].every((version) => version === 1)) return output;
  const { name } = contracts.state(output.type).contract;
  const { version: from = 1, ...rest } = output;
  if (!versions.has(name)) return output;
  const contract = contracts.contract(name, versions.get(name));
  const type = typeIn(contract, output.type);
  const data =
    from <= versionOf(type)
      ? upgradedData(type, output.data, from)
      : downgradedData(contracts.typeOf(output), output.data, versionOf(type));
  return { ...rest, data: data as Json, ...versionFields(type, contract) };
}

/**
 * An input as the commanded version of its contract sees it, since that may name other participants than the newest.
 * One that cannot be converted back is left as it is.
 */
export function inputFor(
  versions: ReadonlyMap<string, number>,
  input: StateAndRef,
  contracts: ContractSet,
): StateAndRef {
  if (!input.version) return input;
  const { name } = contracts.state(input.type).contract;
  const type = contracts.contract(name, versions.get(name)).states.find((each) => each.name === input.type);
  if (!type || versionOf(type) >= input.version) return input;
  try {
    return {
      ...input,
      version: type.version,
      data: downgradedData(contracts.typeOf(input), input.data, versionOf(type)),
    };
  } catch (thrown) {
    if (thrown instanceof FlowError) return input;
    throw thrown;
  }
}

/** Checks the versions of a transaction that is no replacement, and gives it as its rules see it: with its inputs moved up. */
export function checkVersions(tx: ResolvedTransaction, contracts: ContractSet): ResolvedTransaction {
  const versions = commandedVersions(tx.tx.components.commands);
  const commanded = (state: StateAndRef): Contract => {
    const { name } = contracts.state(state.type).contract;
    if (versions.has(name)) return contracts.contract(name, versions.get(name));
    throw invalidTransaction(`it makes or consumes a ${state.type}, so it needs a command of the contract ${name}`);
  };
  const inputs = tx.inputs.map((input) => {
    const [contract, { contractVersion = 1 }] = [commanded(input), input];
    if (contractVersion <= versionOf(contract)) return inShapeOf(typeIn(contract, input.type), input);
    const fault = `Version ${contractVersion} of the contract ${contract.name} made ${input.ref}`;
    throw new FlowError(
      `${fault}, so version ${versionOf(contract)} cannot consume it. Use version ${contractVersion} or later.`,
      {
        code: 'VERSION_TOO_OLD',
      },
    );
  });
  for (const output of tx.outputs) {
    const contract = commanded(output);
    const due = versionFields(typeIn(contract, output.type), contract);
    if (output.version === due.version && output.contractVersion === due.contractVersion) continue;
    throw invalidTransaction(
      `a ${output.type} is not of version ${versionOf(contract)} of the contract ${contract.name}, as its commands are`,
    );
  }
  const isMoved = inputs.some((input, index) => input !== tx.inputs[index]);
  return isMoved ? new ResolvedTransaction(tx.tx, inputs, tx.references) : tx;
}

/** The later versions of contracts that a node needs to verify a transaction, apart from its back-chain. */
export function versionsNeeded(
  { inputs, references, outputs, commands }: ResolvedTransaction,
  contracts: ContractSet,
): Map<string, number> {
  const needed = new Map<string, number>();
  const need = (name: string, version: number): unknown => needed.set(name, Math.max(version, needed.get(name) ?? 1));
  for (const { contract, version } of commands) if (version) need(contract, version);
  for (const states of [inputs, references, outputs])
    for (const { type, contractVersion } of states)
      if (contractVersion) need(contracts.state(type).contract.name, contractVersion);
  return needed;
}

/** What holds only for a transaction that is yet to be agreed. One that is final stays valid. */
export function checkVersionsAreCurrent(
  tx: Transaction,
  { contracts, network }: { contracts: ContractSet; network: NetworkMap },
): void {
  for (const { contract: name, version = 1 } of tx.components.commands) {
    if (version > 1) requireFeature(network, 'versions', `Version ${version} of the contract ${name}`);
    const newest = Object.hasOwn(contracts.versions, name) ? contracts.contract(name) : undefined;
    if (!newest?.retired?.includes(version)) continue;
    const message = `Version ${version} of the contract ${name} is retired. Install the app with version ${versionOf(newest)}, and use that.`;
    throw new FlowError(message, { code: 'VERSION_RETIRED', details: { contract: name, version } });
  }
}
