import { amountSchema, anyPartySchema, defineContract, defineState, defineUpgrade } from 'partiture-ts';
import { instantSchema, partySchema, requireThat } from 'partiture-ts';
import { z } from 'zod';

const schema = z.object({ label: z.string(), parties: z.array(anyPartySchema) });

export const Pact = defineState({
  name: 'frozen.Pact',
  schema,
  participants: ({ parties }) => parties,
  linearId: ({ label }) => label,
  externalId: ({ label }) => `external ${label}`,
  indexes: ['label'],
});

export const NewPact = defineState({ name: 'frozen.NewPact', schema, participants: ({ parties }) => parties });

export const Coin = defineState({
  name: 'frozen.Coin',
  schema: z.object({ label: z.string(), owner: partySchema, amount: amountSchema }),
  participants: ({ owner }) => [owner],
  owner: ({ owner }) => owner,
  amount: ({ amount }) => amount,
  indexes: ['label'],
});

export const Reminder = defineState({
  name: 'frozen.Reminder',
  schema: z.object({ label: z.string(), owner: partySchema, at: instantSchema }),
  participants: ({ owner }) => [owner],
  schedule: ({ at, label }, ref) => ({ at, flow: 'frozen.remind', input: { label, ref } }),
});

export const pacts = defineContract({
  name: 'frozen',
  states: [Pact, Coin, Reminder],
  commands: {
    Make: (tx) => requireThat('it makes a state', tx.outputs.length > 0),
    Vouch: () => undefined,
  },
});

export const newPacts = defineContract({
  name: 'frozenNew',
  states: [NewPact],
  commands: { Make: () => undefined },
  upgrades: [defineUpgrade({ name: 'renew', from: Pact, to: NewPact, convert: (pact) => pact })],
});
