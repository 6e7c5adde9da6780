import { z } from 'zod';
import {
  defineApp,
  defineFlow,
  defineResponder,
  receiveTransaction,
  requireThat,
  sendTransaction,
} from '../../src/index.js';
import { answer } from '../child.js';
import { signatures } from '../floor.js';
import { runLanes } from '../lanes.js';
import { Loan, loanLanes } from '../workload.js';
import { millisecondsOf, networkIn } from './network.js';

const show = defineFlow({
  name: 'bench.show',
  input: z.string(),
  steps: (steps) =>
    steps
      .step('tx', async ({ services }) => {
        const tx = await services.findTransaction((await services.vault.one(Loan)).ref.slice(0, 64));
        requireThat('the loan has a transaction', tx !== undefined);
        return tx;
      })
      .open('session', ({ input }) => input)
      .invoke('send', sendTransaction, ({ session, tx }) => ({ session, tx })),
});
const shown = defineResponder({
  flow: show,
  steps: (steps) => steps.invoke('tx', receiveTransaction, ({ session }) => ({ session })),
});

const network = await networkIn('chain', { more: defineApp({ flows: [show], responders: [shown] }) });
const acme = network.node('Acme');
const lanes = await loanLanes(acme, 1);
const results = [];
let built = 1;
for (const [depth, newcomer] of [
  [1_000, 'Cove'],
  [10_000, 'Dune'],
] as const) {
  await runLanes(lanes, { count: depth - built });
  built = depth;
  const ms = await millisecondsOf(async () => (await acme.start(show, newcomer)).result);
  const recorded = await network.node(newcomer).findTransaction((await acme.vault.one(Loan)).ref.slice(0, 64));
  if (!recorded) throw new Error('The newcomer has not recorded the chain.');
  results.push({ depth, ms, signatureChecksMs: await millisecondsOf(signatures(0, 3 * depth)) });
}
await network.stop();
await answer(results);
