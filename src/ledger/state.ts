import { z } from 'zod';
import { PartitureError } from './errors.js';
import type { AnyParty, Party } from './party.js';
import { checkDefinitionName, isSchema, type Schema } from './schema.js';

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

/** A kind of record on the ledger. */
export interface StateType<Data = unknown> {
  /** Stored with every state of this type, so it can never change. Start it with the app's name: `yo.Yo`. */
  readonly name: string;
  readonly schema: Schema<Data>;
  /** Who must be told of every transaction that makes or consumes the state. */
  participants(data: Data): readonly AnyParty[];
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
export function defineState<Data>(type: StateType<Data>): StateType<Data> {
  checkDefinitionName('state', type.name);
  if (!isSchema(type.schema) || typeof type.participants !== 'function') {
    const needs = 'needs a schema (such as z.object) and a participants function';
    throw new PartitureError('DEFINITION_INVALID', `The state ${type.name} ${needs}.`);
  }
  return Object.freeze({ ...type });
}

export function statesOfType<Data>(states: readonly StateAndRef[], type: StateType<Data>): StateAndRef<Data>[] {
  return states.filter((state): state is StateAndRef<Data> => state.type === type.name);
}
