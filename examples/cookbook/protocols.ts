import {
  acceptProposal,
  collectSignatures,
  compositeKey,
  defineFlow,
  defineResponder,
  finalize,
  provideKey,
  receiveFinality,
  receiveIdentities,
  receiveProposal,
  receiveStates,
  receiveTransaction,
  requestKey,
  requireThat,
  sendStates,
  sendTransaction,
  signInitialTx,
  stateRefSchema,
  swapIdentities,
  syncIdentities,
  transact,
  txIdOf,
  typeCheckingResponder,
} from 'partiture-ts';
import { z } from 'zod';
import { Note, notes } from './contract.js';
import { isShort } from './declared.js';

// #region by-hand
export const rewrite = defineFlow({
  name: 'cookbook.rewrite',
  input: z.object({ ref: stateRefSchema, citing: stateRefSchema, with: z.string(), text: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .step('builder', async ({ input, services }) => {
        const note = await services.vault.one(Note, { refs: [input.ref] });
        await services.vault.lock(note);
        return services
          .transaction()
          .setNotary(note.notary)
          .addInput(note)
          .addReference(await services.vault.one(Note, { refs: [input.citing] }))
          .addOutput(Note, { ...note.data, text: input.text })
          .addAttachment(await services.attachments.add(Buffer.from(`It said: ${note.data.text}`)))
          .setTimeWindow({ until: Date.parse(services.now()) + 60_000 })
          .addCommand(notes.commands.Write);
      })
      .open('peer', ({ input }) => input.with)
      .invoke('ours', signInitialTx, ({ builder }) => ({ builder }))
      .invoke('signed', collectSignatures, ({ ours, peer }) => ({ tx: ours, sessions: [peer] }))
      .invoke('final', finalize, ({ signed, peer }) => ({ tx: signed, sessions: [peer] })),
});

export const answerRewrite = defineResponder({
  flow: rewrite,
  checks: [isShort],
  steps: (steps) =>
    steps
      .invoke('proposal', receiveProposal)
      .step('check', ({ proposal: { tx } }) => {
        // A signature counts for the whole transaction, so look at all of it.
        requireThat(
          'it has only notes',
          [...tx.inputs, ...tx.outputs].every(({ type }) => type === Note.name),
        );
        requireThat('it rewrites one', tx.inputs.length === 1 && tx.outputs.length === 1);
      })
      .invoke('signed', acceptProposal, ({ proposal }) => ({ proposal }))
      .invoke('final', receiveFinality, ({ session, signed }) => ({ session, txId: signed.id })),
});
// #endregion

// #region sharing
export const showNote = defineFlow({
  name: 'cookbook.showNote',
  input: z.object({ ref: stateRefSchema, to: z.string() }),
  startableRemotely: true,
  mayServe: ({ tx }) => tx.statesOf(Note).every(({ data }) => !data.text.startsWith('Secret')),
  steps: (steps) =>
    steps
      .step('found', async ({ input, services }) => {
        const tx = await services.findTransaction(txIdOf(input.ref));
        requireThat('this node has the transaction', tx !== undefined);
        return { tx, note: await services.vault.one(Note, { refs: [input.ref] }) };
      })
      .open('session', ({ input }) => input.to)
      .invoke('states', sendStates, ({ session, found }) => ({ session, states: [found.note] }))
      .invoke('transaction', sendTransaction, ({ session, found }) => ({ session, tx: found.tx })),
});

export const seeNote = defineResponder({
  flow: showNote,
  steps: (steps) =>
    steps
      .invoke('states', receiveStates(Note))
      .invoke('transaction', receiveTransaction, ({ session }) => ({ session, record: 'all' })),
});
// #endregion

// #region identities
export const writeInPrivate = defineFlow({
  name: 'cookbook.writeInPrivate',
  input: z.object({ to: z.string(), text: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .open('session', ({ input }) => input.to)
      .invoke('keys', swapIdentities)
      .invoke('deputy', requestKey)
      .step('witness', ({ services }) => services.freshIdentity())
      .invoke('sync', syncIdentities, ({ session, witness }) => ({ session, parties: [witness] }))
      .invoke('tx', transact({ identitySync: 'skip' }), ({ input, services, session, keys, deputy, witness }) => {
        const either = { key: compositeKey([keys.theirs.key, deputy.key], 1) };
        const note = { text: input.text, parties: [keys.ours, witness, either] };
        const builder = services.transaction().addOutput(Note, note).addCommand(notes.commands.Write);
        return { builder, sessions: [session] };
      }),
});

export const answerInPrivate = defineResponder({
  flow: writeInPrivate,
  steps: (steps) =>
    steps
      .invoke('keys', swapIdentities)
      .invoke('deputy', provideKey)
      .invoke('witnesses', receiveIdentities)
      .invoke('respond', typeCheckingResponder(Note)),
});
// #endregion
