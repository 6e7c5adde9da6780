import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod/v3';
import { checkExact, parseNow, parseWith } from '../../../src/base/schema.js';
import { forbidUnhandledRejections } from '../../unhandled.js';

const subject = { name: 'input', code: 'INPUT_INVALID' };
const down = async () => {
  throw new Error('The directory is down.');
};
const downLater = () => setImmediate().then(down);
const broken = () => {
  throw new Error('The directory is down.');
};
const text = z.string();
const lookedUp = text.refine(down);
const tree = z.object({
  name: text.refine((name) => name !== 'leaf' || down()),
  get child() {
    return tree.optional();
  },
});
/** Each level is a new schema, so there is no end to them. */
const endless = () => z.object({ name: tree.shape.name, child: z.lazy(endless).optional() });
const deep = (depth: number) => (depth === 0 ? { name: 'leaf' } : { name: 'branch', child: deep(depth - 1) });

beforeEach(forbidUnhandledRejections);

describe.each<[string, z.core.$ZodType, unknown]>([
  ['refine', lookedUp, 'x'],
  ['superRefine', text.superRefine(down), 'x'],
  ['check', text.check(down), 'x'],
  ['custom', z.custom(down), 'x'],
  ['a transform in an object', z.object({ a: text.transform(down) }), { a: 'x' }],
  ['preprocess', z.preprocess(down, text), 'x'],
  ['a codec', z.object({ a: z.codec(text, text, { decode: down, encode: String }) }), { a: 'x' }],
  ['zod/mini', mini.object({ a: mini.pipe(mini.string(), mini.transform(down)) }), { a: 'x' }],
  ['two checks of one value', text.refine(downLater).refine(down), 'x'],
  ['a check, and then one that throws', text.refine(downLater).refine(broken), 'x'],
  ['a field, and then one that throws', z.object({ a: lookedUp, b: text.refine(broken) }), { a: 'x', b: 'x' }],
  ['an item, and then a default that throws', z.tuple([lookedUp, text.default(broken)]), ['x', undefined]],
  ['each item of a list', z.array(lookedUp), ['x', 'y']],
  ['a record', z.record(text, lookedUp), { a: 'x' }],
  ['a catchall', z.object({}).catchall(lookedUp), { a: 'x' }],
  ['both sides of an intersection', lookedUp.and(text.refine(broken)), 'x'],
  ['the only option of a union', z.union([lookedUp]), 'x'],
  ['a schema with a fallback', lookedUp.catch('y'), 'x'],
  ['a recursive schema', tree, deep(12)],
  ['a schema that makes itself anew', endless(), deep(12)],
])('a promise that rejects in %s', (_, schema, value) => {
  it('fails the one call that may wait', async () => {
    await expect(parseWith(schema, value, subject)).rejects.toThrow('The directory is down.');
  });

  it('is refused where a schema must be synchronous', () => {
    for (const run of [parseNow, checkExact])
      expect(() => run(schema, value, subject)).toThrow(expect.objectContaining({ code: 'DEFINITION_INVALID' }));
  });
});

it('lets a promise go that zod has no use for', async () => {
  expect(await parseWith(z.union([lookedUp, text]), 'x', subject)).toBe('x');
  expect(parseNow(z.stringFormat('code', down), 'x', subject)).toBe('x');
});

it('spares an input of zod 3 the synchronous try', async () => {
  await expect(parseWith(z3.string().refine(down), 'x', subject)).rejects.toThrow('The directory is down.');
  await expect(parseWith(z3.object({ a: z3.string() }), {}, subject)).rejects.toThrow('input.a: Required');
});

it('gives up at once on a value that fills the stack', async () => {
  const isSeen = vi.fn(() => true);
  const pair = z.tuple([z.lazy(() => pair).nullable(), text.refine(isSeen)]);
  const value = Array.from({ length: 50_000 }).reduce((inner) => [inner, 'x'], null);
  await expect(parseWith(pair, value, subject)).rejects.toThrow(RangeError);
  expect(isSeen).not.toHaveBeenCalled();
});

