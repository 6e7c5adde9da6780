import { beforeEach, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { defineFlow, waitForEvent } from '../../src/index.js';
import { failureOf } from '../support.js';
import { forbidUnhandledRejections } from '../unhandled.js';
import { echo, served } from './fixtures.js';

const text = z.string();
const a = z.object({ a: text });
const b = z.object({ b: text, memo: text.optional() });
const iban = z.object({ kind: z.literal('iban'), iban: text.refine(async (value) => value !== '') });
const cash = z.object({ kind: z.literal('cash') });
const nested = (depth: number) => (depth === 0 ? [] : [nested(depth - 1)]);
const down = async () => {
  throw new Error('The directory is down.');
};

beforeEach(forbidUnhandledRejections);

it('starts over HTTP what the node starts, with the same input', async () => {
  const cases = [
    [z.union([a, a.extend({ b: text })]), { a: '1', b: '2' }],
    [z.union([z.object({ in: a }), z.object({ in: a.and(b) })]), { in: { a: '1', b: '2' } }],
    [z.discriminatedUnion('kind', [iban, cash]), { kind: 'iban', iban: 'GB00' }],
    [z.array(z.union([cash, iban])), [{ kind: 'iban', iban: 'GB00' }]],
    [z.union([a, z.record(text, text)]), { c: '3' }],
    [a.and(b), { a: '1', b: '2' }],
    [z.object({ in: a }).and(z.object({ in: b })), { in: { a: '1', b: '2' } }],
    [a.and(z.record(text, text)), { a: '1', c: '3' }],
    [a.and(z.unknown()), { a: '1', c: '3' }],
    [z.looseRecord(text.startsWith('x'), a), { y: { c: '3' } }],
    [z.preprocess(({ old }) => ({ a: old }), a), { old: '1' }],
    [z.json(), nested(200)],
  ] as const;
  const flows = cases.map(([schema], index) => echo(`test.case${index}`, schema));
  const { client, network } = await served({ flows });
  for (const [index, [, input]] of cases.entries()) {
    const outputs = [network.node('Acme'), client].map(async (host) => (await host.start(flows[index], input)).result);
    expect(await outputs[1]).toEqual(await outputs[0]);
  }
});

it('refuses a key that no part of the schema knows', async () => {
  const cases = [
    [a.and(b), { a: '1', b: '2', mmo: '' }, ['mmo']],
    [z.object({ in: a }).and(z.object({ in: b })), { in: { a: '1', b: '2', mmo: '' } }, ['in', 'mmo']],
    [z.array(z.union([text, a, b]).optional()), ['', { b: '2', mmo: '' }], [1, 'mmo']],
    [z.union([iban, cash]).and(b), { kind: 'iban', iban: 'GB00', b: '2', mmo: '' }, ['mmo']],
    [z.discriminatedUnion('kind', [iban, cash]), { kind: 'cash', iban: 'GB00' }, ['iban']],
    [z.lazy(() => b).transform(async (value) => value), { b: '2', mmo: '' }, ['mmo']],
  ] as const;
  const flows = cases.map(([schema], index) => echo(`test.case${index}`, schema));
  const { client } = await served({ flows });
  for (const [index, [, input, path]] of cases.entries()) {
    expect(await failureOf(client.start(flows[index], input))).toMatchObject({
      code: 'INPUT_INVALID',
      details: { issues: [{ path, message: expect.stringContaining('is not known') }] },
    });
  }
  expect((await client.flows.list()).flows).toEqual([]);
});

it('refuses an input that is too deep to check', async () => {
  const { call } = await served({ flows: [echo('test.keep', z.json())] });
  const problem = await (await call('admin', 'POST', '/flows', { flow: 'test.keep', input: nested(1_500) })).json();
  expect(problem).toMatchObject({ status: 400, detail: expect.stringContaining('nested too deeply') });
});

it('checks an input once, and not again when its client id is repeated', async () => {
  const isUnpaid = vi.fn().mockResolvedValueOnce(true).mockResolvedValue(false);
  const pay = echo('test.pay', z.object({ invoice: text.refine(isUnpaid, 'paid already') }));
  const { client } = await served({ flows: [pay] });
  const start = (clientId: string) => client.start(pay, { invoice: '17' }, { clientId });
  expect((await start('first')).id).toBe((await start('first')).id);
  expect(isUnpaid).toHaveBeenCalledOnce();
  expect((await failureOf(start('second'))).details).toEqual({
    issues: [{ path: ['invoice'], message: 'paid already' }],
  });
});

it('fails only the request whose input or event meets a check that rejects', async () => {
  const order = echo('test.order', z.object({ customer: text.refine(down) }));
  const decide = waitForEvent('decide', z.object({ officer: text.refine(down) }));
  const wait = defineFlow({
    name: 'test.wait',
    input: z.null(),
    steps: (steps) => steps.invoke('a', decide, () => ({})),
  });
  const { client, network, logged } = await served({ flows: [order, wait] });
  const { code, errorId } = await failureOf(client.start(order, { customer: 'x' }));
  expect(code).toBe('UNEXPECTED_ERROR');
  expect(logged).toMatchObject([{ errorId, cause: 'The directory is down.' }]);
  const run = await client.flows.get((await network.node('Acme').start(wait, null)).id);
  expect((await failureOf(run.send({ type: 'decide', officer: 'x' }))).code).toBe('EVENT_INVALID');
  expect((await run.info()).status).toBe('running');
});
