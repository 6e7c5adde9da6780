import { z } from 'zod';
import { defineApp, defineContract, defineFlow, defineState, finalizedTxs, partySchema } from '../../../src/index.js';

export const noteOf = (fields = {}, more = {}) =>
  defineState({
    name: 'notes.Note',
    schema: z.object({ author: partySchema, text: z.string(), ...fields }),
    participants: (note) => [note.author],
    ...more,
  });

const verify = () => undefined;
export const write = (schema = z.object({ why: z.string() })) => ({ schema, verify });

export const contractOf = (Note = noteOf(), more = {}) =>
  defineContract({ name: 'notes', states: [Note], commands: { Write: write(), Burn: verify }, ...more });

/** The first version of the contract, and a second one with this upgrade. */
export function secondVersion(upgrade = (note) => ({ ...note, tags: [] })) {
  const previous = contractOf();
  const Note = noteOf({ tags: z.array(z.string()) }, { version: 2, previous: previous.states[0], upgrade });
  return contractOf(Note, { version: 2, previous });
}

/** An app whose flow `notes.write` records a note with the fields of its input. */
export function appOf(contract = contractOf()) {
  const flow = defineFlow({
    name: 'notes.write',
    input: z.looseObject({}),
    inputConverter: ({ input, services }) =>
      services
        .transaction()
        .addOutput(contract.states[0], { author: services.me, ...input })
        .addCommand(contract.commands.Write, { data: { why: 'to remember' } }),
    outputConverter: finalizedTxs(),
  });
  return defineApp({ contracts: [contract], flows: [flow] });
}
