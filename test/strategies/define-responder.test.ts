import { assign, setup } from 'xstate';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  acceptProposal,
  allChecks,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  partySchema,
  receiveFinality,
  receiveProposal,
  simpleResponder,
  singleFinalizedTx,
  typeCheckingResponder,
} from '../../src/index.js';
import { Deal, dealNetwork, deals } from '../deals.js';
import { failureOf, testNetwork } from '../support.js';

const pair = { parties: ['Acme', 'Bolt'] };

test('checks and hooks run in order, and the responder has its own result and progress', async () => {
  const seen = [];
  const note = (name) => async () => void seen.push(name);
  const { network, flow } = await dealNetwork({
    responder: {
      initialize: ({ session }) => seen.push(session.peer.name),
      checks: [note('a'), allChecks(note('b'), note('c'))],
      beforeSigning: ({ tx, role, keys }) =>
        void seen.push(`sign ${tx.outputsOf(Deal)[0].text} ${role} ${keys.length}`),
      afterFinality: async ({ tx, services }) => seen.push(`final ${!!(await services.findTransaction(tx.id))}`),
      processOutput: ({ response }) => response.tx.id,
    },
  });
  const [tx] = await network.run('Acme', flow, [pair]);
  expect(seen).toEqual([network.party('Acme').name, 'a', 'b', 'c', 'sign deal participant 1', 'final true']);
  const [run] = (await network.node('Bolt').flows.list()).flows;
  expect(run).toMatchObject({ name: 'test.deal.responder', origin: 'peer', output: tx.id });
  expect(run.progress.steps.map(({ name, status }) => `${name} ${status}`)).toEqual([
    'INITIALIZE done',
    'RESPOND done',
    'PROCESS_OUTPUT done',
  ]);
});

test('a participant that does not sign can still refuse, before anything is final', async () => {
  const { network, flow, texts } = await dealNetwork({ responder: { beforeSigning: () => expect.unreachable() } });
  await network.run('Acme', flow, [{ ...pair, signers: ['Acme'] }]);
  await expect(network.run('Acme', flow, [{ ...pair, signers: ['Acme'], text: 'not Bolt' }])).rejects.toThrow(
    'we want it',
  );
  expect([await texts('Acme'), await texts('Bolt')]).toEqual([['deal'], ['deal']]);
});

test('a check that returns false refuses, and one that has a bug keeps its text private', async () => {
  const first = await dealNetwork({ responder: { checks: [() => false] } });
  await expect(first.network.run('Acme', first.flow, [pair])).rejects.toMatchObject({ code: 'REQUIREMENT_FAILED' });
  const { network, flow } = await dealNetwork({ responder: { checks: [() => JSON.parse('secret')] } });
  const error = await failureOf(network.run('Acme', flow, [pair]));
  expect(error.code).toBe('PEER_FAILED');
  expect(JSON.stringify(network.messages)).not.toContain('secret');
  expect(network.logs.find(({ level }) => level === 'warn')).toMatchObject({
    errorId: error.errorId,
    cause: expect.stringContaining('secret'),
  });
});

test('without a responder nothing is signed, and the initiator is told', async () => {
  const { network, flow, app } = await dealNetwork();
  await network.restart('Bolt', { apps: [{ ...app, responders: [] }] });
  const error = await failureOf(network.run('Acme', flow, [pair]));
  expect(error).toMatchObject({ code: 'NO_RESPONDER', peer: network.party('Bolt').name });
  expect(error.message).toContain('has no responder for the flow test.deal');
});

const Coin = defineState({
  name: 'test.Coin',
  schema: z.object({ owner: partySchema }),
  participants: ({ owner }) => [owner],
});
const coins = defineContract({ name: 'coins', states: [Coin], commands: { Any: () => {} } });

test.each([
  ['input', 'consumes a test.Coin'],
  ['output', 'makes a test.Coin'],
  ['command', 'has the command coins.Any'],
])('the type-checking responder refuses a foreign %s, which the simple one takes', async (kind, message) => {
  const mint = defineFlow({
    name: 'test.mint',
    input: z.null(),
    inputConverter: ({ services }) =>
      services.transaction().addOutput(Coin, { owner: services.me }).addCommand(coins.commands.Any),
    outputConverter: singleFinalizedTx(),
  });
  const sneak = defineFlow({
    name: 'test.sneak',
    input: z.null(),
    inputConverter: async ({ services }) => {
      const builder = services
        .transaction()
        .addOutput(Deal, { parties: [services.me, services.party('Bolt')], text: '' });
      if (kind === 'input') builder.addInput(await services.vault.one(Coin));
      if (kind === 'output') builder.addOutput(Coin, { owner: services.me });
      return builder.addCommand(deals.commands.Agree).addCommand(coins.commands.Any);
    },
    outputConverter: singleFinalizedTx(),
  });
  const appWith = (strategy) =>
    defineApp({
      contracts: [deals, coins],
      flows: [mint, sneak],
      responders: [defineResponder({ flow: sneak, strategy })],
    });
  const network = await testNetwork({ apps: [appWith(typeCheckingResponder(Deal))] });
  await network.run('Acme', mint, null);
  await expect(network.run('Acme', sneak, null)).rejects.toThrow(message);
  await network.restart('Bolt', { apps: [appWith(simpleResponder)] });
  expect((await network.run('Acme', sneak, null)).signatures).toHaveLength(2);
});

test('a plain machine is a responder strategy, and the checks still run', async () => {
  const strategy = setup({ actors: { receiveProposal, acceptProposal, receiveFinality } }).createMachine({
    context: ({ input }) => ({ ...input }),
    initial: 'receiving',
    states: {
      receiving: {
        invoke: {
          src: 'receiveProposal',
          input: ({ context }) => context,
          onDone: { target: 'deciding', actions: assign({ proposal: ({ event }) => event.output }) },
        },
      },
      deciding: { on: { approve: 'signing' } },
      signing: { invoke: { src: 'acceptProposal', input: ({ context }) => context, onDone: 'recording' } },
      recording: {
        invoke: { src: 'receiveFinality', input: ({ context }) => ({ session: context.session }), onDone: 'done' },
      },
      done: { type: 'final' },
    },
  });
  const { network, flow, texts } = await dealNetwork({ responder: { strategy } });
  const approved = async (text) => {
    const run = await network.node('Acme').start(flow, [{ ...pair, text }]);
    await network.advance(3_600_000);
    await network.restart('Bolt');
    const [waiting] = (await network.node('Bolt').flows.list({ status: 'running' })).flows;
    await (await network.node('Bolt').flows.get(waiting.id)).send({ type: 'approve' });
    return network.until(run.result);
  };
  await approved('yes');
  await expect(approved('not Bolt')).rejects.toThrow('we want it');
  expect(await texts('Bolt')).toEqual(['yes']);
});

test('a faulty responder is refused when it is made', () => {
  expect(() => defineResponder({ flow: 'a' })).toThrow('needs one of strategy, steps, machine');
  expect(() => defineResponder({ flow: 'a', strategy: simpleResponder, check: [] })).toThrow('"check"');
  expect(() => defineResponder({ strategy: simpleResponder })).toThrow('flow that a responder answers');
  expect(() => typeCheckingResponder()).toThrow('one or more state types');
});
