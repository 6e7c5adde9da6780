import { z } from 'zod';
import { defined } from '../../base/assert.js';
import { PartitureError } from '../../base/errors.js';
import { FIELD_PATH_RULE, isFieldPath } from '../../ledger/states/field-path.js';
import { stateRefSchema, type StateRef, type StateType } from '../../ledger/states/state.js';
import type { Vault, VaultPage, VaultState, VaultTotal, VaultUpdate } from '../../machines/vault.js';
import type { Criteria, GroupTotal, StoredState } from '../ports/vault-store.js';
import { criteriaOf, filterSchema, installedType, parseQuery } from './criteria.js';
import { checkAnchor, cursorAt, loadEpoch, placeOf } from './cursors.js';
import { DEFAULT_PAGE_SIZE, findState, OLDEST_FIRST, vaultStatesOf } from './reading.js';
import type { VaultEnvironment } from './reading.js';
import { track } from './tracking.js';
import { invalidQuery, MAX_ITEMS } from './where.js';

const MAX_FIELDS = 8;

const pathSchema = z.string().refine(isFieldPath, `expected a field: ${FIELD_PATH_RULE}`);

const sortKeySchema = z
  .string()
  .transform((text) => ({ path: text.replace(/^-/, ''), descending: text.startsWith('-') }))
  .refine(({ path }) => isFieldPath(path), `expected a field, after a minus sign to descend: ${FIELD_PATH_RULE}`);

const pageSchema = filterSchema.extend({
  sort: z.array(sortKeySchema).max(MAX_FIELDS).default([]),
  newestFirst: z.boolean().optional(),
  limit: z.int().min(1).max(MAX_ITEMS).default(DEFAULT_PAGE_SIZE),
  cursor: z.string().optional(),
});

const totalsSchema = filterSchema.extend({
  groupBy: z.array(pathSchema).max(MAX_FIELDS).default([]),
  sum: pathSchema.optional(),
});

const trackSchema = filterSchema.omit({ locked: true }).extend({ cursor: z.string().optional() });

function totalOf({ values, count, sum, inexact }: GroupTotal, query: z.output<typeof totalsSchema>): VaultTotal {
  const refuse = (fault: string): PartitureError =>
    new PartitureError('SUM_INEXACT', `The sum of ${query.sum} ${fault}.`);
  if (inexact > 0) throw refuse(`meets ${inexact} values that are not safe integers. Sum a field of whole numbers`);
  if (!Number.isSafeInteger(Number(sum))) throw refuse(`is ${sum}, which a number cannot hold. Sum smaller groups`);
  const group = query.groupBy.map((path, index) => {
    const value = values[index] ?? null;
    if (typeof value !== 'object' || value === null) return [path, value] as const;
    throw invalidQuery(`query.groupBy names ${path}, which holds an object or a list. Name a field within it.`);
  });
  return { group: Object.fromEntries(group), count, sum: Number(sum) };
}

/** Checks queries, and has the storage answer them. */
export class StoredVault implements Vault {
  readonly #environment: VaultEnvironment;

  constructor(environment: VaultEnvironment) {
    this.#environment = environment;
  }

  async query<Data>(type: StateType<Data> | string, query: unknown = {}): Promise<VaultPage<Data>> {
    const { storage } = this.#environment;
    const { sort, limit, cursor, ...filter } = parseQuery(pageSchema, query);
    const newestFirst = filter.newestFirst ?? sort.at(-1)?.descending ?? false;
    const criteria = this.#criteria(type, filter);
    await this.#environment.settled();
    const epoch = await loadEpoch(storage);
    const after = cursor === undefined ? undefined : placeOf(cursor, epoch);
    await checkAnchor(storage, criteria.type, after);
    const rows = await storage.queryStates(criteria, { sort, newestFirst, limit: limit + 1, after });
    const states = await vaultStatesOf<Data>(this.#environment, type, rows.slice(0, limit));
    const last = rows.length > limit ? states.at(-1) : undefined;
    return last ? { states, next: cursorAt(last.ref, epoch) } : { states };
  }

  async get<Data>(type: StateType<Data> | string, ref: StateRef): Promise<VaultState<Data> | undefined> {
    const { storage, contracts } = this.#environment;
    const { name } = installedType(contracts, type);
    parseQuery(stateRefSchema, ref, 'ref');
    await this.#environment.settled();
    const state = await findState(storage, name, ref);
    return state && this.#give(type, state);
  }

  async one<Data>(type: StateType<Data> | string, filter: unknown = {}): Promise<VaultState<Data>> {
    const criteria = this.#criteria(type, parseQuery(filterSchema, filter));
    await this.#environment.settled();
    const [first, second] = await this.#environment.storage.queryStates(criteria, { ...OLDEST_FIRST, limit: 2 });
    if (first && !second) return this.#give(type, first);
    const kind = criteria.status === 'all' ? criteria.type : `${criteria.status} ${criteria.type}`;
    const matches = `in the vault matches ${JSON.stringify(filter).slice(0, 500)}`;
    if (!first) throw new PartitureError('STATE_NOT_FOUND', `No ${kind} ${matches}. Use query if there may be none.`);
    const message = `More than one ${kind} ${matches}, such as ${first.ref} and ${second?.ref}. Narrow the filter.`;
    throw new PartitureError('STATE_AMBIGUOUS', message);
  }

  async count<Data>(type: StateType<Data> | string, filter: unknown = {}): Promise<number> {
    const criteria = this.#criteria(type, parseQuery(filterSchema, filter));
    await this.#environment.settled();
    const [total] = await this.#environment.storage.totalStates(criteria, { groupBy: [], limit: 1 });
    return total?.count ?? 0;
  }

  async totals<Data, Path extends string>(
    type: StateType<Data> | string,
    query: unknown = {},
  ): Promise<VaultTotal<Data, Path>[]> {
    const parsed = parseQuery(totalsSchema, query);
    const { groupBy, sum } = parsed;
    const criteria = this.#criteria(type, parsed);
    await this.#environment.settled();
    const groups = await this.#environment.storage.totalStates(criteria, { groupBy, sum, limit: MAX_ITEMS + 1 });
    if (groups.length > MAX_ITEMS)
      throw invalidQuery(`query.groupBy makes over ${MAX_ITEMS} groups. Narrow the filter.`);
    if (groups.length + groupBy.length === 0) groups.push({ values: [], count: 0, sum: 0n, inexact: 0 });
    return groups.map((group) => totalOf(group, parsed) as VaultTotal<Data, Path>);
  }

  track<Data>(type: StateType<Data> | string, query: unknown = {}): AsyncIterableIterator<VaultUpdate<Data>> {
    const { cursor, ...filter } = parseQuery(trackSchema, query);
    return track(this.#environment, type, this.#criteria(type, filter), cursor);
  }

  async #give<Data>(type: StateType | string, row: StoredState): Promise<VaultState<Data>> {
    return defined((await vaultStatesOf<Data>(this.#environment, type, [row]))[0], 'the state that was read');
  }

  #criteria(type: StateType | string, filter: z.output<typeof filterSchema>): Criteria {
    return criteriaOf(installedType(this.#environment.contracts, type), filter);
  }
}
