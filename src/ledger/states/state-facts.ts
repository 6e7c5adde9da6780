import { z } from 'zod';
import { amountSchema, type Amount } from './amount.js';
import { keySchema, type Key } from '../keys/composite-key.js';
import { FlowError, messageOf } from '../../base/errors.js';
import { instantSchema } from '../../base/instant.js';
import { canonicalJson, type Json } from '../../base/json.js';
import { requireNow } from '../../base/maybe-promise.js';
import { publicKeySchema } from '../keys/keys.js';
import type { AnyParty } from '../keys/party.js';
import { DEFINITION_NAME, parseNow, type Schema } from '../../base/schema.js';
import { LONGEST_BACKOFF_MS, type ScheduledFlow, type StateAndRef, type StateType } from './state.js';

/** What the functions of its type say about one state. */
export interface StateFacts {
  readonly participants: readonly Key[];
  readonly observers?: readonly Key[];
  readonly onlyTold?: readonly Key[];
  readonly owner?: Key;
  readonly amount?: Amount;
  readonly linearId?: string;
  readonly externalId?: string;
  readonly schedule?: ScheduledFlow;
}

// Ids are indexed, and databases bound the size of an index's entries.
const idSchema = z.string().min(1).max(256);

const schemas = {
  amount: amountSchema,
  linearId: idSchema,
  externalId: idSchema.optional(),
  schedule: z
    .strictObject({
      at: instantSchema,
      flow: z.string().regex(DEFINITION_NAME, 'expected the name of a flow'),
      input: z.custom<Json>().optional(),
      by: z
        .custom<AnyParty>(
          (party) => publicKeySchema.safeParse((party as AnyParty | null)?.key).success,
          'expected a party with a single key, so that one node acts',
        )
        .optional(),
      retries: z.int().nonnegative().optional(),
      backoffMs: z.int().positive().max(LONGEST_BACKOFF_MS).optional(),
    })
    .optional(),
};

function checkedKey(party: AnyParty, fault: string): Key {
  if (keySchema.safeParse(party?.key).success) return party.key;
  throw new Error(fault);
}

interface Evaluation {
  readonly type: StateType;
  readonly parties: readonly AnyParty[];
  readonly facts: StateFacts;
}

function evaluate(type: StateType, { data, ref }: Pick<StateAndRef, 'data' | 'ref'>): Evaluation {
  const attempt = <Fact>(name: string, work: () => Fact): Fact => {
    try {
      return work();
    } catch (cause) {
      const message = `The ${name} of a ${type.name} cannot be worked out. ${messageOf(cause)}`;
      throw new FlowError(message, { code: 'STATE_INVALID', cause });
    }
  };
  const declared = <Fact>(name: keyof typeof schemas, schema: Schema<Fact>): Fact | undefined =>
    type[name] &&
    attempt(name, () => {
      const fact = parseNow(schema, requireNow(type[name]?.(data, ref), 'It'), { name, code: 'STATE_INVALID' });
      if (fact !== undefined) canonicalJson(fact, name);
      return fact;
    });
  const parties = attempt('participants', () => [...requireNow(type.participants(data), 'It').values()]);
  const listed = (name: 'observers' | 'onlyTold'): Key[] | undefined =>
    type[name] &&
    attempt(name, () =>
      [...requireNow(type[name]?.(data) ?? [], 'It').values()].map((party) =>
        checkedKey(party, 'Each must be a party with a key.'),
      ),
    );
  const facts = {
    participants: attempt('participants', () =>
      parties.map((party) => checkedKey(party, 'Each must be a party with a key.')),
    ),
    observers: listed('observers'),
    onlyTold: listed('onlyTold'),
    owner: attempt(
      'owner',
      () => type.owner && checkedKey(requireNow(type.owner(data), 'It'), 'It must be a party with a key.'),
    ),
    amount: declared('amount', schemas.amount),
    linearId: declared('linearId', schemas.linearId),
    externalId: declared('externalId', schemas.externalId),
    schedule: declared('schedule', schemas.schedule),
  };
  return { type, parties, facts };
}

/** A type's functions are pure and an output never changes, so verifying, routing and recording share one evaluation. */
const evaluations = new WeakMap<object, Evaluation>();

function evaluationOf(type: StateType, state: object): Evaluation | undefined {
  const known = evaluations.get(state);
  return known?.type === type ? known : undefined;
}

/**
 * The facts of a transaction's output, worked out once. Throws `STATE_INVALID` if one of the type's functions throws, or
 * returns what cannot be stored.
 */
export function factsOf(type: StateType, output: Pick<StateAndRef, 'data' | 'ref'>): StateFacts {
  let evaluation = evaluationOf(type, output);
  if (!evaluation) evaluations.set(output, (evaluation = evaluate(type, output)));
  return evaluation.facts;
}

/** The participants of any state, as its type lists them. */
export function participantsOfState(type: StateType, state: Pick<StateAndRef, 'data'>): readonly AnyParty[] {
  return (
    evaluationOf(type, state)?.parties ??
    requireNow(type.participants(state.data), `The participants function of ${type.name}`)
  );
}
