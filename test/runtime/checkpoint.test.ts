import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deepFreeze } from '../../src/base/json.js';
import { blobKey } from '../../src/runtime/checkpoint/blobs.js';
import { parseWritten, revive, reviveWithBlobs } from '../../src/runtime/checkpoint/reader.js';
import { CheckpointWriter } from '../../src/runtime/checkpoint/writer.js';
import { seeded } from '../ledger/fixtures.js';

// Keys and values that the format itself uses, and sizes on both sides of those at which it shares, chunks and spills.
const key = fc.constantFrom('$', 'of', 'json', 'parts', 'constructor', '0', 'a');
const scalar = fc.oneof(
  fc.constantFrom(null, true, 0, 7, -1.5, 'undefined', 'chunks', 'object', 'tx', '"\\\n\ud800'),
  fc.constantFrom(100, 200, 9_000).map((length) => 'x'.repeat(length)),
);
const list = fc
  .tuple(fc.constantFrom(31, 32, 33, 64, 65, 300), fc.nat(4))
  .map(([length, kind]) =>
    Array.from({ length }, (_, at) => [at, at % 3 === 0, [at], { at, in: { at } }, Object.freeze({ at })][kind]),
  );
const { value } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, scalar, tie('whole'), tie('whole').map(deepFreeze)),
  whole: fc.oneof(
    fc.array(fc.oneof(tie('value'), fc.constant(undefined)), { maxLength: 3 }),
    fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
    list,
    list.map((items) => Object.fromEntries(items.map((item, at) => [at === 3 ? '$' : `key${at}`, item]))),
  ),
}));

const read = (text) => revive(parseWritten(text), {});

test('a value comes back as it was, also where it is held twice', () => {
  fc.assert(
    fc.property(value, (held) => {
      expect(read(CheckpointWriter.encode([held, { held }], 'value'))).toEqual([held, { held }]);
    }),
    seeded,
  );
});

/** The checkpoints of one flow, and the blobs that they have left. */
class Store {
  writer = new CheckpointWriter();
  blobs = new Map<string, string>();
  text = '';
  written = 0;
  deletions = 0;

  write(flow) {
    const { text, blobs } = this.writer.write(flow);
    this.text = text;
    this.written += blobs.reduce((sum, blob) => sum + (blob.text?.length ?? 0), text.length);
    for (const blob of blobs) {
      if (blob.text === undefined) this.deletions += Number(this.blobs.delete(blob.key));
      else this.blobs.set(blob.key, blob.text);
    }
  }

  read() {
    const written = parseWritten(this.text);
    const texts = Array.from({ length: written.blobs }, (_, index) => this.blobs.get(blobKey(index)));
    expect(this.blobs.size).toBe(texts.length);
    return reviveWithBlobs(written, {}, texts);
  }

  reload() {
    const { value, blobs } = this.read();
    this.writer = new CheckpointWriter(blobs);
    return value;
  }
}

/** The objects and lists within a value that a step could change in place. */
function mutablesIn(held) {
  if (typeof held !== 'object' || held === null) return [];
  return [...(Object.isFrozen(held) ? [] : [held]), ...Object.values(held).flatMap(mutablesIn)];
}

const EDITS = {
  set: (holder, at, item) => (holder[at] = item),
  add: (holder, at, item) => (Array.isArray(holder) ? holder.splice(at, 0, item) : (holder[`new${at}`] = item)),
  remove: (holder, at) => (Array.isArray(holder) ? holder.splice(at, 1) : delete holder[at]),
};

const change = fc.oneof(
  fc.record({ set: key, to: value }),
  fc.record({ copy: key, to: key }),
  fc.record({ bulk: key, kilobytes: fc.constantFrom(20, 150) }),
  fc.constant({ reload: true }),
  {
    weight: 4,
    arbitrary: fc.record({ edit: fc.constantFrom(...Object.keys(EDITS)), where: fc.nat(), at: fc.nat(), item: scalar }),
  },
);

