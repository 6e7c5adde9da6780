import {
  anyPartySchema,
  compositeKey,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  finalizedTxs,
  instant,
  requireThat,
  sideBySideTxStrategy,
  typeCheckingResponder,
} from 'partiture-ts';
import type { Workload } from 'partiture-ts/testing';
import { z } from 'zod';

const parties = ['Acme', 'Bolt', 'Cove'];

const Pact = defineState({
  name: 'pact.Pact',
  schema: z.object({ members: z.array(anyPartySchema), terms: z.string() }),
  participants: ({ members }) => members,
});

const contract = defineContract({
  name: 'pact',
  states: [Pact],
  commands: { Agree: (tx) => requireThat('one pact is made', tx.outputs.length === 1) },
});

const entry = z.object({
  members: z.array(z.string()),
  signers: z.array(z.string()),
  /** Whether any two of the signers are enough. */
  byVote: z.boolean(),
  replaces: z.string().optional(),
  reads: z.string().optional(),
  window: z.object({ fromMs: z.number(), forMs: z.number() }).optional(),
  terms: z.string(),
  annex: z.string().optional(),
});

const agree = defineFlow({
  name: 'pact.agree',
  input: z.array(entry),
  txStrategy: sideBySideTxStrategy(),
  inputConverter: ({ input, services }) =>
    Promise.all(
      input.map(async ({ members, signers, byVote, replaces, reads, window, terms, annex }) => {
        const keys = signers.map((name) => services.party(name).key);
        const builder = services
          .transaction()
          .addOutput(Pact, { members: members.map((name) => services.party(name)), terms })
          .addCommand(contract.commands.Agree, { signers: byVote && keys.length > 2 ? [compositeKey(keys, 2)] : keys });
        if (replaces) builder.addInput((await services.vault.get(Pact, replaces))!);
        if (reads) builder.addReference((await services.vault.get(Pact, reads))!);
        if (annex) builder.addAttachment(await services.attachments.add(Buffer.from(annex)));
        if (window) {
          const from = Date.parse(services.now()) + window.fromMs;
          builder.setTimeWindow({ from: instant(from), until: instant(from + window.forMs) });
        }
        return builder;
      }),
    ),
  outputConverter: finalizedTxs(),
});

/**
 * What the examples leave out: three parties to a state, parties that only sign or only take part, composite keys,
 * references, time windows, attachments, entries side by side, and checkpoints large enough to need blobs.
 */
export const pactWorkload: Workload = {
  name: 'pact',
  parties,
  apps: [
    defineApp({
      contracts: [contract],
      flows: [agree],
      responders: [defineResponder({ flow: agree, strategy: typeCheckingResponder(Pact) })],
    }),
  ],
  actions: 4,
  setup: ({ run }) => run('Acme', agree, [{ members: ['Acme', 'Bolt'], signers: ['Acme'], byVote: false, terms: '' }]),
  act({ dice, ledger, run }) {
    const name = dice.pick(parties);
    const sometimes = <T>(probability: number, value: T) => (dice.chance(probability) ? value : undefined);
    const some = () => parties.filter((each) => each === name || dice.chance(0.6));
    const entries = Array.from({ length: dice.pick([1, 1, 2]) }, () => {
      const [first, second] = dice.shuffle(ledger.unconsumed(Pact, name));
      return {
        members: some(),
        signers: some(),
        byVote: dice.chance(0.5),
        replaces: sometimes(0.8, first?.ref),
        reads: sometimes(0.5, second?.ref),
        window: sometimes(0.4, { fromMs: dice.pick([-1_000, 2_000]), forMs: dice.pick([1_100, 40_000]) }),
        terms: 'terms '.repeat(dice.pick([1, 1, 1, 3_000])),
        annex: sometimes(0.3, `annex ${dice.int(1, 1_000)}`),
      };
    });
    return run(name, agree, entries);
  },
};
