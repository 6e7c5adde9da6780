import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { parseJsonInput } from '../../../src/base/input/json-input.js';
import { readJsonFile } from '../../../src/host/files/json-file.js';
import { errorOf, refusal, seeded } from '../../ledger/fixtures.js';
import { rejectionOf, scratchFolder } from './fixtures.js';

const encodings = {
  'UTF-8': (text: string) => Buffer.from(text),
  'UTF-16LE': (text: string) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text: string) => Buffer.from(text, 'utf16le').swap16(),
};

describe.each(Object.entries(encodings))('in %s', (_, encode) => {
  const forms = ['', '\ufeff', '\ufeff\ufeff'].flatMap((mark) =>
    ['\n', '\r\n', '\r'].map((lineEnd) => (text: string) => encode(mark + text.replaceAll('\n', lineEnd))),
  );

  it.each([{ name: 'O=Société 株式会社 😀', amounts: [1, 2.5] }, '一', 7])(
    '%j survives any mark and line end',
    (value) => {
      for (const form of forms) expect(parseJsonInput(form(JSON.stringify(value, undefined, 2)), 'f')).toEqual(value);
    },
  );

  it('a mistake has the same place with any mark and line end', () => {
    for (const form of forms) {
      const { details } = errorOf(() => parseJsonInput(form('{\n  "é😀": 1 "b": 2\n}'), 'f'));
      expect(details).toEqual({ source: 'f', line: 2, column: 11 });
    }
  });
});

it.each([
  ['a legacy code page', Buffer.from('{\n "a": "Société"}', 'latin1'), 'f:2:12: the text is not valid UTF-8'],
  ['UTF-16 cut short', Buffer.from('{\n}', 'utf16le').subarray(0, 5), 'f:2:1: the text is not valid UTF-16LE'],
  ['UTF-32LE', Buffer.from('fffe000031000000', 'hex'), 'f is UTF-32'],
  ['UTF-32BE', Buffer.from('00000031', 'hex'), 'f is UTF-32'],
])('does not guess at %s', (_, bytes, start) => {
  expect(refusal(() => parseJsonInput(bytes, 'f'))).toMatch(
    new RegExp(`^ENCODING_INVALID: ${start}.*Save it as UTF-8`),
  );
});

it.each([
  ['', '1:1: there is nothing here'],
  ['{"a": 1,\n}', '2:1: a key in double quotes is missing'],
  ['[1, ]', '1:5: a value is missing'],
  ["{'a': 1}", '1:2: this is not JSON. Put keys and text in straight double quotes'],
  ['{“a”: 1}', '1:2: this is not JSON'],
  ['{"a":\u00a01}', '1:6: this is not JSON'],
  ['{"a" 1}', '1:6: a colon is missing'],
  ['{"a": 1', '1:8: a closing } is missing'],
  ['{} {}', '1:4: more follows'],
  ['{\n  // note\n}', '2:3: JSON has no comments'],
  ['{"dir": "C:\\data"}', '1:9: this text has an unknown escape'],
  ['{"a": {"b": 1,\n "\\u0062": 2}}', '2:2: the key "b" is already on line 1'],
  ['{"__proto__": {}}', '1:2: the key "__proto__" is reserved'],
  ['[9007199254740993]', '1:2: this number would be rounded'],
  ['[0.12345678901234567890]', '1:2: this number would be rounded'],
  ['[1e400]', '1:2: this number would be rounded'],
  ['[1e-400]', '1:2: this number would be rounded'],
])('names the place of the mistake in %j', (text, start) => {
  expect(refusal(() => parseJsonInput(text, 'f'))).toContain(`JSON_INVALID: f:${start}`);
});

it('reads numbers in any exact spelling', () => {
  const text = '[0, 0.0, 0.10, 1E3, 1200, 1.5e-7, 9007199254740991, 1000000000000000000000, 0.000000001]';
  expect(parseJsonInput(text, 'f')).toEqual(JSON.parse(text));
});

it('refuses nesting that would overflow the stack', () => {
  expect(refusal(() => parseJsonInput('['.repeat(100_000), 'f'))).toMatch(/^JSON_INVALID.*nested too deeply/);
});

it('agrees with JSON.parse on what is JSON', () => {
  const piece = fc.constantFrom(
    ...'{ } [ ] , : " "a" \\ 0 1 - . e + true null / *'.split(' '),
    ...' \n\t\v\f\u00a0\u2028',
  );
  const property = fc.property(fc.string({ unit: piece, maxLength: 6 }), (text) => {
    let expected: unknown;
    try {
      expected = JSON.parse(text);
    } catch {
      return void expect(errorOf(() => parseJsonInput(text, 'f')).code).toBe('JSON_INVALID');
    }
    expect(parseJsonInput(text, 'f')).toEqual(expected);
  });
  fc.assert(property, { ...seeded, numRuns: 3000 });
});

