import { z } from 'zod';
import { keySchema, type Key } from '../keys/composite-key.js';
import { FlowError } from '../../base/errors.js';
import { timeWindowSchema, type TimeWindow } from '../../base/instant.js';
import type { Json } from '../../base/json.js';
import { hashSchema } from '../keys/keys.js';
import { limitExceeded, type Limits } from '../../base/limits.js';
import type { Group } from './merkle.js';
import { partySchema, type Party } from '../keys/party.js';
import { DEFINITION_NAME, parseNow } from '../../base/schema.js';
import { stateRefSchema, type StateRef } from '../states/state.js';

export type OutputComponent = {
  readonly type: string;
  readonly data: Json;
  readonly encumbrance?: number;
  /** The output's new notary, in a notary change. Every other output stays with the transaction's notary. */
  readonly notary?: Party;
  /** The version of its type. Absent for version 1. */
  readonly version?: number;
  /** The version of its contract. Absent for version 1. */
  readonly contractVersion?: number;
};

export type CommandComponent = {
  readonly contract: string;
  readonly name: string;
  readonly data?: Json;
  /** The version of its contract. Absent for version 1. */
  readonly version?: number;
};

/** A transaction as it is sent and stored. */
export type TransactionJson = {
  readonly format: 1;
  readonly salt: string;
  readonly notary: Party;
  readonly inputs: readonly StateRef[];
  readonly references: readonly StateRef[];
  readonly outputs: readonly OutputComponent[];
  readonly commands: readonly CommandComponent[];
  /** The signers of each command. They are apart, so that an oracle can see them all without seeing the commands. */
  readonly signers: readonly (readonly Key[])[];
  readonly attachments: readonly string[];
  readonly timeWindow?: TimeWindow;
};

const name = z.string().regex(DEFINITION_NAME);
const laterVersion = z.int().min(2).max(1_000_000).optional();
const data = z.custom<Json>((value) => value !== undefined, 'expected data');

/** The shape of one component of each group. */
export const componentSchemas = {
  inputs: stateRefSchema,
  references: stateRefSchema,
  outputs: z.strictObject({
    type: name,
    data,
    encumbrance: z.int().nonnegative().optional(),
    notary: partySchema.optional(),
    version: laterVersion,
    contractVersion: laterVersion,
  }),
  commands: z.strictObject({ contract: name, name, data: data.optional(), version: laterVersion }),
  signers: z.array(keySchema).min(1, 'a command needs at least one signer'),
  attachments: hashSchema,
  notary: partySchema,
  timeWindow: timeWindowSchema,
} satisfies Record<Group, z.ZodType>;

export const formatSchema = z.literal(1, 'expected format 1; a later format needs a later release of partiture-ts');

const transactionSchema = z.strictObject({
  format: formatSchema,
  salt: hashSchema.refine((salt) => /[^0]/.test(salt), 'the salt must not be all zeros'),
  notary: partySchema,
  inputs: z.array(componentSchemas.inputs),
  references: z.array(componentSchemas.references),
  outputs: z.array(componentSchemas.outputs),
  commands: z.array(componentSchemas.commands).min(1, 'a transaction needs a command; add one with addCommand'),
  signers: z.array(componentSchemas.signers),
  attachments: z.array(componentSchemas.attachments),
  timeWindow: timeWindowSchema.optional(),
});

export function invalidTransaction(fault: string): FlowError {
  return new FlowError(`The transaction is invalid: ${fault}.`, { code: 'TRANSACTION_INVALID' });
}

export function checkStateRefs(inputs: readonly StateRef[], references: readonly StateRef[], limits: Limits): void {
  const count = inputs.length + references.length;
  if (count > limits.inputsAndReferences) {
    const what = `The transaction has ${count} inputs and references`;
    throw limitExceeded('inputsAndReferences', limits.inputsAndReferences, what);
  }
  const seen = new Set<StateRef>();
  for (const ref of [...inputs, ...references]) {
    if (seen.has(ref)) throw invalidTransaction(`${ref} is among its inputs and references twice`);
    seen.add(ref);
  }
}

/** Encumbrances must form closed rings, so that no state of a ring can be consumed without all the others. */
function checkEncumbrances(outputs: readonly OutputComponent[]): void {
  const targets = new Set<number>();
  for (const [index, { encumbrance }] of outputs.entries()) {
    if (encumbrance === undefined) continue;
    const refuse = (fault: string): FlowError => invalidTransaction(`output ${index} is encumbered by ${fault}`);
    const target = outputs[encumbrance];
    if (encumbrance === index) throw refuse('itself');
    if (!target) throw refuse(`output ${encumbrance}, which does not exist`);
    if (targets.has(encumbrance)) throw refuse(`output ${encumbrance}, which already encumbers another`);
    if (target.encumbrance === undefined) throw refuse(`output ${encumbrance}, which must be encumbered in turn`);
    targets.add(encumbrance);
  }
}

/** Checks all that can be told of a transaction without its contracts or the states that it consumes. */
export function checkComponents(value: unknown, limits: Limits): asserts value is TransactionJson {
  const tx = parseNow(transactionSchema, value, { name: 'transaction', code: 'TRANSACTION_INVALID' });
  if (tx.inputs.length + tx.outputs.length === 0) throw invalidTransaction('it needs an input or an output');
  if (tx.signers.length !== tx.commands.length) throw invalidTransaction('each command needs one list of signers');
  if (new Set(tx.attachments).size < tx.attachments.length) throw invalidTransaction('it names an attachment twice');
  checkStateRefs(tx.inputs, tx.references, limits);
  checkEncumbrances(tx.outputs);
}

export function componentsOf(tx: TransactionJson, group: Group): readonly Json[] {
  if (group === 'notary') return [tx.notary];
  if (group === 'timeWindow') return tx.timeWindow ? [tx.timeWindow] : [];
  return tx[group];
}
