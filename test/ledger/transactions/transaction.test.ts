import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { canonicalJson } from '../../../src/base/json.js';
import { resolveLimits } from '../../../src/base/limits.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { acme, bolt, components, hash, nested, notary, Note, output, ref, refusal, seeded } from '../fixtures.js';

const timeWindow = { until: '2030-01-31T09:00:00.000Z' };

describe('id', () => {
  const [salt, key] = ['01'.repeat(32), 'cd'.repeat(32)];
  const vector = components({
    salt,
    notary: { name: 'O=Notary, L=Zurich, C=CH', key },
    inputs: [ref(0), ref(1), ref(2)],
    outputs: [{ type: 'a.B', data: { z: 1, é: [null] } }],
    commands: [{ name: 'C', contract: 'a' }],
    signers: [[key]],
    timeWindow,
  });

  it('is what node:crypto gives for the tree written out in full', () => {
    const leaf = (group: string, index: number, text: string) =>
      hash(`leaf:${group}:${index}:${hash(`nonce:${group}:${index}:${salt}`)}:${text}`);
    const input = (index: number) => leaf('inputs', index, `"${ref(index)}"`);
    const roots = [
      hash(`branch:${hash(`branch:${input(0)}:${input(1)}`)}:${input(2)}`),
      hash('empty'),
      leaf('outputs', 0, '{"data":{"z":1,"é":[null]},"type":"a.B"}'),
      leaf('commands', 0, '{"contract":"a","name":"C"}'),
      leaf('signers', 0, `["${key}"]`),
      hash('empty'),
      leaf('notary', 0, `{"key":"${key}","name":"O=Notary, L=Zurich, C=CH"}`),
      leaf('timeWindow', 0, '{"until":"2030-01-31T09:00:00.000Z"}'),
    ];
    expect(Transaction.parse(vector).id).toBe(hash(`transaction:1:${roots.join(':')}`));
  });

  // Stored ledgers depend on these: a change here needs a new format.
  it('keeps its fixed vectors', () => {
    expect(Transaction.parse(vector).id).toBe('de0f4c7bae4f3902729f4c62e240aa812106c02ff61a256936d79d4af8ef53e4');
    expect(Transaction.parse(components()).id).toBe('f76748138d0d41c5540387ed73e0f8decf396e5973c008dc14ba78ca01aea1a8');
  });

  it('changes with the salt, with every group, and with the order within a group', () => {
    const variants = [
      {},
      { salt: '02'.repeat(32) },
      { notary: bolt.party },
      { inputs: [ref(0), ref(1)] },
      { inputs: [ref(1), ref(0)] },
      { references: [ref(0), ref(1)] },
      { outputs: [output, output] },
      { commands: [{ contract: 'notes', name: 'Write', data: null }] },
      { signers: [[bolt.party.key]] },
      { attachments: [hash('file')] },
      { timeWindow },
    ];
    expect(new Set(variants.map((variant) => Transaction.parse(components(variant)).id)).size).toBe(variants.length);
  });
});

