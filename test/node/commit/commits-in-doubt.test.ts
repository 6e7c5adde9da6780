import { expect, test } from 'vitest';
import { z } from 'zod';
import cash, { Cash, issueCash } from '../../../examples/cash/app.js';
import { defineApp, PartitureError, sqliteStorage, waitForEvent } from '../../../src/index.js';
import { testNetwork } from '../../support.js';
import { echo, stepsFlow, talk } from '../../talk.js';

const ask = (steps) => steps.sendAndReceive('echo', z.json(), ({ bolt }) => ({ session: bolt, payload: 1 }));
const awaitGo = (steps, name) => steps.invoke(name, waitForEvent('go', z.object({})), () => ({}));

/** Acme's database, with a way to hold back the next call of a method, before or after it has done its work. */
function stallingStorage() {
  const database = sqliteStorage({ file: ':memory:' });
  const storage = { ...database };
  const fates = [];
  storage.commit = async (batch) => {
    const fate = batch.flows.length > 0 ? fates.shift() : undefined;
    if (fate !== 'fail') await database.commit(batch);
    if (fate) throw new PartitureError('STORAGE_UNAVAILABLE', 'The connection was lost.');
  };
  const stall = (method, moment: 'before' | 'after') => {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    storage[method] = async (...args) => {
      storage[method] = database[method];
      if (moment === 'before') await released;
      const result = await database[method](...args);
      await released;
      return result;
    };
    return release;
  };
  return { fates, stall, settingsOf: ({ name }) => (name.includes('Acme') ? { storage } : undefined) };
}

test('a responder whose end was committed unconfirmed no longer counts against its peer', async () => {
  const theirs = (steps) => echo(steps).receive('bye', z.json(), ({ session }) => session);
  const ours = (steps) => ask(steps).send('bye', ({ bolt }) => ({ session: bolt, payload: 2 }));
  const { network, run } = await talk(ours, theirs, { limits: { sessionsPerPeer: 1 } });
  const stop = network.onCommit('Bolt', ({ flows }) =>
    flows[0]?.status === 'completed' ? (stop(), 'lose-answer') : undefined,
  );
  await run();
  await network.advance(10_000);
  await run();
  const { flows } = await network.node('Bolt').flows.list();
  expect(flows.map(({ status }) => status)).toEqual(['completed', 'completed']);
});

test('a caller hears of an end that was committed unconfirmed while an earlier failure was looked into', async () => {
  const { fates, stall, settingsOf } = stallingStorage();
  const flow = stepsFlow((steps) => awaitGo(steps, 'go').output(() => 'done'));
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })], settingsOf });
  const run = await network.node('Acme').start(flow, null);
  const { result } = run;
  fates.push('fail', 'lose-answer');
  const release = stall('loadFlows', 'after');
  await expect(run.send({ type: 'go' })).rejects.toThrow('connection');
  await network.advance(1_000);
  run.send({ type: 'go' }).catch(() => undefined);
  await network.advance(1_000);
  release();
  await network.advance(10_000);
  expect(await network.until(result)).toBe('done');
});

test('a start that is tried again keeps its locks when those of the first try are released late', async () => {
  const { fates, stall, settingsOf } = stallingStorage();
  const flow = stepsFlow((steps) =>
    awaitGo(
      steps.step('lock', async ({ services: { vault } }) => vault.lock(await vault.one(Cash))),
      'go',
    ),
  );
  const network = await testNetwork({ apps: [cash, defineApp({ flows: [flow] })], settingsOf });
  await network.run('Bolt', issueCash, { to: 'Acme', amount: '1.00', currency: 'GBP' });
  const release = stall('unlockStates', 'before');
  fates.push('fail');
  const starting = network.node('Acme').start(flow, null);
  await network.advance(1_000);
  release();
  const { id } = await network.until(starting);
  await network.advance(1_000);
  expect((await network.node('Acme').vault.one(Cash)).lockedBy).toBe(id);
});
