import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { anyPartySchema, authoriseUpgrade, changeNotary, compositeKey, contractUpgradeApp } from '../../src/index.js';
import { defineApp, defineContract, defineState, defineUpgrade, notaryChangeApp } from '../../src/index.js';
import { requireThat, sendTransaction, txIdOf, typeCheckingResponder } from '../../src/index.js';
import { upgradeStates, withdrawUpgrade } from '../../src/index.js';
import { Item, itemBuilder, itemNetwork } from '../machines/protocols/items.js';
import { failureOf } from '../support.js';

const schema = z.object({ holders: z.array(anyPartySchema), words: z.array(z.string()) });
const Words = defineState({ name: 'test.Words', schema, participants: (state) => state.holders });
const splitting = (name, separator) =>
  defineUpgrade({
    name,
    from: Item,
    to: Words,
    convert: ({ holders, text }) => ({ holders, words: text.split(separator) }),
  });
const words = defineContract({
  name: 'words',
  states: [Words],
  commands: { Put: () => undefined },
  upgrades: [splitting('split', ' '), splitting('spell', '')],
});

const both = ['Acme', 'Bolt'];

async function replacingNetwork({ notaryChange = {}, ...options } = {}) {
  const made = await itemNetwork({
    notaries: [{ name: 'Notary', validating: true }, 'Other'],
    apps: [defineApp({ contracts: [words] }), notaryChangeApp(notaryChange), contractUpgradeApp()],
    ...options,
  });
  const { network } = made;
  const refsOf = (states) => states.map(({ ref }) => ref);
  return {
    ...made,
    move: (name, states, notary = 'Other') => network.run(name, changeNotary, { refs: refsOf(states), notary }),
    upgrade: (name, states) => network.run(name, upgradeStates, { refs: refsOf(states), upgrade: 'split' }),
    authorise: (name, states, upgrade = 'split') =>
      network.run(name, authoriseUpgrade, { refs: refsOf(states), upgrade }),
    withdraw: (name, states) => network.run(name, withdrawUpgrade, { refs: refsOf(states) }),
  };
}

/** Output 1 is Acme's item, and output 2 is Bolt's words. They encumber each other. */
const ring = (services) =>
  itemBuilder(services)
    .addOutput(Item, { holders: [services.me], text: 'a b' }, { encumbrance: 2 })
    .addOutput(Words, { holders: [services.party('Bolt')], words: ['lock'] }, { encumbrance: 1 })
    .addCommand(words.commands.Put);

describe('a notary change', () => {
  it('moves a state in every vault, and a newcomer can take it from there', async () => {
    const { network, put, move, states, texts } = await replacingNetwork();
    const { outputs } = await put('Acme', { holders: both });
    const moved = await move('Bolt', outputs);
    expect(moved).toMatchObject([{ data: outputs[0].data, notary: network.party('Other') }]);
    for (const name of both) expect(await states(name, { notary: network.party('Other') })).toMatchObject(moved);
    expect((await failureOf(put('Acme', { spend: outputs }))).code).toBe('NOTARY_CONFLICT');
    await put('Acme', { holders: ['Cove'], text: 'later', spend: moved });
    expect([await texts('Bolt'), await texts('Cove')]).toEqual([[], ['later']]);
  });

  it('moves many states, in one transaction for each set of participants', async () => {
    const { put, move, sentTo } = await replacingNetwork();
    const specs = [{ holders: both }, { holders: ['Acme', 'Cove'], text: 'private' }, { holders: ['Bolt', 'Acme'] }];
    const txs = await Promise.all(specs.map((spec) => put('Acme', spec)));
    const moved = await move(
      'Acme',
      txs.flatMap((tx) => tx.outputs),
    );
    expect([moved.length, new Set(moved.map(({ ref }) => txIdOf(ref))).size]).toEqual([3, 2]);
    expect(JSON.stringify(sentTo('Bolt'))).not.toContain('private');
  });

  it('takes along what encumbers a state, and keeps the two bound', async () => {
    const { network, put, move } = await replacingNetwork();
    const { outputs } = await put('Acme', { builder: ring });
    const moved = await move('Acme', [outputs[1]]);
    expect(moved.map(({ type, encumbrance }) => [type, encumbrance])).toEqual([
      [Item.name, 1],
      [Words.name, 0],
    ]);
    expect((await network.node('Bolt').vault.one(Words)).notary).toEqual(network.party('Other'));
  });

  it('works for confidential and composite participants', async () => {
    const { network, put, move, states } = await replacingNetwork();
    const group = { key: compositeKey([network.party('Cove').key, network.party('Dune').key], 1) };
    const builder = (services) => itemBuilder(services, { holders: [services.freshIdentity(), 'Bolt', group] });
    const there = await move('Acme', (await put('Acme', { builder })).outputs);
    const back = await move('Dune', there, 'Notary');
    for (const name of ['Acme', 'Bolt', 'Cove']) expect(await states(name)).toMatchObject(back);
  });

  it.each([
    ['Notary', 'must name another notary'],
    ['Cove', 'is not a notary of the network'],
  ])('to %s is refused', async (notary, message) => {
    const { put, move } = await replacingNetwork();
    expect((await failureOf(move('Acme', (await put('Acme')).outputs, notary))).message).toContain(message);
  });

  it("needs each participant's app, and passes its checks", async () => {
    const checks = [({ tx }) => requireThat('we trust the notary', !tx.outputs[0].notary.name.includes('Other'))];
    const { network, put, move } = await replacingNetwork({ notaryChange: { checks } });
    const { outputs } = await put('Acme', { holders: both });
    expect((await failureOf(move('Acme', outputs))).message).toContain('we trust the notary');
    await network.restart('Bolt', { apps: [] });
    expect((await failureOf(move('Acme', outputs))).code).toBe('NO_RESPONDER');
  });

  it('can be reported to an observer, and not started by one', async () => {
    const { put, move, talk, states } = await replacingNetwork({
      ours: (steps) =>
        steps
          .step('tx', ({ input, services }) => services.findTransaction(input.id))
          .invoke('SEND', sendTransaction, ({ peer, tx }) => ({ session: peer, tx })),
      listener: { strategy: typeCheckingResponder(Item) },
    });
    const { outputs } = await put('Acme', { observers: ['Cove'] });
    expect((await failureOf(move('Cove', outputs))).code).toBe('NOT_A_PARTICIPANT');
    expect((await failureOf(move('Dune', outputs))).code).toBe('STATE_UNKNOWN');
    const moved = await move('Acme', outputs);
    await talk('Acme', { to: 'Cove', id: txIdOf(moved[0].ref) });
    expect(await states('Cove')).toMatchObject(moved);
  });
});

