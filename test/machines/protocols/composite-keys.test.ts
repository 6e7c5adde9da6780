import { describe, expect, it } from 'vitest';
import { compositeKey, finalize, requireThat, signInitialTx, simpleResponder } from '../../../src/index.js';
import { failureOf } from '../../support.js';
import { Item, itemBuilder, itemNetwork } from './items.js';

/** A party refuses an item whose text has its name. */
const checks = [
  ({ tx, services }) =>
    requireThat('we agree', !tx.outputsOf(Item).some(({ text }) => text.includes(services.me.name.slice(2, 6)))),
];

async function board(options = {}) {
  const made = await itemNetwork({ responder: { checks }, ...options });
  const [bolt, cove, dune] = ['Bolt', 'Cove', 'Dune'].map((name) => made.network.party(name).key);
  const keys = {
    'two of three': compositeKey([bolt, cove, dune], 2),
    weighted: compositeKey([{ key: bolt, weight: 2 }, cove, dune], 3),
    nested: compositeKey([bolt, compositeKey([cove, dune])], 1),
  };
  const holding = async () => {
    const counts = await Promise.all(['Bolt', 'Cove', 'Dune'].map((name) => made.network.node(name).vault.count(Item)));
    return ['Bolt', 'Cove', 'Dune'].filter((_, index) => counts[index]).join(' ');
  };
  return { ...made, keys, holding };
}

describe('a composite key', () => {
  it.each([
    ['two of three', '', 'Bolt Cove Dune'],
    ['two of three', 'Cove', 'Bolt Dune'],
    ['two of three', 'Bolt Cove', ''],
    ['weighted', 'Dune', 'Bolt Cove'],
    ['weighted', 'Bolt', ''],
    ['nested', 'Cove Dune', 'Bolt'],
    ['nested', 'Bolt', 'Cove Dune'],
    ['nested', 'Bolt Dune', ''],
  ])('%s, refused by "%s", is recorded by "%s"', async (kind, text, recorders) => {
    const { network, put, keys, holding } = await board();
    const first = await put('Acme');
    const outcome = await put('Acme', { holders: [{ key: keys[kind] }], text, spend: first.outputs }).catch(
      (error) => error,
    );
    expect(outcome.code).toBe(recorders ? undefined : 'REQUIREMENT_FAILED');
    expect(await holding()).toBe(recorders);
    expect(await network.unfinished()).toEqual([]);
  });

  it('lets a member spend for the group, and tells the others', async () => {
    const { put, keys, holding } = await board();
    const { outputs } = await put('Acme', { holders: [{ key: keys.nested }], signers: ['Acme'] });
    expect(await holding()).toBe('Bolt Cove Dune');
    const tx = await put('Bolt', { holders: ['Acme'], spend: outputs, signers: [{ key: keys.nested }] });
    expect([tx.signatures.length, await holding()]).toEqual([1, '']);
  });

  it('goes on without a member that is down once the others suffice, and gives it the outcome later', async () => {
    const { network, put, keys, holding } = await board();
    network.partition('Cove');
    await put('Acme', { holders: [{ key: keys['two of three'] }] });
    expect(await holding()).toBe('Bolt Dune');
    network.heal();
    await network.advance(600_000);
    expect([await holding(), await network.unfinished()]).toEqual(['Bolt Cove Dune', []]);
  });

  it('does not give the outcome to a member that refused, but to one that was silent', async () => {
    const { network, put, keys, holding, sentTo } = await board();
    await network.crash('Cove');
    await put('Acme', { holders: [{ key: keys.nested }], text: 'Dune' });
    await network.restart('Cove');
    await network.advance(600_000);
    expect([await holding(), await network.unfinished()]).toEqual(['Bolt Cove', []]);
    expect(sentTo('Dune').filter(({ payload }) => payload?.type === 'propose')).toHaveLength(1);
  });

  it.each([
    ['its signature is needed', ['Bolt'], undefined],
    ['nobody else of the group would hear', ['Bolt', 'Cove', 'Dune'], ['Acme']],
  ])('waits for a member that is down while %s', async (_, down, signers) => {
    const { network, start, keys, holding } = await board();
    network.partition(...down);
    const run = await start('Acme', { holders: [{ key: keys.weighted }], signers });
    await network.advance(600_000);
    network.heal();
    await network.until(run.result);
    expect(await holding()).toContain('Bolt');
  });

  it('is not made a participant when all its members refuse, even by finalize alone', async () => {
    const { talk, keys, texts } = await board({
      ours: (steps) =>
        steps
          .open('cove', () => 'Cove')
          .open('dune', () => 'Dune')
          .invoke('tx', signInitialTx, ({ input, services }) => ({ builder: itemBuilder(services, input) }))
          .invoke('final', finalize, ({ tx, peer, cove, dune }) => ({ tx, sessions: [peer, cove, dune] })),
      listener: { strategy: simpleResponder, checks },
    });
    const input = { to: 'Bolt', holders: ['Acme', { key: keys.nested }], signers: ['Acme'], text: 'Bolt Cove Dune' };
    expect((await failureOf(talk('Acme', input))).code).toBe('REQUIREMENT_FAILED');
    expect(await texts('Acme')).toEqual([]);
  });
});

describe('encumbered states', () => {
  const ring = (targets) => (services) => {
    const builder = itemBuilder(services, { holders: ['Acme', 'Bolt'] });
    for (const encumbrance of targets)
      builder.addOutput(Item, { holders: [services.me], text: 'ring' }, { encumbrance });
    return builder;
  };

  it('are consumed all together or not at all', async () => {
    const { put, states, texts } = await itemNetwork();
    await put('Acme', { builder: ring([2, 3, 1]) });
    const spend = await states('Acme', { where: { text: 'ring' } });
    expect(spend.map(({ encumbrance }) => encumbrance)).toEqual([2, 3, 1]);
    expect((await failureOf(put('Acme', { spend: spend.slice(1) }))).message).toContain('can only be consumed with');
    const stripped = { ...spend[0], encumbrance: undefined };
    expect((await failureOf(put('Acme', { spend: [stripped] }))).message).toContain('can only be consumed with');
    await put('Acme', { holders: ['Bolt'], text: 'free', spend });
    expect(await texts('Bolt')).toEqual(['item', 'free']);
  });

  it.each([[[1]], [[0]], [[9]], [[2, 1, 1]]])('must form a closed ring, which %j is not', async (targets) => {
    const { put } = await itemNetwork();
    expect((await failureOf(put('Acme', { builder: ring(targets) }))).code).toBe('TRANSACTION_INVALID');
  });
});
