import { amountSchema, anyPartySchema, defineCommand, defineContract, defineFlow, defineState } from 'partiture-ts';
import { defineSchedulable, instantSchema, requireOnlyChanges, scheduleFlow, stateRefSchema } from 'partiture-ts';
import type { DataFrom, Json, Schema, StateType } from 'partiture-ts';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

const settling = defineSchedulable({ name: 'test.settle', input: z.object({ ref: stateRefSchema }) });

const Bill = defineState({
  name: 'test.Bill',
  version: 1,
  schema: z.object({
    owner: anyPartySchema,
    terms: z.object({ total: amountSchema, due: instantSchema, memo: z.string().optional() }),
    extra: z.json(),
    anything: z.unknown(),
    tags: z.record(z.string(), z.array(z.string().brand('tag'))),
  }),
  participants: (bill) => [bill.owner],
  schedule: (bill, ref) => scheduleFlow(settling, { at: bill.terms.due, input: { ref }, retries: 2 }),
});

// The flow's type depends on the state that schedules it.
export const settle = defineFlow({
  ...settling,
  steps: (steps) => steps.step('bill', ({ input, services }) => services.vault.one(Bill, { refs: [input.ref] })),
});
expectTypeOf(settle.types!.output.data.terms.due).toEqualTypeOf<string>();

// @ts-expect-error A name is not a flow.
scheduleFlow('test.setle', { at: '', input: { ref: '' } });
// @ts-expect-error A field of the input is misspelt.
scheduleFlow(settling, { at: '', input: { reff: '' } });
// @ts-expect-error A field of the input has the wrong type.
scheduleFlow(settling, { at: '', input: { ref: 1 } });
// @ts-expect-error The input is missing.
scheduleFlow(settling, { at: '' });
// @ts-expect-error A schedule's input is stored, so it is JSON.
defineSchedulable({ name: 'test.dated', input: z.object({ at: z.date() }) });

declare const bill: DataFrom<typeof Bill>;
requireOnlyChanges(bill, bill, ['owner', 'terms.memo', 'terms.total.minorUnits']);
// @ts-expect-error A field is misspelt.
requireOnlyChanges(bill, bill, ['terms.dew']);
// @ts-expect-error There may be no state after.
requireOnlyChanges(bill, [bill][1], ['owner']);

const base = { name: 'test.Thing', participants: () => [] };
const dated = z.object({ at: z.date().optional() });
// @ts-expect-error A Date is not JSON.
defineState({ ...base, version: 1, schema: dated });
// @ts-expect-error Nor is a bigint, however deep.
defineState({ ...base, version: 1, schema: z.object({ lines: z.array(z.object({ n: z.bigint().nullable() })) }) });
// @ts-expect-error Nor is a Map, in one option of a union.
defineState({ ...base, version: 1, schema: z.union([z.string(), z.object({ m: z.map(z.string(), z.string()) })]) });
// @ts-expect-error Nor is binary data, in a record.
defineState({ ...base, version: 1, schema: z.record(z.string(), z.instanceof(Uint8Array)) });

const First = defineState({ ...base, schema: z.object({}) });
defineState({ ...base, version: 2, previous: First, upgrade: () => ({}), schema: z.object({}) });
// @ts-expect-error A later version is always checked.
defineState({ ...base, version: 2, previous: First, upgrade: () => ({}), schema: dated });

interface Tree {
  readonly data: Json;
  readonly children: readonly Tree[];
}
declare const tree: Schema<Tree>;
defineState({ ...base, version: 1, schema: tree });

const Stamp = defineCommand({ schema: dated, verify: () => undefined });
const Pay = defineCommand({ schema: amountSchema, verify: () => undefined });
const checked = defineContract({
  name: 'test',
  version: 1,
  states: [Bill],
  commands: { Pay, End: (tx) => void tx.inputsOf(Bill) },
});
expectTypeOf(checked.commands.Pay.schema).toEqualTypeOf(Pay.schema);
// @ts-expect-error A command's data is JSON too.
defineContract({ name: 'test', version: 1, states: [Bill], commands: { Pay, Stamp } });

// Without a version, all compiles as it did.
defineState({ ...base, schema: dated, schedule: () => ({ at: '', flow: 'any.name', input: 1 }) });
defineState<{ at?: Date }>({ ...base, schema: dated });
defineContract({ name: 'test', states: [Bill], commands: { Stamp } });
export const wrapped = <Data>(type: Omit<StateType<Data>, 'indexes'>): StateType<Data> => defineState(type);
export const contractOf = <Commands extends Parameters<typeof defineContract>[0]['commands']>(commands: Commands) =>
  defineContract({ name: 'test', states: [], commands });

const memos = { name: 'test.Memo', participants: () => [] };
const Memo1 = defineState({ ...memos, schema: z.object({ by: anyPartySchema }) });
const titled = {
  ...memos,
  version: 2,
  previous: Memo1,
  schema: z.object({ author: anyPartySchema, title: z.string() }),
};
export const Memo = defineState({ ...titled, upgrade: ({ by }) => ({ author: by, title: '' }), indexes: ['title'] });
expectTypeOf<DataFrom<typeof Memo>>().toEqualTypeOf<z.output<typeof titled.schema>>();
// @ts-expect-error The upgrade leaves a field out.
defineState({ ...titled, upgrade: ({ by }) => ({ author: by }) });
// @ts-expect-error There is no upgrade.
defineState(titled);
// @ts-expect-error The downgrade does not give the previous version's data.
defineState({ ...titled, upgrade: ({ by }) => ({ author: by, title: '' }), downgrade: (memo) => memo });
