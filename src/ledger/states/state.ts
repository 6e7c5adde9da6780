import { z } from 'zod';
import type { Amount } from './amount.js';
import { PartitureError } from '../../base/errors.js';
import { FIELD_PATH_RULE, isFieldPath, type ScalarPath } from './field-path.js';
import type { Instant } from '../../base/instant.js';
import type { Json } from '../../base/json.js';
import type { JsonOnly } from '../../base/json-value.js';
import { nonJsonFault } from '../../base/zod/non-json.js';
import type { AnyParty, Party } from '../keys/party.js';
import { checkDefinitionName, isSchema, type Schema } from '../../base/schema.js';

/** Names one output of one transaction: the transaction's id, a colon, and the output's index. */
export type StateRef = string;

/** The schema of a {@link StateRef}. */
export const stateRefSchema: z.ZodType<StateRef, StateRef> = z
  .string()
  .regex(/^[0-9a-f]{64}:(0|[1-9]\d{0,8})$/, 'expected a transaction id, a colon and an output index');

export function stateRef(txId: string, index: number): StateRef {
  return `${txId}:${index}`;
}

/** The id of the transaction that made a state. */
export function txIdOf(ref: StateRef): string {
  return ref.slice(0, 64);
}

export function outputIndexOf(ref: StateRef): number {
  return Number(ref.slice(65));
}

/** A day: the longest pause before a scheduled flow is tried again. */
export const LONGEST_BACKOFF_MS = 86_400_000;

/** A flow that starts by itself, unless its state is consumed first. */
export interface ScheduledFlow {
  readonly at: Instant;
  /** The name of a flow that is marked `schedulable`. */
  readonly flow: string;
  readonly input?: Json;
  /** The one party whose node starts it. Default: each node that has the state in its vault. */
  readonly by?: AnyParty;
  /** How often it is started again after it has failed without changing the ledger. Default: 0. */
  readonly retries?: number;
  /** The pause before the first retry. It doubles for each further one, up to a day. Default: one minute. */
  readonly backoffMs?: number;
}

/** A kind of record on the ledger. Its functions must be pure: every node works them out for itself. */
export interface StateType<Data = unknown> {
  /** Stored with every state of this type, so it can never change. Start it with the app's name: `yo.Yo`. */
  readonly name: string;
  /** Default: 1. Each later version names the one before it as `previous`. With any, the schema must describe JSON. */
  readonly version?: number;
  readonly previous?: StateType;
  /** Gives the data of a state of the previous version in this version's shape. It must keep the owner and the amount. */
  upgrade?(previous: unknown): Data;
  /**
   * The reverse, for writing a state in the previous version while a party lacks this one. It is used only where `upgrade`
   * gives the same data back. Default: leave out the fields that the previous schema does not know.
   */
  downgrade?(data: Data): unknown;
  readonly schema: Schema<Data>;
  /** Who must be told of every transaction that makes or consumes the state. */
  participants(data: Data): readonly AnyParty[];
  /** Parties that are given every transaction that makes or consumes the state, though they take no part in it. */
  observers?(data: Data): readonly AnyParty[];
  /**
   * Those of the participants that need not be there. Unless one must sign, it is not asked beforehand, and is given the
   * transaction once that is final.
   */
  onlyTold?(data: Data): readonly AnyParty[];
  /** Makes the state ownable: it is ours only if we hold the owner's key. */
  owner?(data: Data): AnyParty;
  /** Makes an ownable state fungible, so that coin selection can take it. */
  amount?(data: Data): Amount;
  /** Makes the state linear: the id that all versions of one thing share. */
  linearId?(data: Data): string;
  /** What another system calls it. */
  externalId?(data: Data): string | undefined;
  /** The flow that the state starts when its time comes. */
  schedule?(data: Data, ref: StateRef): ScheduledFlow | undefined;
  /** The fields that queries filter and sort by. A list of fields is one index over all of them. */
  readonly indexes?: readonly (string | readonly string[])[];
}

