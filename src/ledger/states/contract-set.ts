import { FlowError, PartitureError, quote } from '../../base/errors.js';
import type { CommandType } from '../transactions/resolved-transaction.js';
import type { Contract } from './contract.js';
import { atVersion, inShapeOf, lineageOf } from './state-versions.js';
import { versionOf, type StateAndRef, type StateType } from './state.js';
import type { Upgrade } from './upgrade.js';

/** The codes of faults that lie in this node's apps, and not in a transaction. */
export const CONTRACT_FAULTS: readonly string[] = ['CONTRACT_UNKNOWN', 'STATE_UPGRADE_FAILED'];

/** The newest version of each contract, by its name. */
export type ContractVersions = Readonly<Record<string, number>>;

/** Gives 0 for a contract that is not listed. */
export function versionIn(versions: ContractVersions, contract: string): number {
  return (Object.hasOwn(versions, contract) && versions[contract]) || 0;
}

type Made = Pick<StateAndRef, 'type' | 'version' | 'contractVersion'>;

function unknown(what: string): never {
  const message = `No contract on this node has ${what}. Install the app that lists it under contracts.`;
  throw new FlowError(message, { code: 'CONTRACT_UNKNOWN' });
}

function clash(what: string): PartitureError {
  return new PartitureError('DEFINITION_INVALID', `${what}. Rename one of them.`);
}

/** The contracts that a node's operator installed, each with its earlier versions. */
export class ContractSet {
  /** The newest version of each. */
  readonly #contracts = new Map<string, Contract>();
  readonly #states = new Map<string, { type: StateType; contract: Contract }>();
  readonly #upgrades = new Map<string, { upgrade: Upgrade; contract: Contract }>();
  readonly versions: ContractVersions;

  constructor(contracts: readonly Contract[]) {
    for (const contract of [...new Set(contracts)].sort((a, b) => versionOf(b) - versionOf(a))) {
      const { name } = contract;
      const newer = this.#contracts.get(name);
      if (!newer) this.#add(contract);
      else if (atVersion(newer, versionOf(contract)) !== contract) {
        const remedy = 'Rename one of them, or make one the previous version of the other';
        throw new PartitureError('DEFINITION_INVALID', `Two contracts are called ${name}. ${remedy}.`);
      }
    }
    this.versions = Object.fromEntries(this.contracts.map((contract) => [contract.name, versionOf(contract)]));
  }

  /** The newest version of each. */
  get contracts(): Contract[] {
    return [...this.#contracts.values()];
  }

  /** The newest version of each. */
  get stateTypes(): StateType[] {
    return [...this.#states.values()].map(({ type }) => type);
  }

  /** The newest version of a state type, and of its contract. */
  state(name: string): { type: StateType; contract: Contract } {
    return this.#states.get(name) ?? unknown(`the state type ${quote(name)}`);
  }

  /** The newest version, unless another is asked for. */
  contract(name: string, version?: number): Contract {
    const newest = this.#contracts.get(name) ?? unknown(`the name ${quote(name)}`);
    const found = version === undefined ? newest : atVersion(newest, version);
    if (found) return found;
    const fault = `This node has version ${versionOf(newest)} of the contract ${name}, and needs version ${version}.`;
    throw new FlowError(`${fault} Install the app that has it.`, {
      code: 'CONTRACT_UNKNOWN',
      details: { contract: name, version: version ?? null },
    });
  }

  /** The version of the contract that made a state. */
  contractOf(state: Made): Contract {
    return this.contract(this.state(state.type).contract.name, state.contractVersion ?? 1);
  }

  /** The version of a state's type whose shape its data has. */
  typeOf(state: Made): StateType {
    const found = atVersion(this.state(state.type).type, versionOf(state));
    if (!found) this.contractOf(state);
    return found ?? unknown(`version ${versionOf(state)} of the state type ${state.type}`);
  }

  /** A state in the shape of the newest version of its type. */
  newest(state: StateAndRef): StateAndRef {
    const { type } = this.state(state.type);
    if (versionOf(state) > versionOf(type)) this.typeOf(state);
    return inShapeOf(type, state);
  }

  command(contractName: string, name: string, version = 1): CommandType {
    const commands = this.#contracts.has(contractName) ? this.contract(contractName, version).commands : {};
    const command = Object.hasOwn(commands, name) ? commands[name] : undefined;
    return (
      command ??
      unknown(`the command ${quote(`${contractName}.${name}`)}${version > 1 ? ` in version ${version}` : ''}`)
    );
  }

  /** With the first version of the contract that lists it, so that later versions do not change what it makes. */
  upgrade(name: string): { upgrade: Upgrade; contract: Contract } {
    return this.#upgrades.get(name) ?? unknown(`the upgrade ${quote(name)}`);
  }

  #add(newest: Contract): void {
    this.#contracts.set(newest.name, newest);
    for (const type of newest.states) {
      const other = this.#states.get(type.name)?.contract;
      if (other) throw clash(`The contracts ${other.name} and ${newest.name} both list a state ${type.name}`);
      this.#states.set(type.name, { type, contract: newest });
    }
    for (const contract of lineageOf(newest)) {
      for (const upgrade of contract.upgrades ?? []) {
        const other = this.#upgrades.get(upgrade.name)?.contract;
        if (other && (other === contract || other.name !== contract.name))
          throw clash(`Two upgrades are called ${upgrade.name}`);
        this.#upgrades.set(upgrade.name, { upgrade, contract });
      }
    }
  }
}
