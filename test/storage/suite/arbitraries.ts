import fc from 'fast-check';
import type { Json } from '../../../src/base/json.js';
import type { VaultFilter } from '../../../src/machines/vault/filters.js';
import type { KeyRow, TransactionRow } from '../../../src/node/ports/ledger-store.js';
import { hash, notary, otherNotary } from '../../ledger/fixtures.js';
import { ACCOUNTS, Indexed, keyRow, Plain, refOf, transaction, type Output } from './fixtures.js';

// Values come from small pools, so that filters match and sorts tie.
const sometimes = <T>(value: fc.Arbitrary<T>, oneIn = 9): fc.Arbitrary<T | undefined> =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: oneIn - 1 }, { arbitrary: value, weight: 1 });

const number = fc.constantFrom(0, 1, 1, 2, -3, 0.1, 0.30000000000000004, 1e21, 2 ** 60, 5e-324);
const text = fc.constantFrom('', '1', 'a', 'a', 'A', 'ab', 'a_', 'a\'"\\', 'é', '\uffff', '😀', 'true', '[]');
const scalar = fc.oneof(number, text, fc.constantFrom(true, false, null));
const field = fc.oneof({ arbitrary: scalar, weight: 6 }, fc.constantFrom<Json | undefined>(undefined, [1], { x: 1 }));
const data = fc.record({
  a: field,
  b: fc.constantFrom('a', 1, undefined),
  n: fc.oneof(fc.record({ x: field }), field),
  i: fc.integer(),
});
const key = fc.constantFrom(...['k1', 'k2', 'k3', 'k4'].map(hash));
const id = fc.constantFrom('x', 'y');
const visibility = fc.constantFrom('hidden', 'observed', 'ours', 'ours');
const time = fc.integer({ min: 0, max: 4 });

export const path = fc.constantFrom('a', 'a', 'b', 'n.x', 'n', 'missing');

const output: fc.Arbitrary<Output> = fc.record({
  type: fc.constantFrom(Plain.name, Indexed.name),
  data: data.map((value) => JSON.parse(JSON.stringify(value)) as Json),
  notary: fc.constantFrom(notary.party, otherNotary.party),
  participants: fc.uniqueArray(key, { maxLength: 2 }),
  owners: fc.uniqueArray(key, { maxLength: 2 }),
  linearId: sometimes(id, 2),
  externalId: sometimes(id, 2),
  visibility,
});

const step = fc.record({
  outputs: fc.array(output, { maxLength: 6 }),
  inputs: fc.array(fc.nat(), { maxLength: 3 }),
  atMs: time,
  again: sometimes(fc.record({ index: fc.nat(), visibility }), 3),
  learnt: sometimes(fc.tuple(key, key, sometimes(fc.constantFrom(...ACCOUNTS), 2)), 4),
});

export type Commit = { readonly transactions: TransactionRow[]; readonly keys: KeyRow[] };

/** Commits that make and consume states, record transactions again, and learn keys, by a clock that may go back. */
export const history: fc.Arbitrary<Commit[]> = fc.array(step, { minLength: 6, maxLength: 20 }).map((steps) => {
  const recorded: TransactionRow[] = [];
  const unspent: string[] = [];
  return steps.map(({ outputs, inputs, atMs, again, learnt }, index) => {
    const spent = inputs.flatMap((choice) => unspent.splice(choice % (unspent.length + 1), 1));
    const tx = transaction(`t${index}`, outputs, spent, atMs);
    recorded.push(tx);
    unspent.push(...tx.outputs.map(({ state }) => state.ref));
    const old = again && recorded[again.index % recorded.length];
    const repeated = old && {
      ...old,
      recordedAtMs: atMs,
      outputs: old.outputs.map((row) => ({ ...row, visibility: again.visibility })),
    };
    return { transactions: repeated ? [tx, repeated] : [tx], keys: learnt ? [keyRow(...learnt)] : [] };
  });
});

const tests = fc.oneof(
  scalar,
  fc.record({ ne: scalar }),
  fc.record({ in: fc.array(scalar, { maxLength: 6 }) }),
  fc.record({ prefix: text }),
  fc.dictionary(fc.constantFrom('gt', 'gte', 'lt', 'lte'), fc.oneof(number, text), { minKeys: 1, maxKeys: 2 }),
);

const { where } = fc.letrec<{ where: Record<string, unknown> }>((tie) => ({
  where: fc.oneof(
    { maxDepth: 2 },
    { arbitrary: fc.dictionary(path, tests, { minKeys: 1, maxKeys: 2 }), weight: 3 },
    fc.record({ $not: tie('where') }),
    fc.record({ $or: fc.array(tie('where'), { maxLength: 3 }) }),
    fc.record({ $and: fc.array(tie('where'), { maxLength: 2 }) }),
  ),
}));

const instant = time.map((ms) => new Date(ms).toISOString());
const window = fc.record({ from: sometimes(instant, 2), until: sometimes(instant, 2) });

export const filter: fc.Arbitrary<VaultFilter> = fc
  .record({
    status: fc.constantFrom(undefined, 'unconsumed', 'consumed', 'all', 'all'),
    where: sometimes(where, 2),
    participant: sometimes(key),
    owner: sometimes(key),
    account: sometimes(fc.constantFrom(...ACCOUNTS)),
    linearId: sometimes(id),
    externalId: sometimes(id, 20),
    notary: sometimes(fc.constant(notary.party.key)),
    ours: sometimes(fc.boolean(), 5),
    refs: sometimes(
      fc.array(
        fc.tuple(fc.nat(8), fc.nat(3)).map(([tx, index]) => refOf(`t${tx}`, index)),
        { minLength: 9 },
      ),
      20,
    ),
    recordedAt: sometimes(window),
    consumedAt: sometimes(window),
  })
  .map((given) => (given.consumedAt && given.status !== 'consumed' ? { ...given, status: 'all' } : given));