it('runs an asynchronous check once', async () => {
  const isKnown = vi.fn(async (name) => name === 'Bolt');
  const schema = z.object({ to: text.refine(isKnown, 'no such customer') });
  expect(await parseWith(schema, { to: 'Bolt' }, subject)).toEqual({ to: 'Bolt' });
  expect(isKnown).toHaveBeenCalledOnce();
  await expect(parseWith(schema, { to: 'Cove' }, subject)).rejects.toMatchObject({
    message: 'input.to: no such customer',
    details: { issues: [{ path: ['to'], message: 'no such customer' }] },
  });
});

it("keeps what a synchronous check threw as the error's cause", () => {
  const cause = new Error('The directory is down.');
  expect(() => parseNow(text.refine(broken), 'x', subject)).toThrow(expect.objectContaining({ cause }));
});

it('refuses any thenable from a schema of another library, where it cannot wait', () => {
  const validate = () => ({ then: (...handlers) => down().then(...handlers) }) as never;
  const schema = { '~standard': { version: 1, vendor: 'other', validate } } as const;
  expect(() => parseNow(schema, 'x', subject)).toThrow(expect.objectContaining({ code: 'DEFINITION_INVALID' }));
});

it('gives what zod itself gives, for any schema and value', async () => {
  const leaves = [
    text.min(1, 'too short').trim(),
    z.int().default(7),
    z.coerce.string(),
    z.literal('a'),
    z.enum(['a', 'b']),
    z.email(),
    z.stringbool(),
    z.templateLiteral(['a', z.int()]),
    z.custom((value) => value !== null, 'not null'),
    z.instanceof(Date),
    z.json(),
    z.unknown(),
  ];
  const { schema: schemas } = fc.letrec<{ schema: z.ZodType }>((tie) => {
    const two = fc.tuple(tie('schema'), tie('schema'));
    const forms: ((a, b) => z.ZodType)[] = [
      (a, b) => z.object({ a, b: b.optional() }),
      (a) => z.strictObject({ a }),
      (a, b) => z.object({ a }).catchall(b),
      (a) => z.array(a).max(2),
      (a, b) => z.tuple([a], b),
      (a) => z.record(text, a),
      (a, b) => a.or(b),
      (a, b) => z.discriminatedUnion('a', [z.object({ a: z.literal('a'), b }), z.object({ a: z.null(), b: a })]),
      (a, b) => z.object({ a }).and(z.object({ b })),
      (a) => a.nullable().catch('caught'),
      (a) => a.prefault('a'),
      (a) => a.transform((value) => [value]),
      (a) => a.refine((value) => value !== 'a', { message: 'not a', abort: true }),
      (a) => z.lazy(() => a),
    ];
    const composed = fc.tuple(fc.constantFrom(...forms), two).map(([form, [a, b]]) => form(a, b));
    return { schema: fc.oneof({ maxDepth: 4 }, fc.constantFrom(...leaves), composed, composed) };
  });
  const { value: values } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom<unknown>('a', ' b', 'a1', 'true', '', 1, null),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.record({ a: tie('value'), b: tie('value') }, { requiredKeys: [], noNullPrototype: true }),
    ),
  }));
  const outcome = async (run: () => unknown) => {
    try {
      return { value: await run() };
    } catch (thrown) {
      return { message: thrown.message };
    }
  };
  const agrees = fc.asyncProperty(schemas, values, async (schema, value) => {
    const expected = await outcome(() =>
      parseNow({ '~standard': schema['~standard'] }, structuredClone(value), subject),
    );
    expect(await outcome(() => parseNow(schema, value, subject))).toEqual(expected);
    expect(await outcome(() => parseWith(schema, value, subject))).toEqual(expected);
  });
  await fc.assert(agrees, { seed: 1, numRuns: 1_000 });
});
