import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { bytesAbove, canonicalJson, EncodedJson, firstDifference, frozenCopy, parseJson } from '../../src/base/json.js';
import { nested, refusal, seeded } from '../ledger/fixtures.js';

const text = fc.string({ unit: 'binary' }).filter((value) => !value.includes('\0'));
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.constantFrom(null, true, false), fc.double({ noNaN: true, noDefaultInfinity: true }), text),
    fc.array(tie('json'), { maxLength: 4 }),
    fc.dictionary(
      text.filter((key) => key !== '__proto__'),
      tie('json'),
      { maxKeys: 4 },
    ),
  ),
}));

describe('canonicalJson', () => {
  it('gives the worked example of RFC 8785', () => {
    const input = String.raw`{
      "numbers": [333333333.33333329, 1E30, 4.50, 2e-3, 0.000000000000000000000000001],
      "string": "\u20ac$\u000F\u000aA'\u0042\u0022\u005c\\\"\/",
      "literals": [null, true, false]
    }`;
    expect(canonicalJson(parseJson(input))).toBe(
      '{"literals":[null,true,false],"numbers":[333333333.3333333,1e+30,4.5,0.002,1e-27],' +
        `"string":"€$\\u000f\\nA'B\\"\\\\\\\\\\"/"}`,
    );
  });

  it('sorts keys by UTF-16 code units, whole-number keys included', () => {
    const sorted = ['\r', '1', '10', '9', '\u0080', '\u00f6', '\u20ac', '\u{1f600}', '\ufb33'];
    const value = Object.fromEntries(sorted.toReversed().map((key) => [key, 0]));
    expect(canonicalJson(value)).toBe(`{${sorted.map((key) => `${JSON.stringify(key)}:0`).join()}}`);
  });

  it.each([
    ['8000000000000000', '0'],
    ['0000000000000001', '5e-324'],
    ['7fefffffffffffff', '1.7976931348623157e+308'],
    ['4340000000000000', '9007199254740992'],
    ['44b52d02c7e14af6', '1e+23'],
    ['444b1ae4d6e2ef4f', '999999999999999900000'],
    ['444b1ae4d6e2ef50', '1e+21'],
    ['3eb0c6f7a0b5ed8c', '9.999999999999997e-7'],
    ['3eb0c6f7a0b5ed8d', '0.000001'],
  ])('writes the double %s as %s', (bits, expected) => {
    expect(canonicalJson(Buffer.from(bits, 'hex').readDoubleBE())).toBe(expected);
  });

  it('leaves out undefined properties and places encoded text as it is', () => {
    expect(canonicalJson({ a: undefined, b: new EncodedJson('[1]'), c: Object.create(null) })).toBe('{"b":[1],"c":{}}');
  });

  it.each<[string, unknown, string]>([
    ['is undefined', undefined, 'null'],
    ['is NaN', NaN, 'a finite number'],
    ['is -Infinity', -Infinity, 'a finite number'],
    ['is a bigint', 1n, 'amount()'],
    ['is a function', () => 1, 'plain data'],
    ['is a symbol', Symbol(), 'plain data'],
    ['is a Date', new Date(0), 'instant(date)'],
    ['is a Map', new Map(), 'a plain object'],
    ['is a Set', new Set(), 'an array'],
    ['is a Promise', Promise.resolve(), 'await'],
    ['is binary data', Buffer.alloc(1), 'a base64 string'],
    ['is an instance of Price', new (class Price {})(), 'a plain object'],
    ['holds a lone surrogate', 'a\ud800', 'well-formed text'],
  ])('refuses what %s, with its path and a remedy', (what, value, remedy) => {
    expect(refusal(() => canonicalJson({ lines: [0, { 'unit price': [value] }] }, 'order'))).toContain(
      `DATA_NOT_JSON: order.lines[1]["unit price"][0] ${what}. Use ${remedy}`,
    );
  });

  it('refuses holes and cycles', () => {
    const cycle: unknown[] = [];
    cycle.push(cycle);
    expect(refusal(() => canonicalJson(new Array(1)))).toContain('data[0] is undefined');
    expect(refusal(() => canonicalJson(cycle))).toMatch(/^LIMIT_EXCEEDED.*holds itself.*limits.nesting is 64/);
  });

  it('keeps the value, whatever the order of keys', () => {
    const reverse = (_: string, value: unknown) =>
      value && typeof value === 'object' && !Array.isArray(value)
        ? Object.fromEntries(Object.entries(value).reverse())
        : value;
    fc.assert(
      fc.property(json, (value) => {
        const encoded = canonicalJson(value);
        expect(parseJson(encoded)).toEqual(JSON.parse(JSON.stringify(value)));
        expect(canonicalJson(parseJson(JSON.stringify(value, reverse, 1)))).toBe(encoded);
      }),
      seeded,
    );
  });
});