describe('an upgrade', () => {
  it('needs an authorisation, which outlasts a crash, and gives a state that can be spent', async () => {
    const { network, put, upgrade, authorise, texts } = await replacingNetwork();
    const { outputs } = await put('Acme', { holders: both, text: 'a b' });
    expect((await failureOf(upgrade('Acme', outputs))).code).toBe('UPGRADE_NOT_AUTHORISED');
    await authorise('Bolt', outputs);
    await network.crash('Bolt');
    await network.restart('Bolt');
    const upgraded = await upgrade('Acme', outputs);
    expect(upgraded).toMatchObject([{ type: Words.name, data: { words: ['a', 'b'] }, notary: outputs[0].notary }]);
    expect([await texts('Bolt'), await network.node('Bolt').vault.one(Words)]).toMatchObject([[], upgraded[0]]);
    await put('Bolt', { holders: ['Cove'], spend: upgraded, change: (tx) => tx.addCommand(words.commands.Put) });
    expect(await texts('Cove')).toEqual(['item']);
  });

  it('is not covered by an authorisation that is withdrawn, of another upgrade or of another state', async () => {
    const { put, upgrade, authorise, withdraw } = await replacingNetwork();
    const states = [
      ...(await put('Acme', { holders: both })).outputs,
      ...(await put('Acme', { holders: both })).outputs,
    ];
    const refused = async () => (await failureOf(upgrade('Acme', states))).details;
    await authorise('Bolt', states, 'spell');
    expect(await refused()).toMatchObject({ cause: { ref: states[0].ref } });
    await authorise('Bolt', states);
    await withdraw('Bolt', [states[1]]);
    expect(await refused()).toMatchObject({ cause: { ref: states[1].ref } });
    await authorise('Bolt', [states[1]]);
    expect(await upgrade('Acme', states)).toHaveLength(2);
  });

  it('keeps an encumbrance, and needs the word of those who hold it', async () => {
    const { put, upgrade, authorise } = await replacingNetwork();
    const [, item, lock] = (await put('Acme', { builder: ring })).outputs;
    expect((await failureOf(upgrade('Acme', [item]))).code).toBe('UPGRADE_NOT_AUTHORISED');
    expect(await authorise('Bolt', [lock])).toEqual([lock.ref, item.ref]);
    const upgraded = await upgrade('Acme', [item]);
    expect(upgraded.map(({ data, encumbrance }) => [data.words, encumbrance])).toEqual([
      [['a', 'b'], 1],
      [['lock'], 0],
    ]);
  });

  it('cannot be authorised for a state of another type, or if it is not installed', async () => {
    const { put, upgrade, authorise } = await replacingNetwork();
    const upgraded = await upgrade('Acme', (await put('Acme')).outputs);
    expect((await failureOf(authorise('Acme', upgraded))).code).toBe('UPGRADE_INVALID');
    expect((await failureOf(authorise('Acme', upgraded, 'other'))).code).toBe('CONTRACT_UNKNOWN');
  });
});

describe('a dishonest proposer', () => {
  const replacing = (states, replacement) => ({
    builder: (services) =>
      services
        .transaction()
        .addInput(...states)
        .replaceInputs(replacement(services)),
  });
  const upgrading = () => ({ kind: 'Upgrade', upgrade: 'split' });
  const moving = (services) => ({ kind: 'ChangeNotary', notary: services.party('Other') });
  const renameFlow = (network, flow) =>
    network.intercept((message) =>
      message.header.flow === 'test.put' ? { ...message, header: { ...message.header, flow } } : undefined,
    );

  it.each([upgrading, moving])("gets no replacement past an app's own responder (%#)", async (replacement) => {
    const { put } = await replacingNetwork();
    const { outputs } = await put('Acme', { holders: both });
    expect((await failureOf(put('Acme', replacing(outputs, replacement)))).code).toBe('REPLACEMENT_REFUSED');
  });

  it.each([
    ['ledger.changeNotary', 'Acme', (spend) => ({ spend }), 'it is no notary change'],
    ['ledger.upgradeStates', 'Acme', (spend) => ({ spend }), 'it is no contract upgrade'],
    ['ledger.changeNotary', 'Acme', (states) => replacing(states, upgrading), 'it is no notary change'],
    ['ledger.changeNotary', 'Cove', (states) => replacing(states, moving), 'is not known to take part'],
  ])('gets nothing else past the responder of %s (%#)', async (flow, name, specOf, message) => {
    const { network, put } = await replacingNetwork();
    const { outputs } = await put('Acme', { holders: both, observers: ['Cove'] });
    renameFlow(network, flow);
    expect((await failureOf(put(name, specOf(outputs)))).message).toContain(message);
  });
});
