import {
  acceptProposal,
  collectSignatures,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  finalize,
  FlowError,
  partySchema,
  receiveFinality,
  receiveProposal,
  receiveStates,
  sendStates,
  signInitialTx,
  sleep,
  swapIdentities,
  type Steps,
} from 'partiture-ts';
import type { Workload } from 'partiture-ts/testing';
import { z } from 'zod';
import { ODD_THROWS } from '../../odd-throws.js';

const parties = ['Acme', 'Bolt', 'Cove'];

/** Where user code throws what, on whichever node comes to that place. */
const blunder = z.object({ place: z.string(), party: z.string(), what: z.string() }).optional();
const PLACES = ['start', 'signed', 'final', 'check', 'beforeSigning', 'accepted'];

const Deed = defineState({
  name: 'mishap.Deed',
  schema: z.object({ parties: z.array(partySchema), blunder }),
  participants: (deed) => deed.parties,
});
const contract = defineContract({ name: 'mishap', states: [Deed], commands: { Set: () => undefined } });

function throwIf(place: string, given: z.infer<typeof blunder>, { me }: { me: { name: string } }) {
  if (given?.place === place && me.name.includes(given.party)) throw ODD_THROWS[given.what]();
}

/** A flow that has given up on a step lives on for longer than the simulator's faults last. */
const LINGER_MS = 3_600_000;

/** Within one exchange, past a resend, past a participant's asking the notary, and never. */
const TIMEOUTS_MS = [15, 40, 3_000, 45_000, undefined];

/** Timeouts are fixed when a flow is defined, so there is a flow for each pair of them. */
function deal(name: string, ours: number | undefined, theirs: number | undefined) {
  const flow = defineFlow({
    name,
    input: z.object({
      others: z.array(z.string()),
      signers: z.array(z.string()),
      replaces: z.string().optional(),
      blunder,
    }),
    steps: (steps) =>
      steps.try(
        'deal',
        (body) =>
          body
            .step('old', ({ input, services }) => {
              throwIf('start', input.blunder, services);
              return input.replaces === undefined ? undefined : services.vault.get(Deed, input.replaces);
            })
            .open('first', ({ input }) => input.others[0])
            .open('last', ({ input }) => input.others[1])
            .invoke('keys', swapIdentities, ({ first }) => ({ session: first }), { timeoutMs: ours && 10 * ours })
            .invoke('moreKeys', swapIdentities, ({ last }) => ({ session: last }))
            .invoke(
              'shown',
              sendStates,
              ({ first, last, old }) => ({ session: [first, last], states: old ? [old] : [] }),
              {
                timeoutMs: ours && 10 * ours,
              },
            )
            .invoke('tx', signInitialTx, ({ input, services, old }) => ({
              builder: services
                .transaction()
                .addInput(...(old ? [old] : []))
                .addOutput(Deed, { parties: parties.map((each) => services.party(each)), blunder: input.blunder })
                .addCommand(contract.commands.Set, { signers: input.signers.map((each) => services.party(each)) }),
            }))
            .invoke('full', collectSignatures, ({ tx, first, last }) => ({ tx, sessions: [first, last] }), {
              timeoutMs: ours && 2 * ours,
            })
            .step('signed', ({ input, services }) => throwIf('signed', input.blunder, services))
            .invoke('final', finalize, ({ full, first, last }) => ({ tx: full, sessions: [first, last] }), {
              timeoutMs: ours,
            })
            .step('after', async ({ input, services }) => throwIf('final', input.blunder, services)),
        (handler) => linger(handler),
      ),
  });
  const at = (place: string) => (args) => throwIf(place, args.tx.outputsOf(Deed)[0].blunder, args.services);
  const responder = defineResponder({
    flow,
    checks: [at('check')],
    beforeSigning: async (args) => at('beforeSigning')(args),
    steps: (steps) =>
      steps.try(
        'deal',
        (body) =>
          body
            .invoke('keys', swapIdentities, ({ session }) => ({ session }))
            .invoke('shown', receiveStates(Deed), ({ session }) => ({ session }), { timeoutMs: theirs && 10 * theirs })
            .invoke('proposal', receiveProposal, ({ session }) => ({ session }), { timeoutMs: theirs && 10 * theirs })
            .invoke('accept', acceptProposal, ({ proposal }) => ({ proposal }))
            .step('accepted', ({ proposal, services }) => at('accepted')({ ...proposal, services }))
            .invoke('final', receiveFinality, ({ session }) => ({ session }), { timeoutMs: theirs }),
        (handler) => linger(handler),
      ),
  });
  return { flow, responder };
}

/** After a timeout the flow lives on, and deaf to its peers. Any other error fails it. */
function linger(handler: Steps<{ error: { code: string } }>) {
  return handler
    .step('sort', ({ error }) => {
      if (error.code !== 'STEP_TIMEOUT') throw error;
    })
    .invoke('linger', sleep, () => ({ ms: LINGER_MS }))
    .step('end', () => {
      throw new FlowError('It gave up.', { code: 'GAVE_UP' });
    });
}

const deals = TIMEOUTS_MS.flatMap((ours) =>
  TIMEOUTS_MS.map((theirs) => deal(`mishap.${ours}.${theirs}`, ours, theirs)),
);

/** User code that throws odd things, and flows that stop waiting for each protocol and live on. */
export const mishapWorkload: Workload = {
  name: 'mishap',
  parties,
  apps: [
    defineApp({
      contracts: [contract],
      flows: deals.map(({ flow }) => flow),
      responders: deals.map(({ responder }) => responder),
    }),
  ],
  actions: 3,
  mayFailWith: ['GAVE_UP', 'UNEXPECTED_ERROR', 'FLOW_ERROR', 'ODD'],
  async setup({ run, sleep }) {
    await run('Acme', deals.at(-1)!.flow, { others: ['Bolt', 'Cove'], signers: parties });
    // Nodes reconcile soon after they connect, which would hide what a flow has left undone.
    await sleep(300_000);
  },
  async act({ dice, ledger, run, sleep }) {
    const [name, ...others] = dice.shuffle(parties);
    const [deed] = dice.shuffle(ledger.unconsumed(Deed, name));
    const input = {
      others,
      signers: parties.filter((each) => each === name || dice.chance(0.5)),
      replaces: dice.chance(0.6) ? deed?.ref : undefined,
      blunder: dice.chance(0.4)
        ? { place: dice.pick(PLACES), party: dice.pick(parties), what: dice.pick(Object.keys(ODD_THROWS)) }
        : undefined,
    };
    // The faults are over by then, and flows that have given up still linger.
    const agreed = sleep(0.75 * LINGER_MS).then(() => {
      const vaults = parties.map((each) =>
        ledger
          .unconsumed(Deed, each)
          .map(({ ref }) => ref)
          .sort()
          .join(),
      );
      if (!ledger.hasLosses && new Set(vaults).size > 1) throw new Error('The vaults differ while flows live on.');
    });
    await Promise.all([
      run(name, dice.pick(deals).flow, input).catch((error) => error.flow || Promise.reject(error)),
      agreed,
    ]);
  },
};