/** A {@link StateType} whose indexes name fields that its data has. */
export interface StateDefinition<Data, Previous = unknown> extends StateType<Data> {
  readonly previous?: StateType<Previous>;
  upgrade?(previous: NoInfer<Previous>): NoInfer<Data>;
  downgrade?(data: NoInfer<Data>): NoInfer<Previous>;
  readonly indexes?: readonly NoInfer<ScalarPath<Data> | readonly ScalarPath<Data>[]>[];
}

/** The data of a state type. */
export type DataFrom<Type extends StateType> = Type extends StateType<infer Data> ? Data : never;

/** A state together with its place on the ledger. */
export interface StateAndRef<Data = unknown> {
  readonly ref: StateRef;
  readonly type: string;
  readonly data: Data;
  /** The only notary that can allow the state to be consumed. */
  readonly notary: Party;
  /** The index of another output of the same transaction, which must be consumed together with this one. */
  readonly encumbrance?: number;
  /** The version of its type whose shape `data` has. Absent for version 1. */
  readonly version?: number;
  /** The version of its contract that made it, and the oldest that can consume it. Absent for version 1. */
  readonly contractVersion?: number;
}

/** The version of a state type, a contract, a command or a state's data. */
export function versionOf({ version = 1 }: { readonly version?: number }): number {
  return version;
}

/** What is wrong with how a state type or a contract follows its previous version, if anything. */
export function successionFault(
  { name, version = 1 }: { readonly name: string; readonly version?: number },
  previous: { readonly name: string; readonly version?: number } | undefined,
): string | undefined {
  if (previous === undefined)
    return version === 1 ? undefined : 'has a version other than 1, so it needs the version before it as previous';
  if (previous?.name !== name) return 'needs a previous version of the same name';
  const next = versionOf(previous) + 1;
  return version === next ? undefined : `follows version ${next - 1}, so it needs version: ${next}`;
}

function versionFault(type: StateType): string | undefined {
  const { previous } = type;
  const fault = successionFault(type, previous);
  if (fault) return fault;
  if (!previous) return 'upgrade' in type || 'downgrade' in type ? 'has no previous version to convert' : undefined;
  if (!isSchema(previous.schema)) return 'needs a state type as previous';
  if (typeof type.upgrade !== 'function') return "needs an upgrade function from the previous version's data";
  const lost = (['owner', 'amount', 'linearId'] as const).find((name) => name in previous && !(name in type));
  return lost && `needs a function as ${lost}, since its previous version has one`;
}

function faultOf(type: StateType): string | undefined {
  if (!isSchema(type.schema) || typeof type.participants !== 'function') {
    return 'needs a schema (such as z.object) and a participants function';
  }
  for (const name of [
    'observers',
    'onlyTold',
    'owner',
    'amount',
    'linearId',
    'externalId',
    'schedule',
    'downgrade',
  ] as const) {
    if (!['undefined', 'function'].includes(typeof type[name])) return `needs a function of its data as ${name}`;
  }
  if (type.amount && !type.owner) return 'has an amount, so it needs an owner too';
  const isIndex = (index: unknown): boolean => [index].flat().length > 0 && [index].flat().every(isFieldPath);
  if (type.indexes === undefined || (Array.isArray(type.indexes) && type.indexes.every(isIndex))) return undefined;
  return `needs a list as indexes, each a field or a list of fields. A field is ${FIELD_PATH_RULE}`;
}

/**
 * Declares a kind of record.
 *
 * @example
 * const Note = defineState({
 *   name: 'notes.Note',
 *   schema: z.object({ author: partySchema, text: z.string() }),
 *   participants: (note) => [note.author],
 * });
 */
export function defineState<Data, Previous = unknown, Version extends number = number>(
  type: StateDefinition<Data, Previous> & { readonly version?: Version } & NoInfer<
      [number, unknown] extends [Version, Previous] ? unknown : JsonOnly<Data>
    >,
): StateType<Data> {
  checkDefinitionName('state', type.name);
  const fault = faultOf(type) ?? versionFault(type) ?? (type.version && nonJsonFault(type.schema));
  if (fault) throw new PartitureError('DEFINITION_INVALID', `The state ${type.name} ${fault}.`);
  return Object.freeze({ ...type });
}
