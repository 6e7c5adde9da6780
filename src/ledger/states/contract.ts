import { FlowError, PartitureError } from '../../base/errors.js';
import type { CommandRule, CommandType } from '../transactions/resolved-transaction.js';
import { checkDefinitionName } from '../../base/schema.js';
import type { JsonOnly } from '../../base/json-value.js';
import { nonJsonFault } from '../../base/zod/non-json.js';
import { atVersion } from './state-versions.js';
import { successionFault, versionOf, type StateType } from './state.js';
import type { Upgrade } from './upgrade.js';

/** The contract of the commands that the ledger itself verifies. No app can have it. */
export const BUILT_IN_CONTRACT = 'partiture';

export interface Contract<Commands = Readonly<Record<string, CommandType>>> {
  readonly name: string;
  /** Absent for version 1. */
  readonly version?: number;
  readonly previous?: Contract;
  /** The earlier versions that no new transaction may use. */
  readonly retired?: readonly number[];
  readonly states: readonly StateType[];
  readonly commands: Commands;
  readonly upgrades?: readonly Upgrade[];
}

export type CommandDefinition = CommandRule['verify'] | CommandRule<unknown>;

type CommandTypes<Definitions> = {
  readonly [Name in keyof Definitions]: CommandType<
    Definitions[Name] extends CommandRule<infer Data> ? Data : undefined
  >;
};

type JsonCommands<Definitions> = {
  readonly [Name in keyof Definitions]: Definitions[Name] extends CommandRule<infer Data> ? JsonOnly<Data> : unknown;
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

function versionFault(contract: Omit<Contract, 'commands'>): string | undefined {
  const { previous, states, retired = [] } = contract;
  const fault = successionFault(contract, previous);
  if (fault) return fault;
  if (previous && !Array.isArray(previous.states)) return 'needs a contract as previous';
  const isEarlier = (version: number): boolean => previous !== undefined && atVersion(previous, version) !== undefined;
  if (!Array.isArray(retired) || !retired.every(isEarlier)) return 'needs a list of its earlier versions as retired';
  // The states of a type that it left out would be under no rule.
  const lost = previous?.states.find((old) => !states.some((type) => atVersion(type, versionOf(old)) === old));
  return lost && `must list the state ${lost.name} of its previous version, or a later version of that very state`;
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
export function defineContract<
  Definitions extends Record<string, CommandDefinition>,
  Version extends number = number,
>(definition: {
  name: string;
  /**
   * Default: 1. Each later version names the one before it as `previous`, which goes on verifying what it made.
   * With any, the schemas of its commands must describe JSON.
   */
  version?: Version;
  previous?: Contract;
  /** Earlier versions that this node neither builds with nor signs for any more. What they made stays valid. */
  retired?: readonly number[];
  states: readonly StateType[];
  commands: Definitions & NoInfer<number extends Version ? unknown : JsonCommands<Definitions>>;
  /** The ways in which states of earlier contracts become states of this one. */
  upgrades?: readonly Upgrade[];
}): Contract<CommandTypes<Definitions>> {
  const { name: contract, version, previous, retired = [], states, upgrades = [] } = definition;
  checkDefinitionName('contract', contract);
  if (contract === BUILT_IN_CONTRACT)
    throw new PartitureError(
      'DEFINITION_INVALID',
      `The contract name ${contract} is the ledger's own. Choose another.`,
    );
  const fault = versionFault(definition);
  if (fault) throw new PartitureError('DEFINITION_INVALID', `The contract ${contract} ${fault}.`);
  const foreign = upgrades.find(({ to }) => !states.some(({ name }) => name === to?.name));
  if (foreign) {
    const message = `The contract ${contract} can only have upgrades to its own states, and ${foreign.name} is none.`;
    throw new PartitureError('DEFINITION_INVALID', message);
  }
  const commands = Object.entries<CommandDefinition>(definition.commands).map(([name, given]) => {
    checkDefinitionName('command', name);
    const rule = typeof given === 'function' ? { verify: given } : given;
    if (typeof rule?.verify !== 'function') {
      throw new PartitureError('DEFINITION_INVALID', `The command ${contract}.${name} needs a function to verify it.`);
    }
    const unfit = version && 'schema' in rule && nonJsonFault(rule.schema);
    if (unfit) throw new PartitureError('DEFINITION_INVALID', `The command ${contract}.${name} ${unfit}.`);
    return [name, Object.freeze({ ...rule, contract, name, ...(previous && { version }) })];
  });
  if (commands.length === 0) {
    throw new PartitureError('DEFINITION_INVALID', `The contract ${contract} needs at least one command.`);
  }
  return Object.freeze({
    name: contract,
    ...(previous && { version, previous, retired: [...new Set([...(previous.retired ?? []), ...retired])] }),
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
