import {
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  finalizedTxs,
  FlowError,
  isSameParty,
  partySchema,
  requireThat,
  singleFinalizedTx,
  typeCheckingResponder,
  type Check,
} from 'partiture-ts';
import { z } from 'zod';

export const Yo = defineState({
  name: 'yo.Yo',
  schema: z.object({ sender: partySchema, recipient: partySchema, message: z.string() }),
  participants: (yo) => [yo.sender, yo.recipient],
});

export const yoContract = defineContract({
  name: 'yo',
  states: [Yo],
  commands: {
    Send: (tx, command) => {
      requireThat('sending consumes no Yo', tx.inputsOf(Yo).length === 0);
      for (const yo of tx.outputsOf(Yo)) {
        requireThat('a Yo goes to another party', !isSameParty(yo.sender, yo.recipient));
        requireThat('the sender signs', command.isSignedBy(yo.sender));
      }
    },
    Reply: (tx, command) => {
      const [[yo, ...moreYos], [reply, ...moreReplies]] = [tx.inputsOf(Yo), tx.outputsOf(Yo)];
      requireThat('a reply consumes one Yo', yo !== undefined && moreYos.length === 0);
      requireThat('a reply makes one Yo', reply !== undefined && moreReplies.length === 0);
      requireThat('only the recipient replies', isSameParty(reply.sender, yo.recipient));
      requireThat('the reply goes to the sender', isSameParty(reply.recipient, yo.sender));
      requireThat('the recipient signs', command.isSignedBy(yo.recipient));
    },
  },
});

export const sendYo = defineFlow({
  name: 'yo.send',
  input: z.object({ to: z.array(z.string()), message: z.string().default('Yo!') }),
  startableRemotely: true,
  inputConverter: ({ input, services }) =>
    input.to.map((name) =>
      services
        .transaction()
        .addOutput(Yo, { sender: services.me, recipient: services.party(name), message: input.message })
        .addCommand(yoContract.commands.Send),
    ),
  outputConverter: finalizedTxs(),
});

export const replyToYo = defineFlow({
  name: 'yo.reply',
  input: z.object({
    id: z.string().regex(/^[0-9a-f]{64}(:\d+)?$/, 'expected the ref of a Yo, or the id of its transaction'),
    message: z.string(),
  }),
  startableRemotely: true,
  inputConverter: async ({ input: { id, message }, services }) => {
    // A Yo that has had its reply is found too. Whether it is spent is for the notary to say: a vault can lag behind.
    const yo = await services.vault.get(Yo, id.includes(':') ? id : `${id}:0`);
    if (!yo) throw new FlowError(`This node has no Yo ${id}. Take the ref from its vault.`, { code: 'YO_UNKNOWN' });
    return services
      .transaction()
      .addInput(yo)
      .addOutput(Yo, { sender: services.me, recipient: yo.data.sender, message })
      .addCommand(yoContract.commands.Reply);
  },
  outputConverter: singleFinalizedTx(),
});

const peerIsTheAuthor: Check = ({ tx, peer }) => {
  for (const yo of tx.outputsOf(Yo)) requireThat('a Yo comes from its sender', isSameParty(yo.sender, peer));
};

export default defineApp({
  contracts: [yoContract],
  flows: [sendYo, replyToYo],
  responders: [sendYo, replyToYo].map((flow) =>
    defineResponder({ flow, strategy: typeCheckingResponder(Yo), checks: [peerIsTheAuthor] }),
  ),
});
