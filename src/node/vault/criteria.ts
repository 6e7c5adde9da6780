import { z } from 'zod';
import { leafKeys } from '../../ledger/keys/composite-key.js';
import type { ContractSet } from '../../ledger/states/contract-set.js';
import { messageOf } from '../../base/errors.js';
import { instantSchema, type TimeWindow } from '../../base/instant.js';
import { accountIdSchema } from '../../ledger/keys/key-certificate.js';
import { canonicalJson } from '../../base/json.js';
import { publicKeySchema, type PublicKey } from '../../ledger/keys/keys.js';
import { anyPartySchema, keyOf, partySchema } from '../../ledger/keys/party.js';
import { parseNow, type Schema } from '../../base/schema.js';
import { stateRefSchema, type StateType } from '../../ledger/states/state.js';
import type { Criteria, Span, Tag } from '../ports/vault-store.js';
import { invalidQuery, MAX_ITEMS, parseWhere } from './where.js';

const NOT_A_PARTY = 'expected a party or a public key. Look a name up with party(name)';
const MAX_KEYS = 64;

function partyOrKey<Holder>(party: z.ZodType<Holder>): z.ZodType<Holder | PublicKey> {
  const either = z.union([publicKeySchema, party]);
  return z.custom<Holder | PublicKey>((value) => either.safeParse(value).success, NOT_A_PARTY);
}

const holderSchema = partyOrKey(anyPartySchema)
  .transform((holder) => leafKeys([keyOf(holder)]))
  .refine((keys) => keys.length <= MAX_KEYS, `expected a composite key of up to ${MAX_KEYS} keys`);

const windowSchema = z.strictObject({ from: instantSchema.optional(), until: instantSchema.optional() });

/** What all of the vault's queries have in common. */
export const filterSchema = z.strictObject({
  status: z.enum(['unconsumed', 'consumed', 'all']).optional(),
  where: z.unknown().optional(),
  participant: holderSchema.optional(),
  owner: holderSchema.optional(),
  account: accountIdSchema.optional(),
  linearId: z.string().optional(),
  externalId: z.string().optional(),
  notary: partyOrKey(partySchema)
    .transform((notary) => (typeof notary === 'string' ? notary : notary.key))
    .optional(),
  ours: z.boolean().optional(),
  locked: z.boolean().optional(),
  refs: z.array(stateRefSchema).max(MAX_ITEMS).optional(),
  recordedAt: windowSchema.optional(),
  consumedAt: windowSchema.optional(),
});

/** Queries come from HTTP requests as well as from typed code, so nothing about them is taken on trust. */
export function parseQuery<Query>(schema: Schema<Query>, query: unknown, name = 'query'): Query {
  try {
    canonicalJson(query, name);
  } catch (thrown) {
    throw invalidQuery(messageOf(thrown));
  }
  return parseNow(schema, query, { name, code: 'QUERY_INVALID' });
}

/** The installed type of that name, whose declarations are those that its states were stored by. */
export function installedType(contracts: ContractSet, type: StateType | string): StateType {
  const name: unknown = typeof type === 'string' ? type : type?.name;
  if (typeof name === 'string') return contracts.state(name).type;
  throw invalidQuery('A query needs a state type, or the name of one, as its first argument.');
}

function spanOf(window: TimeWindow | undefined): Span | undefined {
  const ms = (time: string | undefined): number | undefined => (time === undefined ? undefined : Date.parse(time));
  return window && { fromMs: ms(window.from), untilMs: ms(window.until) };
}

export function criteriaOf(type: StateType, filter: z.output<typeof filterSchema>): Criteria {
  const { status = 'unconsumed', where, ours, notary, refs, locked, recordedAt, consumedAt } = filter;
  for (const name of ['owner', 'linearId', 'externalId'] as const) {
    if (filter[name] === undefined || type[name]) continue;
    throw invalidQuery(
      `query.${name} cannot match: ${type.name} declares no ${name}. Add one in defineState, or use where.`,
    );
  }
  if (consumedAt && status === 'unconsumed') {
    throw invalidQuery("query.consumedAt cannot match an unconsumed state. Add status: 'consumed'.");
  }
  const kinds = ['participant', 'owner', 'account', 'linearId', 'externalId'] as const;
  return {
    type: type.name,
    status,
    tags: kinds.flatMap((kind) => [filter[kind] ?? []].flat().map((value): Tag => ({ kind, value }))),
    where: where === undefined ? undefined : parseWhere(where),
    ours,
    notary,
    refs,
    locked,
    recorded: spanOf(recordedAt),
    consumed: spanOf(consumedAt),
  };
}
