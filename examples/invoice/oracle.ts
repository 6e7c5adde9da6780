import { defineFlow, defineOracle, defineResponder, defineService, FlowError, requireThat } from 'partiture-ts';
import { z } from 'zod';
import { invoiceContract, rateSchema } from './contract.js';

/** The member of the network whose rates all sides accept. */
export const ORACLE = 'Oracle';

/** The oracle's operator would provide a real feed in place of this table. */
export const Rates = defineService({
  name: 'invoice.rates',
  create: () =>
    new Map([
      ['GBP', 1_000_000],
      ['EUR', 860_000],
      ['USD', 790_000],
    ]),
});

export const quoteRate = defineFlow({
  name: 'invoice.quote',
  input: z.object({ currency: z.string() }),
  steps: (steps) =>
    steps.open('oracle', () => ORACLE).sendAndReceive('rate', rateSchema, ({ input }) => ({ payload: input.currency })),
});

export const answerQuote = defineResponder({
  flow: quoteRate,
  steps: (steps) =>
    steps.receive('currency', z.string().max(3)).send('answer', ({ services, currency }) => {
      const pencePerMillion = services.get(Rates).get(currency);
      if (!pencePerMillion) throw new FlowError(`There is no rate for ${currency}.`, { code: 'RATE_UNKNOWN' });
      return { payload: { currency, pencePerMillion } };
    }),
});

export const rateOracle = defineOracle({
  name: 'invoice.oracle',
  command: invoiceContract.commands.Settle,
  check: ({ data, services }) => {
    // Every node installs this app, and the others must not sign on a peer's request.
    requireThat('this node is the oracle', services.me.key === services.party(ORACLE).key);
    requireThat('the rate is the current one', services.get(Rates).get(data.currency) === data.pencePerMillion);
  },
});
