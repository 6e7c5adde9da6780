import { FlowError, PartitureError, quote } from '../../base/errors.js';
import type { CommandRule, CommandType } from '../transactions/resolved-transaction.js';
import { checkDefinitionName } from '../../base/schema.js';
import type { StateType } from './state.js';
import type { Upgrade } from './upgrade.js';

/** The contract of the commands that the ledger itself verifies. No app can have it. */
export const BUILT_IN_CONTRACT = 'partiture';

export interface Contract<Commands = Readonly<Record<string, CommandType>>> {
  readonly name: string;
  readonly states: readonly StateType[];
  readonly commands: Commands;
  readonly upgrades?: readonly Upgrade[];
}

type CommandDefinition = CommandRule['verify'] | CommandRule<unknown>;

type CommandTypes<Definitions> = {
  readonly [Name in keyof Definitions]: CommandType<
    Definitions[Name] extends CommandRule<infer Data> ? Data : undefined
  >;
};

/**
 * Declares a command that carries data. A command without data is just its function.
 *
 * @example
 * defineCommand({ schema: z.object({ rate: z.string() }), verify: (tx, command) => check(command.data.rate) });
 */
export function defineCommand<Data>(rule: Required<CommandRule<Data>>): CommandRule<Data> {
  return rule;
}

/**
 * Declares the rules for some state types. A transaction that makes or consumes one of them needs one of the commands.
 *
 * @example
 * const notes = defineContract({
 *   name: 'notes',
 *   states: [Note],
 *   commands: { Write: (tx) => requireThat('nothing is consumed', tx.inputs.length === 0) },
 * });
 */
export function defineContract<Definitions extends Record<string, CommandDefinition>>(definition: {
  name: string;
  states: readonly StateType[];
  commands: Definitions;
  /** The ways in which states of earlier contracts become states of this one. */
  upgrades?: readonly Upgrade[];
}): Contract<CommandTypes<Definitions>> {
  const { name: contract, states, upgrades = [] } = definition;
  checkDefinitionName('contract', contract);
  if (contract === BUILT_IN_CONTRACT)
    throw new PartitureError(
      'DEFINITION_INVALID',
      `The contract name ${contract} is the ledger's own. Choose another.`,
    );
  const foreign = upgrades.find(({ to }) => !states.some(({ name }) => name === to?.name));
  if (foreign) {
    const message = `The contract ${contract} can only have upgrades to its own states, and ${foreign.name} is none.`;
    throw new PartitureError('DEFINITION_INVALID', message);
  }
  const commands = Object.entries(definition.commands).map(([name, given]) => {
    checkDefinitionName('command', name);
    const rule = typeof given === 'function' ? { verify: given } : given;
    if (typeof rule?.verify !== 'function') {
      throw new PartitureError('DEFINITION_INVALID', `The command ${contract}.${name} needs a function to verify it.`);
    }
    return [name, Object.freeze({ ...rule, contract, name })];
  });
  if (commands.length === 0) {
    throw new PartitureError('DEFINITION_INVALID', `The contract ${contract} needs at least one command.`);
  }
  return Object.freeze({
    name: contract,
    states,
    upgrades,
    commands: Object.fromEntries(commands) as CommandTypes<Definitions>,
  });
}

/**
 * Rejects a transaction, in a contract or a responder's check, unless the condition holds.
 *
 * @example
 * requireThat('the amount is positive', cash.amount.minorUnits > 0);
 */
export function requireThat(requirement: string, condition: boolean): asserts condition {
  // A promise or a function is truthy, so a forgotten await or call would otherwise pass.
  if (condition !== true) throw new FlowError(`Failed requirement: ${requirement}`, { code: 'REQUIREMENT_FAILED' });
}

/** The contracts that a node's operator installed. */
export class ContractSet {
  readonly #contracts = new Map<string, Contract>();
  readonly #states = new Map<string, { type: StateType; contract: Contract }>();
  readonly #upgrades = new Map<string, Upgrade>();

  constructor(contracts: readonly Contract[]) {
    const clash = (what: string): PartitureError =>
      new PartitureError('DEFINITION_INVALID', `${what}. Rename one of them.`);
    for (const contract of new Set(contracts)) {
      if (this.#contracts.has(contract.name)) throw clash(`Two contracts are called ${contract.name}`);
      this.#contracts.set(contract.name, contract);
      for (const type of contract.states) {
        const other = this.#states.get(type.name)?.contract;
        if (other) throw clash(`The contracts ${other.name} and ${contract.name} both list a state ${type.name}`);
        this.#states.set(type.name, { type, contract });
      }
      for (const upgrade of contract.upgrades ?? []) {
        if (this.#upgrades.has(upgrade.name)) throw clash(`Two upgrades are called ${upgrade.name}`);
        this.#upgrades.set(upgrade.name, upgrade);
      }
    }
  }

  get stateTypes(): StateType[] {
    return [...this.#states.values()].map(({ type }) => type);
  }

  state(name: string): { type: StateType; contract: Contract } {
    return this.#states.get(name) ?? this.#unknown(`the state type ${quote(name)}`);
  }

  command(contractName: string, name: string): CommandType {
    const commands = this.#contracts.get(contractName)?.commands ?? {};
    const command = Object.hasOwn(commands, name) ? commands[name] : undefined;
    return command ?? this.#unknown(`the command ${quote(`${contractName}.${name}`)}`);
  }

  upgrade(name: string): Upgrade {
    return this.#upgrades.get(name) ?? this.#unknown(`the upgrade ${quote(name)}`);
  }

  #unknown(what: string): never {
    const message = `No contract on this node has ${what}. Install the app that lists it under contracts.`;
    throw new FlowError(message, { code: 'CONTRACT_UNKNOWN' });
  }
}
