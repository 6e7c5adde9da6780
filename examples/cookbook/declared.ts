import {
  defineFlow,
  defineResponder,
  defineTxStrategy,
  entrySteps,
  outputStates,
  requireThat,
  sideBySideTxStrategy,
  singleState,
  typeCheckingResponder,
  type Check,
} from 'partiture-ts';
import { z } from 'zod';
import { calendar, Note, notes } from './contract.js';

// #region declared
export const writeToAll = defineFlow({
  name: 'cookbook.writeToAll',
  input: z.object({ to: z.array(z.string()), text: z.string(), observers: z.array(z.string()).default([]) }),
  startableRemotely: true,
  inputConverter: ({ input: { to, text, observers }, services }) =>
    to.map((name) => ({
      builder: services
        .transaction()
        .addOutput(Note, { text, parties: [services.me, services.party(name)] })
        .addCommand(notes.commands.Write),
      observers,
    })),
  txStrategy: sideBySideTxStrategy({ concurrency: 8 }),
  outputConverter: outputStates(Note),
});

export const isShort: Check = ({ tx }) => {
  for (const { text } of tx.outputsOf(Note)) requireThat('a note is short', text.length <= 80);
};

export const answerWriteToAll = defineResponder({
  flow: writeToAll,
  strategy: typeCheckingResponder(Note),
  checks: [isShort],
});
// #endregion

// #region strategy
const datedStrategy = defineTxStrategy('datedStrategy', (steps) =>
  steps
    .use(entrySteps.signInitialTx)
    .use(calendar.entryStep('Cove'))
    .use(entrySteps.createSessions)
    .use(entrySteps.syncIdentities)
    .use(entrySteps.gatherSignatures)
    .use(entrySteps.verifySignatures)
    .use(entrySteps.verifyTransactionData)
    .use(entrySteps.finalize),
);

export const writeDiary = defineFlow({
  name: 'cookbook.writeDiary',
  input: z.object({ text: z.string() }),
  startableRemotely: true,
  inputConverter: ({ input, services }) =>
    services
      .transaction()
      .addOutput(Note, { text: input.text, parties: [services.freshIdentity()] })
      .addCommand(notes.commands.Write)
      .addCommand(notes.commands.Date, { data: services.now().slice(0, 10), signers: [services.party('Cove')] }),
  txStrategy: datedStrategy,
  outputConverter: singleState(Note),
});
// #endregion
