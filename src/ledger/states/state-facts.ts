import { z } from 'zod';
import { amountSchema, type Amount } from './amount.js';
import { keySchema, type Key } from '../keys/composite-key.js';
import { FlowError, messageOf } from '../../base/errors.js';
import { instantSchema } from '../../base/instant.js';
import { canonicalJson, type Json } from '../../base/json.js';
import { requireNow } from '../../base/maybe-promise.js';
import type { AnyParty } from '../keys/party.js';
import { DEFINITION_NAME, parseNow, type Schema } from '../../base/schema.js';
import type { ScheduledFlow, StateAndRef, StateType } from './state.js';

/** What the functions of its type say about one state. */
export interface StateFacts {
  readonly participants: readonly Key[];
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
    })
    .optional(),
};

function checkedKey(party: AnyParty, fault: string): Key {
  if (keySchema.safeParse(party?.key).success) return party.key;
  throw new Error(fault);
}

/** Throws `STATE_INVALID` if one of the functions throws, or returns what cannot be stored. */
export function factsOf(type: StateType, { data, ref }: Pick<StateAndRef, 'data' | 'ref'>): StateFacts {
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
  return {
    participants: attempt('participants', () =>
      Array.from(requireNow(type.participants(data), 'It').values(), (party) =>
        checkedKey(party, 'Each must be a party with a key.'),
      ),
    ),
    owner: attempt(
      'owner',
      () => type.owner && checkedKey(requireNow(type.owner(data), 'It'), 'It must be a party with a key.'),
    ),
    amount: declared('amount', schemas.amount),
    linearId: declared('linearId', schemas.linearId),
    externalId: declared('externalId', schemas.externalId),
    schedule: declared('schedule', schemas.schedule),
  };
}
