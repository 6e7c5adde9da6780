import { defineApp, defineContract, defineFlow, defineResponder, defineState, HoldError } from 'partiture-ts';
import { partySchema, transact, typeCheckingResponder, waitForEvent } from 'partiture-ts';
import { z } from 'zod';

const Parcel = defineState({
  name: 'parcel.Parcel',
  schema: z.object({ label: z.string(), from: partySchema, to: partySchema, delivered: z.boolean() }),
  participants: ({ from, to }) => [from, to],
});

const contract = defineContract({ name: 'parcel', states: [Parcel], commands: { Post() {}, Deliver() {} } });

/** Two transactions that both parties sign, the second notarised. Between them it waits, so that a test sets the pace. */
const send = defineFlow({
  name: 'parcel.send',
  input: z.object({ label: z.string(), to: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .invoke('posted', transact(), ({ input: { label, to }, services }) =>
        services
          .transaction()
          .addOutput(Parcel, { label, from: services.me, to: services.party(to), delivered: false })
          .addCommand(contract.commands.Post),
      )
      .invoke('go', waitForEvent('go', z.object({})), () => ({}))
      .invoke('delivered', transact(), ({ posted, services }) => {
        const [parcel] = posted.statesOf(Parcel);
        return services
          .transaction()
          .addInput(parcel)
          .addOutput(Parcel, { ...parcel.data, delivered: true })
          .addCommand(contract.commands.Deliver);
      }),
});

const stuck = defineFlow({
  name: 'parcel.stuck',
  input: z.object({}),
  startableRemotely: true,
  steps: (steps) =>
    steps.step('customs', () => {
      throw new HoldError('Customs has it.');
    }),
});

export default defineApp({
  contracts: [contract],
  flows: [send, stuck],
  responders: [defineResponder({ flow: send, strategy: typeCheckingResponder(Parcel) })],
});
