import { expect, it } from 'vitest';
import { z } from 'zod';
import { amountSchema, anyPartySchema } from '../../src/index.js';
import { fieldChecker } from '../../src/server/query-fields.js';

const tree = z.object({
  label: z.string(),
  get parent() {
    return tree.optional();
  },
});

const mixed = z.object({
  price: amountSchema.nullable(),
  owner: anyPartySchema,
  lines: z.array(z.object({ sku: z.string() })),
  terms: z.discriminatedUnion('kind', [
    z.object({ kind: z.literal('sight') }),
    z.object({ kind: z.literal('usance'), days: z.int() }),
  ]),
  both: z.intersection(z.object({ left: z.int() }), z.object({ right: z.int() })),
  byName: z.record(z.string(), amountSchema),
  loose: z.looseObject({ known: z.int() }),
  custom: z.custom(() => true),
  changed: z.object({}).transform((value) => value),
  json: z.json(),
  tree,
});

const silent = { '~standard': { version: 1, vendor: 'test', validate: (value) => ({ value }) } };

function check(schema, path) {
  fieldChecker([{ name: 'test.State', schema, participants: () => [] }])('test.State', { where: { [path]: 1 } });
}

it.each([
  'price',
  'price.currency',
  'owner.key.threshold',
  'lines',
  'terms.days',
  'both.left',
  'both.right',
  'byName.anyone.currency',
  'loose.any.thing',
  'custom.any.thing',
  'changed.anything',
  'json.any.thing',
  'tree.parent.parent.label',
])('lets %s pass, which a state may have', (path) => {
  expect(() => check(mixed, path)).not.toThrow();
});

it.each([
  ['price.curency', 'The nearest is "currency"'],
  ['price.currency.code', 'price.currency has no fields'],
  ['owner.key.treshold', 'The nearest is "threshold"'],
  ['lines.sku', 'lines is a list'],
  ['terms.day', 'The nearest is "days"'],
  ['byName.anyone.curency', 'The nearest is "currency"'],
  ['tree.parent.parent.lable', 'The nearest is "label"'],
  ['constructor', 'The keys are price, owner'],
])('refuses %s, which none can have', (path, advice) => {
  expect(() => check(mixed, path)).toThrow(advice);
});

it('follows a schema that refers to its own root', () => {
  expect(() => check(tree, 'parent.parent.label')).not.toThrow();
  expect(() => check(tree, 'parent.parent.lable')).toThrow('The nearest is "label"');
});

it('refuses nothing if the schema gives no JSON Schema', () => {
  expect(() => check(silent, 'any.thing')).not.toThrow();
});
