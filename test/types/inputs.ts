import { amountInput, defineFlow, inputWithAmount, instantInput, partyInput } from 'partiture-ts';
import type { Amount, Instant, Node, Party } from 'partiture-ts';
import { expectTypeOf } from 'vitest';

declare const node: Node;

const pay = defineFlow({
  name: 'test.pay',
  input: inputWithAmount({ to: partyInput(), fee: amountInput('GBP').optional(), due: instantInput() }),
  steps: (steps) => steps.step('echo', ({ input }) => input),
});

const run = await node.start(pay, { to: 'bolt', amount: '1,000.50', currency: 'gbp', due: '31 Jan 2030' });
expectTypeOf(await run.result).toEqualTypeOf<{ to: Party; fee?: Amount; due: Instant; amount: Amount }>();
// @ts-expect-error The currency is missing.
await node.start(pay, { to: 'bolt', amount: '1', due: '2030-01-31' });
// @ts-expect-error A key alone is not a member.
await node.start(pay, { to: { key: '' }, amount: '1', currency: 'gbp', due: '2030-01-31' });
