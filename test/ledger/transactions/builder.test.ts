import { describe, expect, it } from 'vitest';
import type { TransactionBuilder } from '../../../src/ledger/transactions/builder.js';
import { createNetworkMap } from '../../../src/ledger/network/network-map.js';
import {
  acme,
  bolt,
  cork,
  hash,
  newBuilder,
  notary,
  Note,
  noteOf,
  notes,
  otherNotary,
  output,
  ref,
  refusal,
} from '../fixtures.js';

const { Write, Rate } = notes.commands;
const issue = (builder = newBuilder()) => builder.addOutput(Note, output.data).addCommand(Write);

describe('signers', () => {
  it('default to the participants of inputs and outputs at build time, each once', () => {
    const builder = issue().addInput(noteOf(bolt.party, 0), noteOf(acme.party, 1)).addReference(noteOf(cork.party, 2));
    expect(builder.build().components.signers).toEqual([[bolt.party.key, acme.party.key]]);
  });

  it('can be given as parties or keys', () => {
    const builder = issue().addCommand(Rate, { data: { stars: 3 }, signers: [cork.party, cork.party.key, bolt.party] });
    const { signers, commands } = builder.build().components;
    expect(signers).toEqual([[acme.party.key], [cork.party.key, bolt.party.key]]);
    expect(commands[1]).toEqual({ contract: 'notes', name: 'Rate', data: { stars: 3 } });
  });

  it('cannot be none', () => {
    expect(refusal(() => issue().addCommand(Write, { signers: [] }).build())).toContain('at least one signer');
  });
});

it('takes the notary that was set, else that of the states it uses, else the network’s first', () => {
  const elsewhere = noteOf(acme.party, 0, { notary: otherNotary.party });
  expect(issue().build().notary).toEqual(notary.party);
  expect(issue().addInput(elsewhere).build().notary).toEqual(otherNotary.party);
  expect(issue().addReference(elsewhere).build().notary).toEqual(otherNotary.party);
  expect(issue().setNotary(otherNotary.party).build().notary).toEqual(otherNotary.party);
  const network = createNetworkMap({ id: 'net', members: [] });
  expect(refusal(() => issue(newBuilder({ network })).build())).toContain('no notary');
});

it('draws a fresh salt for each build from the injected randomness', () => {
  const builder = issue();
  const first = builder.build();
  expect(builder.build().id).not.toBe(first.id);
  expect(issue().build().id).toBe(first.id);
});

it('carries time windows, attachments and encumbrances', () => {
  const tx = newBuilder()
    .addOutput(Note, output.data, { encumbrance: 1 })
    .addOutput(Note, output.data, { encumbrance: 0 })
    .addCommand(Write)
    .setTimeWindow({ until: 1000 })
    .addAttachment(hash('file'))
    .addAttachment(hash('file'))
    .build();
  expect(tx.timeWindow).toStrictEqual({ until: '1970-01-01T00:00:01.000Z' });
  expect(tx.attachments).toEqual([hash('file')]);
  expect(tx.outputs.map((state) => state.encumbrance)).toEqual([1, 0]);
});

it('copies data as it is added', () => {
  const data = { ...output.data };
  const builder = newBuilder().addOutput(Note, data).addCommand(Write);
  data.text = 'changed';
  expect(builder.build().outputs[0]?.data).toEqual(output.data);
});

it.each([
  [{ text: 7 }, 'STATE_INVALID: notes.Note.text'],
  [{ extra: 1 }, 'STATE_INVALID: notes.Note.extra would be stripped'],
  [{ text: new Date(0) }, 'DATA_NOT_JSON: notes.Note.text is a Date'],
])('refuses the output data %j at once', (change, fault) => {
  expect(refusal(() => newBuilder().addOutput(Note, { ...output.data, ...change } as never))).toContain(fault);
});

it.each([[undefined], [output.data], [ref(0)]])('refuses %j as an input', (state) => {
  expect(refusal(() => newBuilder().addInput(state as never))).toContain('a state with its ref');
});

describe('a sealed copy', () => {
  it.each<[string, (builder: TransactionBuilder) => unknown]>([
    ['addInput', (builder) => builder.addInput(noteOf(acme.party))],
    ['addReference', (builder) => builder.addReference(noteOf(acme.party))],
    ['addOutput', (builder) => builder.addOutput(Note, output.data)],
    ['addCommand', (builder) => builder.addCommand(Write)],
    ['addAttachment', (builder) => builder.addAttachment(hash('file'))],
    ['setTimeWindow', (builder) => builder.setTimeWindow({ from: 0 })],
    ['setNotary', (builder) => builder.setNotary(otherNotary.party)],
  ])('refuses %s, and is untouched by it on the original or a copy', (_, change) => {
    const original = issue();
    const sealed = original.sealed();
    const before = JSON.stringify(sealed);
    const copy = sealed.copy();
    expect(refusal(() => change(sealed))).toMatch(/^BUILDER_SEALED/);
    change(original);
    change(copy);
    expect(JSON.stringify(sealed)).toBe(before);
    expect(copy.toJSON()).toEqual(original.toJSON());
    expect(JSON.stringify(copy)).not.toBe(before);
  });

  it('still builds, and seals to itself', () => {
    const sealed = issue().sealed();
    expect(sealed.sealed()).toBe(sealed);
    expect(sealed.build().id).toBe(issue().build().id);
  });
});
