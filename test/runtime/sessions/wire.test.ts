import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalJson } from '../../../src/base/json.js';
import {
  acknowledgementLine,
  addresseeOf,
  decodeFrame,
  decodeLine,
  encodeFrame,
  encodeLine,
  messageKey,
} from '../../../src/runtime/sessions/wire.js';
import { hash, seeded } from '../../ledger/fixtures.js';

const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const text = fc.string({ unit: fc.constantFrom('\t', '\n', '\r', '"', '\\', '{', 'a', 'é', '\u2028', '😀') });
const json = fc.oneof(
  text,
  fc.dictionary(text, fc.oneof(text, fc.integer()), { noNullPrototype: true }),
  fc.array(text),
);
const session = fc.tuple(fc.uuid(), fc.nat()).map((parts) => parts.join('.'));

const header = fc.record({
  session,
  seq: fc.maxSafeNat(),
  openedAt: optional(fc.integer({ min: 0, max: 8.64e15 })),
  flow: optional(fc.constantFrom('yo.send', 'ack')),
  version: optional(fc.integer({ min: 1, max: 2 ** 31 - 1 })),
  end: optional(fc.constant(true)),
  error: optional(fc.record({ errorId: fc.uuid(), code: fc.constant('NO'), message: text, details: json })),
});
const envelope = fc.record({ header, payload: optional(json.map((value) => canonicalJson(value))) });
const item = fc.oneof(envelope, fc.record({ ack: fc.array(header.map(messageKey), { maxLength: 3 }) }));
const lineOf = (each) => (each.ack ? acknowledgementLine(each.ack) : encodeLine(each));

test('a frame gives back its messages and acknowledgements, whatever their text holds', () => {
  fc.assert(
    fc.property(fc.array(item, { minLength: 1, maxLength: 4 }), (items) => {
      expect(decodeFrame(encodeFrame(items.map(lineOf))).map(decodeLine)).toEqual(items);
    }),
    seeded,
  );
});

test('a frame with changed bytes is refused, or gives only lines that an honest node could send', () => {
  const outcomes = { refused: 0, read: 0 };
  fc.assert(
    fc.property(item, fc.nat(), fc.integer({ min: 0, max: 255 }), (sent, at, byte) => {
      const frame = Uint8Array.from(encodeFrame([lineOf(sent)]));
      frame[at % frame.length] = byte;
      let items;
      try {
        items = decodeFrame(frame).map(decodeLine);
      } catch {
        return void outcomes.refused++;
      }
      outcomes.read++;
      for (const each of items) {
        expect(decodeLine(lineOf(each))).toEqual(each);
        if (each.header) expect(addresseeOf(hash('peer'), each.header)).toMatch(/^[0-9a-f-]{36}$/);
      }
    }),
    { ...seeded, numRuns: 500 },
  );
  expect(Math.min(outcomes.refused, outcomes.read)).toBeGreaterThan(10);
});

test('acknowledgements tell apart exactly the session, the direction and the number', () => {
  const near = fc.record({
    session: fc.constantFrom('s.1', 's.11', 's.111'),
    seq: fc.constantFrom(1, 11),
    openedAt: fc.constantFrom(undefined, 0, 5),
  });
  const placeOf = ({ session, seq, openedAt }) => `${session} ${seq} ${openedAt === undefined}`;
  fc.assert(
    fc.property(near, near, (a, b) => (messageKey(a) === messageKey(b)) === (placeOf(a) === placeOf(b))),
    seeded,
  );
});

test("an opener reaches one responder for each session, and never another opener's", () => {
  fc.assert(
    fc.property(header, fc.nat(), (opening, later) => {
      const first = { ...opening, openedAt: 0 };
      const id = addresseeOf(hash('Acme'), first);
      expect(addresseeOf(hash('Acme'), { ...first, seq: later, openedAt: later })).toBe(id);
      expect(addresseeOf(hash('Acme'), { ...first, session: `${first.session}0` })).not.toBe(id);
      expect(addresseeOf(hash('Cove'), first)).not.toBe(id);
    }),
    seeded,
  );
});
