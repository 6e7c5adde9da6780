import {
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  finalizedTxs,
  FlowError,
  instant,
  instantSchema,
  partySchema,
  stateRefSchema,
  typeCheckingResponder,
  waitForEvent,
  type Services,
} from 'partiture-ts';
import type { Workload } from 'partiture-ts/testing';
import { z } from 'zod';

const parties = ['Acme', 'Bolt', 'Cove'];

/** The one state that all parties update. */
const Tally = defineState({
  name: 'errand.Tally',
  schema: z.object({ parties: z.array(partySchema), count: z.int() }),
  participants: (tally) => tally.parties,
});

/** It comes due before it is `ready`, so its first attempts fail. */
const Errand = defineState({
  name: 'errand.Errand',
  schema: z.object({ id: z.string(), parties: z.array(partySchema), due: instantSchema, ready: instantSchema }),
  participants: (errand) => errand.parties,
  schedule: ({ parties, due }, ref) => ({
    at: due,
    flow: 'errand.run',
    input: ref,
    by: parties[0],
    retries: 5,
    backoffMs: 1_000,
  }),
});

const contract = defineContract({ name: 'errand', states: [Tally, Errand], commands: { Set: () => undefined } });

const change = (services: Services) => services.transaction().addCommand(contract.commands.Set);

async function count(services: Services) {
  // A node that has missed an update has the old tally beside the new one, until it catches up.
  const { states } = await services.vault.query(Tally, { newestFirst: true, limit: 1 });
  const { parties: all = parties.map((name) => services.party(name)), count = 0 } = states[0]?.data ?? {};
  return change(services)
    .addInput(...states)
    .addOutput(Tally, { parties: all, count: count + 1 });
}

/** Within one exchange, past a resend, past a participant's asking the notary, and never. */
const DEADLINES_MS = [15, 40, 3_000, 45_000, undefined];

const orders = DEADLINES_MS.map((deadline) =>
  defineFlow({
    name: `errand.order.${deadline}`,
    input: z.object({ runner: z.string(), readyInMs: z.int() }).nullable(),
    deadline,
    conflictRetries: 2,
    async inputConverter({ input, services }) {
      if (!input) return count(services);
      const { runner, readyInMs } = input;
      const [due, ready] = [services.now(), instant(Date.parse(services.now()) + readyInMs)];
      const errand = { id: services.flowId, parties: [services.party(runner), services.me], due, ready };
      return [change(services).addOutput(Errand, errand), await count(services)];
    },
    outputConverter: finalizedTxs(),
  }),
);

const runErrand = defineFlow({
  name: 'errand.run',
  input: stateRefSchema,
  schedulable: true,
  deadline: 3_000,
  async inputConverter({ input, services }) {
    const errand = (await services.vault.get(Errand, input))!;
    await services.vault.lock(errand);
    if (services.me.key !== errand.data.parties[0].key) throw new Error('It was started by the wrong party.');
    if (services.now() < errand.data.ready) throw new FlowError('It is not ready.', { code: 'NOT_READY' });
    return change(services).addInput(errand);
  },
  outputConverter: finalizedTxs(),
});

const reviewing = typeCheckingResponder(Errand, {
  review: (steps) => steps.invoke('nod', waitForEvent('nod', z.object({}))).output(() => true),
});

/** Deadlines that pass at any point, scheduled flows that fail and are tried again, and a state that all contend for. */
export const errandWorkload: Workload = {
  name: 'errand',
  parties,
  apps: [
    defineApp({
      contracts: [contract],
      flows: [...orders, runErrand],
      responders: [
        ...orders.map((flow) => defineResponder({ flow, strategy: typeCheckingResponder(Tally, Errand) })),
        defineResponder({ flow: runErrand, strategy: reviewing }),
      ],
    }),
  ],
  settingsOf: ({ name }) => (name.includes('Cove') ? { responderDeadlineMs: 2_000 } : undefined),
  actions: 4,
  events: [{ type: 'nod' }],
  mayFailWith: ['NOT_READY'],
  setup: ({ run }) => run('Acme', orders.at(-1)!, null),
  act({ dice, run }) {
    const [name, runner] = dice.shuffle(parties);
    const input = { runner, readyInMs: dice.pick([0, 2_000, 10_000]) };
    return run(name, dice.pick(orders), input);
  },
  invariants: {
    'no entry is made twice': ({ transactions }) => {
      const ids = transactions.flatMap((tx) => tx.outputsOf(Errand).map(({ id }) => id));
      return new Set(ids).size === ids.length;
    },
  },
};