test('each checkpoint of a flow reads back as it stood, whatever was changed in place', () => {
  const seen = { blobs: 0, deletions: 0 };
  fc.assert(
    fc.property(list, fc.array(change, { minLength: 12, maxLength: 24 }), (first, changes) => {
      const store = new Store();
      let flow = { variables: { first: structuredClone(first) } };
      for (const [turn, step] of changes.entries()) {
        const { variables } = flow;
        if (step.set) variables[`_${step.set}`] = step.to;
        if (step.copy) variables[`_${step.to}`] = variables[`_${step.copy}`] ?? [...[variables.first].flat()];
        if (step.bulk) {
          const text = Array.from({ length: step.kilobytes * 128 }, (_, at) => `${turn}.${at}`.padEnd(8)).join('');
          variables[`_${step.bulk}`] = Object.freeze([text]);
        }
        if (step.edit) {
          const holders = mutablesIn(variables);
          const holder = holders[step.where % (step.where % 3 === 0 ? 2 : holders.length)] ?? variables;
          const keys = Object.keys(holder);
          EDITS[step.edit](holder, keys[step.at % keys.length] ?? 0, step.item);
        }
        store.write(flow);
        expect(JSON.stringify(store.read().value) === JSON.stringify(flow)).toBe(true);
        if (step.reload) flow = store.reload();
        seen.blobs += store.blobs.size;
      }
      seen.deletions += store.deletions;
    }),
    { ...seeded, numRuns: 30 },
  );
  expect(Math.min(seen.blobs, seen.deletions)).toBeGreaterThan(0);
});

const row = (at) => ({ id: `row-${at}`, amount: at, tags: ['new'] });
const rows = (count) => Array.from({ length: count }, (_, at) => row(at));
const PARTIES = ['Acme', 'Bolt', 'Cove'].map((name) => Object.freeze({ name }));

/** What a variable starts as, and what each round of a loop makes of it. */
const LOOPS = {
  'rows pushed': [() => [], (list, at) => (list.push(row(at)), list)],
  'rows appended to a copy': [() => [], (list, at) => [...list, row(at)]],
  'rows put first': [() => [], (list, at) => [row(at), ...list]],
  'rows put in the middle': [() => [], (list, at) => list.toSpliced((at * 7919) % (at + 1), 0, row(at))],
  'rows taken from the front': [rows, (list) => list.slice(1)],
  'rows changed in place': [rows, (list, at) => (list[at].tags.push('done'), list)],
  'rows only read': [rows, (list) => list],
  'few distinct values appended': [() => [], (list, at) => [...list, PARTIES[Math.floor(Math.sqrt(at * at * at)) % 3]]],
  'numbers appended': [() => [], (list, at) => [...list, at]],
  'fields added': [() => ({}), (object, at) => Object.assign(object, { [`key-${at}`]: row(at) })],
  'lines added to a text': [() => '', (text, at) => text + `line ${at}\n`.padStart(200)],
};

function writtenBy([start, round], rounds, reloadEvery = Infinity) {
  const store = new Store();
  // About as much as the machines of a small flow take at each turn.
  let flow = { value: 'x'.repeat(1_500), context: { variable: start(rounds) }, children: {} };
  for (let at = 0; at < rounds; at++) {
    flow.context.variable = round(flow.context.variable, at);
    store.write(flow);
    if ((at + 1) % reloadEvery === 0) flow = store.reload();
  }
  expect(JSON.stringify(store.read().value) === JSON.stringify(flow)).toBe(true);
  return store.written;
}

test.each(Object.keys(LOOPS))('ten times the rounds write about ten times the bytes: %s', (name) => {
  expect(writtenBy(LOOPS[name], 1_200) / writtenBy(LOOPS[name], 120)).toBeLessThan(16);
});

test('a flow that was loaded again does not write again what it had', () => {
  const loop = LOOPS['rows changed in place'];
  expect(writtenBy(loop, 400, 20) / writtenBy(loop, 400)).toBeLessThan(1.2);
});

test('a turn encodes the rows that changed, looks once at those that could have, and passes over frozen ones', () => {
  const reads = { mutable: 0, frozen: 0 };
  const counted = (kind) =>
    rows(3_200).map((each) => Object.defineProperty(each, 'id', { get: () => (reads[kind]++, 1) }));
  const flow = { mutable: counted('mutable'), frozen: deepFreeze(counted('frozen')) };
  const store = new Store();
  store.write(flow);
  Object.assign(reads, { mutable: 0, frozen: 0 });
  flow.mutable[1_000].amount++;
  store.write(flow);
  expect(reads.frozen).toBe(0);
  expect(reads.mutable).toBeLessThan(3_200 * 1.1);
  expect(store.read().value.mutable[1_000].amount).toBe(1_001);
});

test.each([
  [{ list: [...rows(70), { at: new Date(0) }] }, 'flow.list[70].at is a Date'],
  [{ wide: { ...rows(70), late: [1n] } }, 'flow.wide.late[0] is a bigint'],
  [{ wide: { ...rows(70), xstate$$type: 1 } }, 'flow.wide.xstate$$type is a reserved key'],
])('what cannot be stored is named by its path, also in a long value (%#)', (flow, message) => {
  expect(() => new Store().write(flow)).toThrow(message);
});
