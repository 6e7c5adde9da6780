import { expect, it } from 'vitest';
import { changeNotary, defineApp, defineOracle, defineTxStrategy, entrySteps } from '../../../src/index.js';
import { notaryChangeApp, receiveStates, receiveTransaction, sendStates, sendTransaction } from '../../../src/index.js';
import { Item, itemNetwork, items } from './items.js';

/** Delivers one message at a time, and crashes its receiver first, so that each wait is resumed from its checkpoint. */
async function despiteCrashes(network, name, start) {
  await network.settle();
  network.pause();
  let delivered = network.messages.length;
  const { id } = await start();
  await network.settle();
  while (delivered < network.messages.length) {
    const message = network.messages[delivered++];
    await network.crash(message.to.name);
    await network.restart(message.to.name);
    await network.step(
      ({ from, header }) =>
        from.key === message.from.key && header.session === message.header.session && header.seq === message.header.seq,
    );
  }
  await network.resume();
  return network.until((await network.node(name).flows.get(id)).result);
}

it('sends states and then a transaction on one session', async () => {
  const { network, put, texts, answerOf } = await itemNetwork({
    ours: (steps) =>
      steps
        .invoke('STATES', sendStates, ({ peer, input }) => ({ session: peer, states: input.states }))
        .step('tx', ({ input, services }) => services.findTransaction(input.id))
        .invoke('TX', sendTransaction, ({ peer, tx }) => ({ session: peer, tx })),
    theirs: (steps) =>
      steps
        .invoke('states', receiveStates(Item), ({ session }) => ({ session }))
        .invoke('received', receiveTransaction, ({ session }) => ({ session, record: 'all' }))
        .output(({ states }) => states),
  });
  const { outputs: states } = await put('Acme');
  const { id } = await put('Acme', { text: 'second', spend: (await put('Acme')).outputs });
  await despiteCrashes(network, 'Acme', () => network.node('Acme').start('test.talk', { to: 'Bolt', states, id }));
  expect([(await answerOf('Bolt')).output, await texts('Bolt')]).toEqual([states, ['second']]);
});

it('asks an oracle', async () => {
  const oracle = defineOracle({ name: 'test.oracle', command: items.commands.Fix, check: () => undefined });
  const txStrategy = defineTxStrategy('withOracle', (steps) =>
    steps.use(entrySteps.signInitialTx).use(oracle.entryStep('Dune')).use(entrySteps.finalize),
  );
  const { network, start } = await itemNetwork({
    flow: { txStrategy },
    apps: [defineApp({ responders: [oracle.responder] })],
  });
  const change = (tx) => tx.addCommand(items.commands.Fix, { data: { rate: 5 }, signers: [network.party('Dune')] });
  expect((await despiteCrashes(network, 'Acme', () => start('Acme', { change }))).signatures).toHaveLength(2);
});

it('changes from a validating notary', async () => {
  const { network, put, states } = await itemNetwork({
    notaries: [{ name: 'Notary', validating: true }, 'Other'],
    apps: [notaryChangeApp()],
  });
  const refs = (await put('Acme', { holders: ['Acme', 'Bolt'] })).outputs.map(({ ref }) => ref);
  const moved = await despiteCrashes(network, 'Acme', () =>
    network.node('Acme').start(changeNotary, { refs, notary: 'Other' }),
  );
  expect(await states('Bolt', { notary: network.party('Other') })).toMatchObject(moved);
  expect(await network.unfinished()).toEqual([]);
});
