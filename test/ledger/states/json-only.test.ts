import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineCommand, defineContract, defineState } from '../../../src/index.js';

const base = { name: 'test.Thing', participants: () => [] };
const refusal = (text) =>
  expect.objectContaining({ code: 'DEFINITION_INVALID', message: expect.stringContaining(text) });

test.each([
  ['z.date() at data.at, which JSON cannot hold. Use instantSchema.', z.object({ at: z.date().optional() })],
  ['z.bigint() at data.lines.n', z.object({ lines: z.array(z.object({ n: z.bigint() })) })],
  ['z.map() at data,', z.union([z.string(), z.map(z.string(), z.string())])],
  ['z.date() at data.at', z.object({ at: z.string().pipe(z.coerce.date()) })],
])('a state with a version is refused for %s', (fault, schema) => {
  const previous = defineState({ ...base, schema });
  expect(() => defineState({ ...base, schema, version: 1 })).toThrow(refusal(fault));
  expect(() => defineState({ ...base, schema, version: 2, previous, upgrade: (data) => data })).toThrow(refusal(fault));
});

test('a schema may hold itself, or one that is defined later', () => {
  const tree = z.object({
    extra: z.json(),
    get children() {
      return z.array(tree);
    },
  });
  const early = z.object({
    get late() {
      return late;
    },
  });
  const { schema } = defineState({ ...base, version: 1, schema: z.object({ tree, early }) });
  const late = z.string();
  const data = { tree: { extra: [1], children: [] }, early: { late: 'yes' } };
  expect(schema.parse(data)).toEqual(data);
});

test('a contract with a version is refused for a command whose data is not JSON', () => {
  const commands = { Stamp: defineCommand({ schema: z.set(z.string()), verify() {} }) };
  expect(Object.keys(defineContract({ name: 'test', states: [], commands }).commands)).toEqual(['Stamp']);
  expect(() => defineContract({ name: 'test', version: 1, states: [], commands })).toThrow(
    refusal('The command test.Stamp has z.set() at data'),
  );
});
