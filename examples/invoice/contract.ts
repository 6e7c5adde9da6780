import {
  amountFromMinorUnits,
  amountSchema,
  anyPartySchema,
  defineCommand,
  defineContract,
  defineSchedulable,
  defineState,
  instantSchema,
  isSameParty,
  multiplyAmount,
  partySchema,
  requireOnlyChanges,
  requireThat,
  scheduleFlow,
  stateRefSchema,
  type Amount,
  type Command,
  type ResolvedTransaction,
} from 'partiture-ts';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { Cash } from '../cash/app.js';

/** The flows that an invoice starts by itself. */
export const reviewing = defineSchedulable({ name: 'invoice.review', input: z.object({ ref: stateRefSchema }) });
export const settling = defineSchedulable({ name: 'invoice.settle', input: reviewing.input });

export const Invoice = defineState({
  name: 'invoice.Invoice',
  schema: z.object({
    id: z.uuid(),
    supplier: anyPartySchema,
    customer: anyPartySchema,
    /** The hash of an attachment. */
    document: z.string(),
    total: amountSchema,
    /** It is paid in this issuer's pounds, at this oracle's rate. */
    issuer: partySchema,
    oracle: partySchema,
    sentAt: instantSchema,
    due: instantSchema,
    approved: z.boolean(),
  }),
  participants: (invoice) => [invoice.supplier, invoice.customer],
  linearId: (invoice) => invoice.id,
  schedule: ({ approved, sentAt, due }, ref) =>
    scheduleFlow(approved ? settling : reviewing, { at: approved ? due : sentAt, input: { ref } }),
});

/** What a million minor units of a currency cost, in pence. */
export const rateSchema = z.object({ currency: z.string(), pencePerMillion: z.int().positive() });

export function inPounds(total: Amount, { pencePerMillion }: z.infer<typeof rateSchema>): Amount {
  const rate = { numerator: pencePerMillion, denominator: 1_000_000 };
  return multiplyAmount(amountFromMinorUnits(total.minorUnits, 'GBP'), rate, 'up');
}

/** The one invoice that a transaction consumes, with its customer's signature, and the ones that it makes. */
function consumed(tx: ResolvedTransaction, command: Command) {
  const [invoice, ...others] = tx.inputsOf(Invoice);
  requireThat('one invoice is consumed', invoice !== undefined && others.length === 0);
  requireThat('the customer signs', command.isSignedBy(invoice.customer));
  return { invoice, made: tx.outputsOf(Invoice) };
}

export const invoiceContract = defineContract({
  name: 'invoice',
  states: [Invoice],
  commands: {
    Send(tx, command) {
      requireThat('sending consumes no invoice', tx.inputsOf(Invoice).length === 0);
      for (const { approved, document, supplier, total } of tx.outputsOf(Invoice)) {
        requireThat('a new invoice is not approved', !approved);
        requireThat('it asks for something', total.minorUnits > 0);
        requireThat('its document is attached', tx.attachments.includes(document));
        requireThat('the supplier signs', command.isSignedBy(supplier));
      }
    },
    Approve(tx, command) {
      const { invoice, made } = consumed(tx, command);
      requireThat('one approved invoice is made', made.length === 1 && made[0]?.approved === true);
      requireOnlyChanges(invoice, made[0], ['approved']);
    },
    Reject(tx, command) {
      const { invoice, made } = consumed(tx, command);
      requireThat('an invoice that is not approved ends', !invoice.approved && made.length === 0);
    },
    /** Carries the rate. The oracle sees this command, and nothing else of the transaction. */
    Settle: defineCommand({
      schema: rateSchema,
      verify(tx, command) {
        const { invoice, made } = consumed(tx, command);
        requireThat('an approved invoice ends', invoice.approved && made.length === 0);
        requireThat('the oracle signs', command.isSignedBy(invoice.oracle));
        requireThat('the rate is for its currency', command.data.currency === invoice.total.currency);
        requireThat(
          'nothing is encumbered',
          tx.outputs.every(({ encumbrance }) => encumbrance === undefined),
        );
        const owed = inPounds(invoice.total, command.data);
        const paid = tx
          .outputsOf(Cash)
          .filter(({ owner, issuer }) => isSameParty(owner, invoice.supplier) && isSameParty(issuer, invoice.issuer));
        requireThat(
          'the supplier is paid',
          paid.some(({ amount }) => isDeepStrictEqual(amount, owed)),
        );
      },
    }),
  },
});