it('is encoded as the canonical JSON of its components, whether parsed or restored', () => {
  const data = fc.dictionary(fc.stringMatching(/^[a-c0-9é"]{0,3}$/), fc.oneof(fc.integer(), fc.string()));
  const parts = fc.record(
    {
      inputs: fc.subarray([ref(0), ref(1)]),
      references: fc.subarray([ref(2), ref(3)]),
      outputs: fc.array(fc.record({ type: fc.constant('a.B'), data }), { minLength: 1, maxLength: 3 }),
      attachments: fc.subarray([hash('a'), hash('b')]),
      timeWindow: fc.constantFrom(timeWindow, undefined),
    },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(parts, (given) => {
      const tx = Transaction.parse(components(given));
      expect(tx.encoded.text).toBe(canonicalJson(components(given)));
      expect(tx.encoded.text).toBe(canonicalJson(tx.components));
      expect(Transaction.restore(tx.id, tx.components).encoded.text).toBe(tx.encoded.text);
      expect(Transaction.parse(JSON.parse(JSON.stringify(tx))).id).toBe(tx.id);
    }),
    seeded,
  );
});

it('shows the same data for the same id, however the sender wrote it', () => {
  const tx = Transaction.parse(components({ outputs: [{ type: 'a.B', data: { b: -0, a: 1 }, notary: undefined }] }));
  expect(Object.entries(tx.outputs[0]?.data as object)).toEqual([
    ['a', 1],
    ['b', 0],
  ]);
  expect(tx.outputs[0]?.notary).toEqual(notary.party);
});

it('cannot be changed, through itself or through what it was made from', () => {
  const data = { list: [1] };
  const tx = Transaction.parse(components({ outputs: [{ type: 'a.B', data }] }));
  data.list.push(2);
  expect(tx.outputs[0]?.data).toEqual({ list: [1] });
  expect(() => (tx.outputs[0]?.data as typeof data).list.push(2)).toThrow(TypeError);
});

it('gives its states, parents and signers', () => {
  const command = { contract: 'notes', name: 'Write' };
  const tx = Transaction.parse(
    components({
      inputs: [ref(0), ref(1)],
      references: [`${hash('parent')}:0`],
      outputs: [{ type: 'a.B', data: null }, output],
      commands: [command, command],
      signers: [[acme.party.key], [bolt.party.key, acme.party.key]],
    }),
  );
  expect(tx.statesOf(Note)).toEqual([{ ...output, ref: `${tx.id}:1`, notary: notary.party }]);
  expect(tx.parents).toEqual(['ab'.repeat(32), hash('parent')]);
  expect(tx.requiredSigners).toEqual([acme.party.key, bolt.party.key]);
});

it('needs the notary for inputs, references or a time window', () => {
  const variants = [{}, { inputs: [ref(0)] }, { references: [ref(0)] }, { timeWindow }];
  expect(variants.map((variant) => Transaction.parse(components(variant)).needsNotary)).toEqual([
    false,
    true,
    true,
    true,
  ]);
});

const encumbered = (...targets: (number | undefined)[]) => ({
  outputs: targets.map((encumbrance) => ({ ...output, encumbrance })),
});

it.each<[string, object]>([
  ['later release', { format: 2 }],
  ['Unrecognized key', { extra: 1 }],
  ['all zeros', { salt: '0'.repeat(64) }],
  ['transaction.salt', { salt: '01' }],
  ['transaction.notary', { notary: undefined }],
  ['an input or an output', { outputs: [], references: [ref(0)] }],
  ['needs a command', { commands: [], signers: [] }],
  ['at least one signer', { signers: [[]] }],
  ['one list of signers', { signers: [] }],
  ['transaction.outputs[0].data', { outputs: [{ type: 'a.B' }] }],
  ['transaction.inputs[0]', { inputs: [`${'ab'.repeat(32)}:01`] }],
  ['references twice', { inputs: [ref(0), ref(0)] }],
  ['references twice', { inputs: [ref(0)], references: [ref(0)] }],
  ['attachment twice', { attachments: [hash('a'), hash('a')] }],
  ['from, until or both', { timeWindow: {} }],
  ['by itself', encumbered(0)],
  ['does not exist', encumbered(2, 0)],
  ['encumbered in turn', encumbered(1, undefined)],
  ['already encumbers another', encumbered(1, 0, 0)],
])('is invalid: %s', (fault, change) => {
  const message = refusal(() => Transaction.parse(components(change)));
  expect(message).toMatch(/^TRANSACTION_INVALID/);
  expect(message).toContain(fault);
});

it('accepts closed rings of encumbrances', () => {
  const targets = [1, 2, 0, undefined, 5, 4];
  expect(Transaction.parse(components(encumbered(...targets))).outputs.map((state) => state.encumbrance)).toEqual(
    targets,
  );
});

it('names the output whose data is not JSON', () => {
  const outputs = [output, { type: 'a.B', data: { due: new Date(0) } }];
  expect(refusal(() => Transaction.parse(components({ outputs })))).toContain('outputs[1].data.due is a Date');
});

describe('limits', () => {
  const json = components({
    inputs: [ref(0)],
    references: [ref(1)],
    outputs: [{ type: 'a.B', data: ['€', nested(4)] }],
  });

  it.each([
    ['transactionBytes', Buffer.byteLength(canonicalJson(json))],
    ['inputsAndReferences', 2],
    ['nesting', 5],
  ])('%s is met exactly, and named when passed', (limit, needed) => {
    expect(Transaction.parse(json, resolveLimits({ [limit]: needed })).components).toEqual(json);
    expect(refusal(() => Transaction.parse(json, resolveLimits({ [limit]: needed - 1 })))).toMatch(
      new RegExp(`^LIMIT_EXCEEDED.*limits.${limit} is ${needed - 1}\\.`),
    );
  });
});
