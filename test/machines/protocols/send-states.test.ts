import { expect, it } from 'vitest';
import { receiveStates, sendStates } from '../../../src/index.js';
import { failureOf } from '../../support.js';
import { Item, itemBuilder, itemNetwork, tamper } from './items.js';

const ours = (steps) =>
  steps.invoke('SEND', sendStates, ({ peer, input }) => ({ session: peer, states: input.states }));
const theirs = (steps) => steps.invoke('states', receiveStates(Item), ({ session }) => ({ session }));

const confidential = (services, ...others) => itemBuilder(services, { holders: [services.freshIdentity(), ...others] });

it('gives the states of several transactions, in order, and leaves them out of the vault', async () => {
  const { put, talk, texts, answerOf } = await itemNetwork({ ours, theirs });
  const first = await put('Acme');
  const txs = [await put('Acme', { text: 'a' }), await put('Acme', { text: 'b', spend: first.outputs })];
  const states = txs.flatMap((tx) => tx.outputs).reverse();
  await talk('Acme', { to: 'Bolt', states });
  expect((await answerOf('Bolt')).output).toEqual(states);
  expect(await texts('Bolt')).toEqual([]);
  await talk('Acme', { to: 'Bolt', states: [] });
  expect((await answerOf('Bolt')).output).toEqual([]);
});

it("lets the receiver ask the sender for its confidential key's signature", async () => {
  const { put, talk, texts } = await itemNetwork({ ours, theirs });
  const { outputs } = await put('Acme', { builder: confidential });
  const take = () => put('Bolt', { spend: outputs, text: 'taken' });
  await talk('Acme', { to: 'Bolt', states: outputs });
  expect((await take()).signatures.map(({ key }) => key)).toContain(outputs[0].data.holders[0].key);
  expect([await texts('Acme'), await texts('Bolt')]).toEqual([[], ['taken']]);
});

it("passes on no third party's certificate, and takes none", async () => {
  const { network, put, talk, sentTo } = await itemNetwork({ ours, theirs });
  const { outputs } = await put('Cove', { builder: (services) => confidential(services, 'Acme') });
  const { identities } = sentTo('Acme')[0].payload;
  expect(identities).toHaveLength(1);
  await talk('Acme', { to: 'Bolt', states: outputs });
  expect(sentTo('Bolt')[0].payload).toMatchObject({ type: 'states', identities: [] });
  expect((await failureOf(put('Bolt', { spend: outputs }))).code).toBe('KEY_OWNER_UNKNOWN');
  tamper(network, 'states', (payload) => ({ ...payload, identities }));
  expect((await failureOf(talk('Acme', { to: 'Bolt', states: outputs }))).code).toBe('CERTIFICATE_INVALID');
});

it.each([
  ['other data', (state) => [{ ...state, data: { ...state.data, text: 'more' } }], 'STATE_UNKNOWN'],
  ['a state twice', (state) => [state, state], 'TRANSACTION_INVALID'],
  ['bare data', (state) => [state.data], 'ARGUMENT_INVALID'],
])('refuses to send %s', async (_, change, code) => {
  const { put, talk } = await itemNetwork({ ours, theirs });
  const { outputs } = await put('Acme');
  expect((await failureOf(talk('Acme', { to: 'Bolt', states: change(outputs[0]) }))).code).toBe(code);
});

it.each([
  ['an output that does not exist', (ref) => [ref.replace(/0$/, '7')], 'PROTOCOL_VIOLATED'],
  ['a state twice', (ref) => [ref, ref], 'TRANSACTION_INVALID'],
])('refuses to receive %s', async (_, change, code) => {
  const { network, put, talk } = await itemNetwork({ ours, theirs });
  const { outputs } = await put('Acme');
  tamper(network, 'states', (payload) => ({ ...payload, refs: change(payload.refs[0]) }));
  expect((await failureOf(talk('Acme', { to: 'Bolt', states: outputs }))).code).toBe(code);
});

it('refuses a state of another type', async () => {
  const { put, talk } = await itemNetwork({
    ours,
    theirs: (steps) =>
      steps.invoke('states', receiveStates({ ...Item, name: 'test.Other' }), (args) => ({ session: args.session })),
  });
  const { outputs } = await put('Acme');
  expect((await failureOf(talk('Acme', { to: 'Bolt', states: outputs }))).code).toBe('TYPE_REFUSED');
});
