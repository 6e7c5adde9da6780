import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deepFreeze } from '../../src/base/json.js';
import { parseWritten, revive } from '../../src/runtime/checkpoint/reader.js';
import { blobKey, CheckpointWriter } from '../../src/runtime/checkpoint/writer.js';
import { seeded } from '../ledger/fixtures.js';

// Keys and values that the format itself uses, and sizes on both sides of those at which it shares, chunks and spills.
const key = fc.constantFrom('$', 'of', 'json', 'parts', 'constructor', '0', 'a');
const scalar = fc.oneof(
  fc.constantFrom(null, true, 0, 7, -1.5, 'undefined', 'chunks', 'object', 'tx', '"\\\n\ud800'),
  fc.constantFrom(100, 200, 9_000).map((length) => 'x'.repeat(length)),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, scalar, tie('whole'), tie('whole').map(deepFreeze)),
  whole: fc.oneof(
    fc.array(fc.oneof(tie('value'), fc.constant(undefined)), { maxLength: 3 }),
    fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
    fc
      .tuple(fc.constantFrom(31, 32, 33, 64, 65), fc.constantFrom(0, 1, 2))
      .map(([length, kind]) => Array.from({ length }, (_, at) => [at, [at], Object.freeze({ at })][kind])),
  ),
}));

const read = (text, blobs?) => revive(parseWritten(text), {}, blobs);

test('a value comes back as it was, also where it is held twice', () => {
  fc.assert(
    fc.property(value, (held) => {
      expect(read(CheckpointWriter.encode([held, { held }], 'value'))).toEqual([held, { held }]);
    }),
    seeded,
  );
});

const change = fc.oneof(
  fc.record({ set: key, to: value }),
  fc.record({ copy: key, to: key }),
  fc.record({ grow: key, by: value }),
  fc.record({ bulk: key, kilobytes: fc.constantFrom(20, 150) }),
  fc.constant({ reload: true }),
);

test('each checkpoint of a flow reads back as it stood, with the blobs that its turns have left', () => {
  const seen = { blobs: 0, deletions: 0 };
  fc.assert(
    fc.property(fc.array(change, { minLength: 8, maxLength: 16 }), (changes) => {
      const stored = new Map<string, string>();
      let writer = new CheckpointWriter();
      let flow = { variables: {} };
      for (const [turn, step] of changes.entries()) {
        const { variables } = flow;
        if (step.set) variables[`_${step.set}`] = step.to;
        if (step.copy) variables[`_${step.to}`] = variables[`_${step.copy}`];
        if (step.bulk) variables[`_${step.bulk}`] = Object.freeze([String(turn % 10).repeat(step.kilobytes * 1024)]);
        // A list that is not frozen is changed in place, as a careless step would.
        const list = variables[`_${step.grow}`];
        if (Array.isArray(list) && !Object.isFrozen(list)) list.unshift(step.by);

        const { text, blobs } = writer.write(flow);
        for (const blob of blobs) {
          if (blob.text === undefined) seen.deletions += Number(stored.delete(blob.key));
          else stored.set(blob.key, blob.text);
        }
        const count = parseWritten(text).blobs;
        const keys = Array.from({ length: count }, (_, index) => blobKey(index));
        seen.blobs += count;
        expect([...stored.keys()].sort()).toEqual(keys.toSorted());
        const restored = read(
          text,
          keys.map((each) => stored.get(each)),
        );
        expect(restored).toEqual(flow);
        if (step.reload) [flow, writer] = [restored, new CheckpointWriter(count)];
      }
    }),
    { ...seeded, numRuns: 60 },
  );
  expect(Math.min(seen.blobs, seen.deletions)).toBeGreaterThan(0);
});