describe('with a schema', () => {
  const schema = z.strictObject({
    name: z.string(),
    listen: z.object({ host: z.string().default('localhost'), port: z.int() }).optional(),
    tokens: z.array(z.object({ rights: z.enum(['read', 'admin']) }).transform(({ rights }) => rights)).optional(),
    apps: z.record(z.string(), z.object({ module: z.string() })).optional(),
    extra: z.looseObject({}).optional(),
    storage: z
      .discriminatedUnion('kind', [
        z.object({ kind: z.literal('sqlite'), file: z.string() }),
        z.object({ kind: z.literal('postgres'), url: z.string() }),
      ])
      .optional(),
  });
  const linesOf = (text: string) => errorOf(() => parseJsonInput(text, 'f', schema)).message.split('\n');

  it('gives what the schema returns', () => {
    const text = '{"name": "a", "listen": {"port": 1}, "tokens": [{"rights": "read"}], "extra": {"any": 1}}';
    const listen = { host: 'localhost', port: 1 };
    expect(parseJsonInput(text, 'f', schema)).toEqual({ name: 'a', listen, tokens: ['read'], extra: { any: 1 } });
  });

  it.each([
    ['"Listen": {}', '2:1: the key "Listen" is not known. The nearest is "listen".'],
    ['"listen": {"port": 1, "hots": ""}', '2:23: the key "hots" is not known. The nearest is "host".'],
    ['"listen": {"port": 1, "colour": 1}', '2:23: the key "colour" is not known. The keys are host, port.'],
    ['"tokens": [{"rights": "read", "right": 1}]', '2:31: the key "right" is not known. The nearest is "rights".'],
    ['"apps": {"yo": {"module": "", "toString": 1}}', '2:31: the key "toString" is not known. The keys are module.'],
    ['"listen": {"port": "80"}', '2:20: listen.port: Invalid input: expected number, received string.'],
    ['"tokens": [{"rights": "all"}]', '2:23: tokens[0].rights: Invalid option: expected one of "read"|"admin".'],
    ['"listen": {}', '2:11: listen.port is missing. Invalid input: expected number, received undefined.'],
  ])('places the mistake in %s', (property, line) => {
    expect(linesOf(`{"name": "a",\n${property}}`)).toEqual([`f:${line}`]);
  });

  it('names a misspelt key before the key that it leaves missing', () => {
    expect(linesOf('{"name": "a", "storage": {"kind": "postgres", "uri": "postgres://me:secret@db"}}')).toEqual([
      'f:1:47: the key "uri" is not known. The nearest is "url".',
      'f:1:26: storage.url is missing. Invalid input: expected string, received undefined.',
    ]);
  });

  it('lists five mistakes and counts the rest', () => {
    expect(linesOf('{"name": "a", "tokens": [1, 2, 3, 4, 5, 6, 7]}').slice(4)).toEqual([
      expect.stringContaining('f:1:38: tokens[4]'),
      'And 2 more.',
    ]);
  });
});

describe('readJsonFile', () => {
  it('reads a file as Notepad saves it, and names it in errors', async () => {
    const path = join(scratchFolder(), 'node.json');
    writeFileSync(path, '\ufeff{\r\n"port": 1}\r\n', 'utf16le');
    expect(await readJsonFile(path)).toEqual({ port: 1 });
    const { code, message } = await rejectionOf(readJsonFile(path, z.object({ port: z.string() })));
    expect([code, message]).toEqual(['JSON_MISMATCH', expect.stringContaining(`${path}:2:9: port:`)]);
  });

  it('names a missing file, a folder and a huge file', async () => {
    const folder = scratchFolder();
    const huge = join(folder, 'huge.json');
    writeFileSync(huge, '');
    truncateSync(huge, 16 * 1024 * 1024 + 1);
    const errors = await Promise.all(
      [join(folder, 'none'), folder, huge].map((path) => rejectionOf(readJsonFile(path))),
    );
    expect(errors.map(({ code }) => code)).toEqual(['FILE_NOT_FOUND', 'FILE_UNREADABLE', 'FILE_TOO_LARGE']);
    expect(errors[1]?.message).toBe(`Cannot read ${folder}: it is a folder. Name a file.`);
  });
});
