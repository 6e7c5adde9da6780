import { z } from 'zod';
import {
  defineApp,
  defineContract,
  defineFlow,
  defineState,
  HoldError,
  instant,
  instantSchema,
} from '../../src/index.js';
import { partySchema, singleState, sleep, stateRefSchema, waitForEvent } from '../../src/index.js';

export const DAY_MS = 86_400_000;

export const Note = defineState({
  name: 'desk.Note',
  schema: z.object({ author: partySchema, due: instantSchema.optional() }),
  participants: ({ author }) => [author],
  schedule: ({ due }, ref) => (due ? { at: due, flow: 'desk.remind', input: { ref } } : undefined),
});

const contract = defineContract({ name: 'desk', states: [Note], commands: { Write() {} } });

export const write = defineFlow({
  name: 'desk.write',
  input: z.object({ dueMs: z.number().optional() }),
  inputConverter: ({ input: { dueMs }, services }) =>
    services
      .transaction()
      .addOutput(Note, { author: services.me, ...(dueMs !== undefined && { due: instant(dueMs) }) })
      .addCommand(contract.commands.Write),
  outputConverter: singleState(Note),
});

const remind = defineFlow({
  name: 'desk.remind',
  input: z.object({ ref: stateRefSchema }),
  schedulable: true,
  steps: (steps) => steps.step('remind', ({ input }) => input.ref),
});

/** Locks a note if it is given one, and ends with the word that it is then told. */
export const listen = defineFlow({
  name: 'desk.listen',
  input: z.object({ ref: stateRefSchema.optional() }),
  steps: (steps) =>
    steps
      .step('lock', async ({ input: { ref }, services }) => ref && services.vault.lock({ ref }))
      .invoke('word', waitForEvent('say', z.object({ word: z.string() })), () => ({}))
      .step('answer', ({ word }) => word.word),
});

export const nap = defineFlow({
  name: 'desk.nap',
  input: z.object({}),
  steps: (steps) => steps.invoke('nap', sleep, () => ({ ms: DAY_MS })).step('woken', () => 'awake'),
});

export const stuck = defineFlow({
  name: 'desk.stuck',
  input: z.object({}),
  steps: (steps) =>
    steps.step('jam', () => {
      throw new HoldError('The drawer is jammed.');
    }),
});

export default defineApp({ contracts: [contract], flows: [write, remind, listen, nap, stuck] });
