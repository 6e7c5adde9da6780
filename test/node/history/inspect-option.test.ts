import { setTimeout } from 'node:timers/promises';
import { createInspector } from '@statelyai/inspect';
import { expect, it } from 'vitest';
import { z } from 'zod';
import yo, { replyToYo, sendYo } from '../../../examples/yo/app.js';
import { waitForEvent } from '../../../src/index.js';
import { testNetwork } from '../../support.js';
import { echo, talk } from '../../talk.js';

/** A real inspector, whose adapter keeps what it would send to a page. */
function stately() {
  const sent = [];
  const { inspect } = createInspector({ send: (event) => void sent.push(JSON.parse(JSON.stringify(event))) });
  // The inspector hands each event over in a timer of its own.
  const received = async (type?: string) => (await setTimeout(1), sent.filter((each) => !type || each.type === type));
  const messages = async () => (await received('@xstate.event')).filter(({ event }) => /^message\./.test(event.type));
  return { inspect, received, messages };
}

it("shows every node's flows under ids of their own, and each message once, from root to root", async () => {
  const { inspect, received, messages } = stately();
  const network = await testNetwork({ apps: [yo], inspect });
  await network.run('Acme', sendYo, { to: ['Bolt', 'Cove'] });
  const [acme, bolt, cove] = await Promise.all(
    ['Acme', 'Bolt', 'Cove'].map(async (name) => (await network.node(name).flows.list()).flows[0].id),
  );

  const actors = await received('@xstate.actor');
  const ids = new Set(actors.map(({ sessionId }) => sessionId));
  expect(ids.size).toBe(actors.length);
  expect(actors.filter(({ parentId }) => !parentId).map(({ name, sessionId }) => [name, sessionId])).toEqual([
    ['yo.send', acme],
    ['yo.send.responder', bolt],
    ['yo.send.responder', cove],
  ]);
  expect(Object.keys(JSON.parse(actors[0].definition).states)).toContain('EXECUTE_TRANSACTIONS');
  const all = await received();
  const named = all.flatMap(({ sessionId, sourceId, parentId, rootId }) => [sessionId, sourceId, parentId, rootId]);
  expect(named.filter((id) => id !== undefined && !ids.has(id))).toEqual([]);
  const last = (id) => all.findLast(({ type, sessionId }) => type === '@xstate.snapshot' && sessionId === id).snapshot;
  expect([acme, bolt, cove].map((id) => last(id).status)).toEqual(['done', 'done', 'done']);

  const shown = await messages();
  expect(shown.slice(0, 2)).toMatchObject([
    { sourceId: acme, sessionId: bolt, event: { type: 'message.propose', to: network.party('Bolt').name } },
    { sourceId: bolt, sessionId: acme, event: { from: network.party('Bolt').name } },
  ]);
  expect(shown.map(({ event }) => `${event.session} ${event.seq} ${event.from}`)).toEqual([
    ...new Set(shown.map(({ event }) => `${event.session} ${event.seq} ${event.from}`)),
  ]);
  expect(all.indexOf(shown[0])).toBeGreaterThan(all.findIndex(({ sessionId }) => sessionId === bolt));
});

it('shows both directions on one node alone, with an actor that stands for the peer', async () => {
  const { inspect, received, messages } = stately();
  const { run, responderOn } = await talk(
    (steps) => steps.sendAndReceive('echo', z.json(), ({ bolt }) => ({ session: bolt, payload: { type: '<b>' } })),
    echo,
    { settingsOf: ({ name }) => (name.includes('Acme') ? { inspect } : {}) },
  );
  await run();
  const { id } = await responderOn('Bolt');
  expect(await received('@xstate.actor')).toContainEqual(expect.objectContaining({ name: 'Bolt', sessionId: id }));
  expect((await messages()).slice(0, 2)).toMatchObject([
    { sessionId: id, event: { type: 'message.data', payload: { type: '<b>' } } },
    { sourceId: id, event: { type: 'message.data', end: true } },
  ]);
});

it('shows a flow that is restored after a restart, up to its failure', async () => {
  const { network, start } = await talk((steps) =>
    steps.invoke('decision', waitForEvent('decide', z.object({})), () => ({})).step('refuse', () => JSON.parse('{')),
  );
  const { id } = await start();
  const { inspect, received } = stately();
  await (await (await network.restart('Acme', { inspect })).flows.get(id)).send({ type: 'decide' });
  expect((await received('@xstate.actor')).slice(0, 2)).toMatchObject([
    { name: 'test.talk', sessionId: id },
    { name: 'decision', parentId: id },
  ]);
  const snapshots = (await received('@xstate.snapshot')).filter(({ sessionId }) => sessionId === id);
  expect([snapshots[0].snapshot.value, snapshots.at(-1).snapshot.status]).toEqual(['decision', 'error']);
});

it('leads from no event to a key or to the node', async () => {
  const { inspect, received } = stately();
  const raw = [];
  const network = await testNetwork({ apps: [yo], inspect: (event) => (raw.push(event), inspect.next(event)) });
  const [tx] = await network.run('Acme', sendYo, { to: ['Bolt'] });
  await network.run('Bolt', replyToYo, { id: tx.id, message: 'Yo!' });

  const reached = new Set<object>(raw);
  for (const value of reached) {
    const fields = { ...value };
    const within = value instanceof Map || value instanceof Set ? [...value.values()] : [];
    for (const inner of [...Reflect.ownKeys(fields).map((key) => fields[key]), ...within])
      if (typeof inner === 'object' && inner !== null) reached.add(inner);
  }
  const classes = new Set([...reached].map((value) => value.constructor?.name));
  expect(classes).toContain('SignedTransaction');
  expect(['Host', 'KeyPair', 'Keyring', 'Ledger', 'Uint8Array', 'Buffer'].filter((name) => classes.has(name))).toEqual(
    [],
  );
  expect(JSON.stringify(await received())).toContain('Yo!');
});

it('runs on when the inspector throws', async () => {
  const inspect = () => JSON.parse('{');
  const network = await testNetwork({ apps: [yo], inspect });
  expect(await network.run('Acme', sendYo, { to: ['Bolt'] })).toHaveLength(1);
  expect(network.logs[0].message).toBe('The inspect function threw.');
});