describe('parseJson', () => {
  it.each([
    ['{"a":[1e999]}', 'data.a[0] is Infinity'],
    ['{"a":"\\udc00"}', 'data.a holds a lone surrogate'],
    ['{"\\ud800":1}', 'data["\\ud800"] holds a lone surrogate'],
    ['["\\u0000"]', 'data[0] holds a NUL'],
    ['{"a":{"__proto__":1}}', 'data.a.__proto__ is a reserved key'],
    ['{"xstate$$type":1}', 'data.xstate$$type is a reserved key'],
    [JSON.stringify(nested(65)), 'limits.nesting is 64'],
  ])('refuses %s as canonicalJson does', (source, fault) => {
    expect(refusal(() => parseJson(source))).toContain(fault);
    expect(refusal(() => parseJson(source))).toBe(refusal(() => canonicalJson(JSON.parse(source))));
  });

  it('accepts nesting up to the limit, as canonicalJson does', () => {
    expect(parseJson(canonicalJson(nested(64)))).toEqual(nested(64));
  });

  it('does not count an envelope, and names the limit as it was set', () => {
    expect(parseJson(JSON.stringify(nested(5)), 'data', 3, 2)).toEqual(nested(5));
    expect(refusal(() => parseJson(JSON.stringify(nested(6)), 'data', 3, 2))).toContain('limits.nesting is 3.');
  });

  it('refuses broken text and very deep text with a code', () => {
    expect(refusal(() => parseJson('{', 'payload'))).toMatch(/^DATA_NOT_JSON: payload is not JSON/);
    expect(refusal(() => parseJson('['.repeat(50_000) + ']'.repeat(50_000)))).toMatch(/^LIMIT_EXCEEDED/);
  });

  it('freezes at every level', () => {
    expect(() => (parseJson('{"a":[[]]}') as { a: [number[]] }).a[0].push(1)).toThrow(TypeError);
  });
});

it('frozenCopy is cut off from the original, which stays writable', () => {
  const original = { list: [1] };
  const copy = frozenCopy(original);
  original.list.push(2);
  expect(copy).toEqual({ list: [1] });
  expect(Object.isFrozen(copy.list)).toBe(true);
});

it.each<[unknown, unknown, PropertyKey[] | undefined]>([
  [{ a: 1, b: [2] }, { b: [2], a: 1, c: undefined }, undefined],
  [{ a: [1, 2] }, { a: [1, 3] }, ['a', 1]],
  [[1], [1, 2], [1]],
  [{ constructor: 1 }, {}, ['constructor']],
  [{}, { a: null }, ['a']],
  [[], {}, []],
  [{}, new Date(0), []],
])('firstDifference of %j and %j is %j', (left, right, path) => {
  expect(firstDifference(left, right)).toEqual(path);
});

it('bytesAbove counts UTF-8', () => {
  fc.assert(
    fc.property(text, fc.nat(40), (value, allowed) => {
      const bytes = Buffer.byteLength(value);
      expect(bytesAbove(value, allowed)).toBe(bytes > allowed ? bytes : undefined);
    }),
    seeded,
  );
});
