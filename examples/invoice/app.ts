import {
  accountsApp,
  amountInput,
  defineApp,
  defineFlow,
  defineResponder,
  defineTxStrategy,
  entrySteps,
  findAccount,
  formatAmount,
  inputWithAmount,
  instantInput,
  partyInput,
  requestAccountKey,
  singleFinalizedTx,
  transact,
  typeCheckingResponder,
  waitForEvent,
  type Services,
} from 'partiture-ts';
import { z } from 'zod';
import cash, { Cash, cashContract, signsNothing, spend } from '../cash/app.js';
import { inPounds, Invoice, invoiceContract, reviewing, settling } from './contract.js';
import { answerQuote, ORACLE, quoteRate, rateOracle } from './oracle.js';

export { Invoice };

const { Send, Approve, Reject, Settle } = invoiceContract.commands;
export const REVIEW_MS = 3 * 24 * 3_600_000;

/** Moves a node's own pounds to one of its accounts. */
export const fundAccount = defineFlow({
  name: 'invoice.fund',
  input: z.object({ account: z.string(), pounds: amountInput('GBP'), issuer: partyInput() }),
  startableRemotely: true,
  inputConverter: async ({ input, services }) => {
    const owner = services.freshIdentity((await findAccount(services, input.account)).data.id);
    const coin = { issuer: input.issuer, owner, amount: input.pounds };
    const { builder, owners } = await spend(services, coin.issuer, coin.amount);
    return builder.addOutput(Cash, coin).addCommand(cashContract.commands.Move, { signers: owners });
  },
  outputConverter: singleFinalizedTx(),
});

/** Nothing here, or in the flows below, asks whether the two accounts have one host or two. */
export const sendInvoice = defineFlow({
  name: 'invoice.send',
  input: inputWithAmount({
    from: z.string(),
    to: z.string(),
    document: z.string(),
    issuer: partyInput(),
    due: instantInput(),
  }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .subflow('supplier', requestAccountKey, ({ input }) => ({ account: input.from }))
      .subflow('customer', requestAccountKey, ({ input }) => ({ account: input.to }))
      .step('document', ({ input, services }) => services.attachments.add(Buffer.from(input.document)))
      .invoke('send', transact(), ({ input, services, supplier, customer, document }) =>
        services
          .transaction()
          .addOutput(Invoice, {
            id: services.newId(),
            supplier,
            customer,
            document,
            total: input.amount,
            issuer: input.issuer,
            oracle: services.party(ORACLE),
            sentAt: services.now(),
            due: input.due,
            approved: false,
          })
          .addAttachment(document)
          .addCommand(Send, { signers: [supplier] }),
      ),
});

/** Each node that has an invoice starts its scheduled flows, but only the customer's has anything to do. */
async function findOurs(services: Services, ref: string, approved: boolean) {
  const invoice = await services.vault.one(Invoice, { refs: [ref], where: { approved } });
  const isOurs = (await services.ours([invoice.data.customer])).length > 0;
  if (isOurs) await services.vault.lock(invoice);
  return { ...invoice, isOurs };
}

const decide = z.object({ approved: z.boolean() });

/** Starts when an invoice arrives, and waits for a person. Silence rejects it. */
export const reviewInvoice = defineFlow({
  ...reviewing,
  events: { decide },
  steps: (steps) =>
    steps
      .step('invoice', ({ input, services }) => findOurs(services, input.ref, false))
      .branch(
        'review',
        ({ invoice }) => invoice.isOurs,
        (review) =>
          review
            .try(
              'verdict',
              (wait) => wait.invoke('decision', waitForEvent('decide', decide), { timeoutMs: REVIEW_MS }),
              (silence) => silence.output(() => ({ approved: false })),
              {
                codes: ['STEP_TIMEOUT'],
                note: ({ invoice }) => `${invoice.data.id} for ${formatAmount(invoice.data.total)}`,
              },
            )
            .invoke('record', transact(), ({ services, invoice, verdict: { approved } }) => {
              const builder = services.transaction().addInput(invoice);
              if (approved) builder.addOutput(Invoice, { ...invoice.data, approved });
              return builder.addCommand(approved ? Approve : Reject, { signers: [invoice.data.customer] });
            }),
      ),
});

const withRate = defineTxStrategy('withRate', (steps) =>
  steps
    .use(entrySteps.signInitialTx)
    .use(rateOracle.entryStep(ORACLE))
    .use(entrySteps.createSessions)
    .use(entrySteps.finalize),
);

/** Starts on the due date. If it fails, say for lack of cash, the invoice stands and the flow can be started again. */
export const settleInvoice = defineFlow({
  ...settling,
  startableRemotely: true,
  steps: (steps) =>
    steps
      .step('invoice', ({ input, services }) => findOurs(services, input.ref, true))
      .branch(
        'settle',
        ({ invoice }) => invoice.isOurs,
        (settle) =>
          settle
            .subflow('rate', quoteRate, ({ invoice }) => ({ currency: invoice.data.total.currency }))
            .step('builder', async ({ services, invoice, rate }) => {
              const { supplier, customer, issuer, oracle, total } = invoice.data;
              const owed = inPounds(total, rate);
              const { builder, owners } = await spend(services, issuer, owed, await services.accountIdByKey(customer));
              return builder
                .addInput(invoice)
                .addOutput(Cash, { issuer, owner: supplier, amount: owed })
                .addCommand(cashContract.commands.Move, { signers: owners })
                .addCommand(Settle, { data: rate, signers: [customer, oracle] });
            })
            .invoke('pay', transact({ txStrategy: withRate }), ({ builder }) => builder),
      ),
});

export default defineApp({
  include: [accountsApp, cash],
  contracts: [invoiceContract],
  flows: [fundAccount, sendInvoice, reviewInvoice, settleInvoice],
  responders: [
    answerQuote,
    rateOracle.responder,
    ...[sendInvoice, reviewInvoice, settleInvoice].map((flow) =>
      defineResponder({ flow, strategy: typeCheckingResponder(Invoice, Cash), checks: [signsNothing] }),
    ),
  ],
});
