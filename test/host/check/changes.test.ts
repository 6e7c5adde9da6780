import { transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { codeHash } from '../../../src/host/check/code-hash.js';
import { changesBetween } from '../../../src/host/check/compare.js';
import { lockOf, unseenSchemas } from '../../../src/host/check/lock.js';
import { amountSchema, anyPartySchema, defineApp, defineResponder, defineUpgrade } from '../../../src/index.js';
import { instantSchema, keySchema, partySchema, simpleResponder, sleep } from '../../../src/index.js';
import { contractOf, noteOf, secondVersion, write } from '../../node/app-check/notes.js';
import { stepsFlow } from '../../talk.js';

const [SAFE, VERSION, BREAKS] = ['safe', 'needs-version', 'breaks-history'];
const lock = (parts) => lockOf([defineApp(parts)]);
const verdicts = (before, after) => [
  ...new Set(changesBetween(lock(before), lock(after)).map(({ verdict }) => verdict)),
];
const withField = (field) => ({ contracts: [contractOf(noteOf(field ? { field } : {}))] });

const card = z.object({ kind: z.literal('card'), number: z.string() });
const cash = z.object({ kind: z.literal('cash') });
const payment = (...options) => z.discriminatedUnion('kind', options as never);
function tree(leaf) {
  const node = z.object({ leaf, children: z.array(z.lazy(() => node)) });
  return node;
}

test.each([
  ['an optional field', undefined, z.string().optional(), [SAFE]],
  ['a nested optional field', z.array(z.object({})), z.array(z.object({ a: z.int().optional() })), [SAFE]],
  ['an optional field in an open object', z.looseObject({}), z.looseObject({ a: z.int().optional() }), [BREAKS]],
  ['a required field', undefined, z.string(), [BREAKS]],
  ['a default', undefined, z.string().default(''), [BREAKS]],
  ['a default within optional', undefined, z.string().default('').optional(), [BREAKS]],
  ['a default for an optional field', z.string().optional(), z.string().default(''), [BREAKS]],
  ['a default for a required field', z.string(), z.string().default(''), [SAFE]],
  ['a catch', undefined, z.string().catch(''), [BREAKS]],
  ['a removed field', z.string().optional(), undefined, [BREAKS]],
  ['another type', z.string(), z.number(), [BREAKS]],
  ['a wider type', z.int(), z.number(), [VERSION]],
  ['a wider party', partySchema, anyPartySchema, [VERSION]],
  ['optional', z.string(), z.string().optional(), [VERSION]],
  ['nullable', amountSchema, amountSchema.nullable(), [VERSION]],
  ['a lower maximum', z.int().max(9), z.int().max(5), [BREAKS]],
  ['a higher maximum', z.string().max(5), z.string().max(9), [VERSION]],
  ['an exclusive minimum', z.number().min(0), z.number().positive(), [BREAKS]],
  ['a format', z.string(), z.email(), [BREAKS]],
  ['another pattern', z.string().regex(/a/), z.string().regex(/b/), [BREAKS]],
  ['one more value', z.enum(['a']), z.enum(['a', 'b']), [VERSION]],
  ['one value less', z.enum(['a', 'b']), z.enum(['a']), [BREAKS]],
  ['one more option', payment(card), payment(card, cash), [BREAKS]],
  ['a third option', payment(card, cash), payment(card, cash, z.object({ kind: z.literal('gift') })), [VERSION]],
  ['a union with what was there', z.string().max(5), z.union([z.int(), z.string().max(5)]), [VERSION]],
  ['a longer tuple', z.tuple([z.int()]), z.tuple([z.int(), z.int()]), [BREAKS]],
  ['other values of a record', z.record(z.string(), z.int()), z.record(z.string(), z.boolean()), [BREAKS]],
  ['a narrower tree', tree(z.number()), tree(z.int()), [BREAKS]],
  ['a refinement', amountSchema, amountSchema.refine(({ minorUnits }) => minorUnits > 0), [BREAKS]],
  [
    'another refinement',
    z
      .int()
      .refine((n) => n > 0)
      .optional(),
    z
      .int()
      .refine((n) => n > 1)
      .optional(),
    [BREAKS],
  ],
  ['a superRefine', z.int(), z.int().superRefine(() => undefined), [BREAKS]],
  ['trimming', z.string(), z.string().trim(), [BREAKS]],
  ['a transform', z.string(), z.string().transform((text) => text.slice(1)), [BREAKS]],
  ['another pipe', z.string().pipe(z.string().max(9)), z.string().pipe(z.string().max(5)), [BREAKS]],
  ['a description', partySchema, partySchema.describe('Who').meta({ id: 'who' }), []],
  ['strictness', z.object({ a: z.int() }), z.strictObject({ a: z.int() }).readonly(), []],
  [
    'another order',
    z.tuple([payment(card, cash), z.enum(['a', 'b'])]),
    z.tuple([payment(cash, card), z.enum(['b', 'a'])]),
    [],
  ],
  ['literals for an enum', z.enum(['a', 'b']), z.union([z.literal('a'), z.literal('b')]), []],
  ['a default that differs each time', z.number().default(Math.random), z.number().default(Math.random), []],
])('a state with %s', (_, before, after, expected) => {
  expect(verdicts(withField(before), withField(after))).toEqual(expected);
});

test("a lock names this library's schemas, and gives a line to each other field", () => {
  const field = z.object({ key: keySchema, at: instantSchema.optional(), sums: z.array(amountSchema).max(3) });
  expect(lock(withField(field)).states['notes.Note v1'].fields).toEqual({
    $: ['object'],
    '$.author': ['party'],
    '$.text': ['string'],
    '$.field': ['object'],
    '$.field.key': ['key'],
    '$.field.at': ['instant', 'optional'],
    '$.field.sums': ['array', 'maxItems 3'],
    '$.field.sums[]': ['amount'],
  });
});

test("another library's schema is read as Standard JSON Schema, or said to be unseen", () => {
  const withSchema = (schema) => ({ contracts: [contractOf(noteOf({}, { schema }))] });
  const foreign = (schema) => withSchema({ '~standard': { ...schema['~standard'], vendor: 'other' } });
  expect(verdicts(foreign(z.object({})), foreign(z.object({ a: z.int().default(1) })))).toEqual([BREAKS]);
  expect(unseenSchemas(lock(withSchema(z3.object({}))))).toEqual(['the state notes.Note v1']);
});

const commands = (given) => contractOf(noteOf(), { commands: { Write: write(), Burn: () => undefined, ...given } });
const upgrading = (convert) =>
  contractOf(noteOf(), {
    upgrades: [defineUpgrade({ name: 'in', from: noteOf({}, { name: 'old' }), to: noteOf(), convert })],
  });
function retiring() {
  const previous = contractOf();
  return contractOf(previous.states[0], { version: 2, previous, retired: [1] });
}

test.each([
  ['a new command', contractOf(), commands({ Edit: write() }), [SAFE]],
  ['a removed command', commands({ Edit: write() }), contractOf(), [BREAKS]],
  ["another command's data", contractOf(), commands({ Write: write(z.object({ why: z.int() })) }), [BREAKS]],
  ['data for a command', contractOf(), commands({ Burn: write() }), [BREAKS]],
  ['another rule', contractOf(), commands({ Burn: () => false }), [VERSION]],
  ['other participants', contractOf(), contractOf(noteOf({}, { participants: () => [] })), [VERSION]],
  ['an index', contractOf(), contractOf(noteOf({}, { indexes: ['text'] })), [SAFE]],
  ['a new version', contractOf(), secondVersion(), [SAFE]],
  ['a retired version', contractOf(), retiring(), [SAFE]],
  ['a version less', secondVersion(), contractOf(), [BREAKS]],
  ['another upgrade function', secondVersion(), secondVersion((note) => ({ ...note, tags: ['old'] })), [BREAKS]],
  ['a new upgrade', contractOf(), upgrading((note) => note), [SAFE]],
  ['another conversion', upgrading((note) => note), upgrading(() => null), [BREAKS]],
])('a contract with %s', (_, before, after, expected) => {
  expect(verdicts({ contracts: [before] }, { contracts: [after] })).toEqual(expected);
});

const first = (steps) => steps.step('a', () => 1);
const flow = (options = {}, steps = first) => stepsFlow(steps, { input: z.object({ a: z.int() }), ...options });
const flows = (...list) => ({ flows: list });
const answering = (options) => ({ responders: [defineResponder({ flow: 'other', name: 'answer', ...options })] });

test.each([
  ['a last step', flows(flow()), flows(flow({}, (steps) => first(steps).step('b', () => 1))), [SAFE]],
  [
    'a wait for a function',
    flows(flow()),
    flows(flow({}, (steps) => steps.invoke('a', sleep, () => ({ ms: 1 })))),
    [VERSION],
  ],
  ['other code in a step', flows(flow()), flows(flow({}, (steps) => steps.step('a', () => 2))), []],
  ['a wider input', flows(flow()), flows(flow({ input: z.object({ a: z.number(), b: z.int().optional() }) })), [SAFE]],
  [
    'a default in its input',
    flows(flow()),
    flows(flow({ input: z.object({ a: z.int(), b: z.int().default(1) }) })),
    [VERSION],
  ],
  ['a version beside the first', flows(flow()), flows(flow(), flow({ version: 2 })), [SAFE]],
  ['a version that migrates', flows(flow()), flows(flow({ version: 2, migrate: (stored) => stored })), [SAFE]],
  ['a version that strands the first', flows(flow()), flows(flow({ version: 2 })), [SAFE, VERSION]],
  ['no more schedules', flows(flow({ schedulable: true })), flows(flow()), [VERSION]],
  ['steps for a strategy', answering({ strategy: simpleResponder }), answering({ steps: first }), [VERSION]],
  ['another flow to answer', answering({ steps: first }), answering({ steps: first, flow: 'third' }), [VERSION]],
])('a flow with %s', (_, before, after, expected) => {
  expect(verdicts(before, after)).toEqual(expected);
});

describe('the hash of a rule', () => {
  const rule = `(tx, { signers }) => {
    const [note] = tx.outputsOf(Note), fits = (text) => text.length < 1_000;
    for (const each of tx.inputs) if (each.data === undefined) return;
    requireThat('it fits', fits(note.text) && has({ signers, strict: true }));
  }`;
  const compiled = (options) =>
    /rule = (?:\/\* @__PURE__ \*\/ __name\()?([^]*\})(, "rule"\))?;\s*$/.exec(
      transformSync(`import { Note, has, requireThat } from 'x'; const note = 1; const rule = ${rule}`, options).code,
    )[1];

  test.each([
    ['tsx', compiled({ keepNames: true, minifyWhitespace: false, format: 'esm' })],
    ['CommonJS', compiled({ format: 'cjs' })],
    ['comments, quotes and words', rule.replace("'it fits'", '/* why */ "the text is short"')],
    ['names of variables', rule.replaceAll('tx', 'transaction').replaceAll('each', 'input')],
    ["a version in a state's name", rule.replace('Note', 'NoteV1')],
    [
      'braces',
      rule.replace('return;', '{ return; }').replace('=> text.length < 1_000', '=> { return text.length < 1e3 }'),
    ],
    ['being a method', rule.replace('(tx, { signers }) =>', 'verify(tx, { signers: signers })')],
  ])('is the same after %s', (_, text) => {
    expect(codeHash(text)).toBe(codeHash(rule));
  });

  test.each([
    ['<', '<='],
    ['1_000', '999'],
    ['outputsOf', 'inputsOf'],
    ['Note', 'Memo'],
    ['note.text', 'tx.text'],
    ['true', 'false'],
  ])('differs if %s becomes %s', (was, is) => {
    expect(codeHash(rule.replace(was, is))).not.toBe(codeHash(rule));
  });
});
