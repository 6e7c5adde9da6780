import { expect, test } from 'vitest';
import { z } from 'zod';
import { closeSession, defineSteps, peerVersion, receiveAll, sleep } from '../../../src/index.js';
import { echo, talk } from '../../talk.js';

const HOUR_MS = 3_600_000;
const timeout = { timeoutMs: HOUR_MS };

const tell = (steps, name = 'tell', session = 'bolt') =>
  steps.send(name, (vars) => ({ session: vars[session], payload: 1 }));
const ask = (steps) => steps.sendAndReceive('reply', z.int(), ({ bolt }) => ({ session: bolt, payload: 1 }), timeout);
const close = (steps) => steps.invoke('close', closeSession, ({ bolt }) => ({ session: bolt }));
const tellAndWait = defineSteps('tellAndWait')((steps) =>
  tell(steps.open('bolt', () => 'Bolt')).invoke('wait', sleep, () => ({ ms: 2 * HOUR_MS })),
);
const attempting =
  (body, handle = (handler) => handler) =>
  (steps) =>
    steps.try('attempt', body, handle).output(() => 'gave up');

test.each([
  ['a receive', attempting(ask)],
  ['a receive, and closed the session', attempting(ask, close)],
  [
    'a receive, and told it so on a new session',
    attempting(ask, (h) =>
      tell(
        h.open('again', () => 'Bolt'),
        'stop',
        'again',
      ),
    ),
  ],
  [
    'a receive, closed the session, and told it so on a new one',
    attempting(ask, (handler) =>
      tell(
        close(handler).open('again', () => 'Bolt'),
        'stop',
        'again',
      ),
    ),
  ],
  [
    'a receive from several',
    attempting((steps) =>
      tell(steps).invoke('all', receiveAll(z.int()), ({ bolt }) => ({ sessions: [bolt], ...timeout })),
    ),
  ],
  [
    'its version',
    attempting((steps) => tell(steps).invoke('v', peerVersion, ({ bolt }) => ({ session: bolt }), timeout)),
  ],
  ['a step that only sends', attempting((steps) => steps.invoke('part', tellAndWait, () => null, timeout))],
])('a flow ends that has timed out on a silent peer in %s', async (_, steps) => {
  const { network, start, responderOn } = await talk(steps, echo);
  await network.crash('Bolt');
  const { id } = await start();
  await network.advance(HOUR_MS / 2);
  const run = await (await network.restart('Acme')).flows.get(id);
  await network.advance(HOUR_MS / 2);
  expect(await run.info()).toMatchObject({ status: 'completed', output: 'gave up' });
  await network.restart('Bolt');
  await network.advance(60_000);
  expect(await responderOn('Bolt')).toBeDefined();
  expect(await network.unfinished()).toEqual([]);
});

test('giving up on one peer leaves the flow waiting to hear that another has a responder', async () => {
  const { network, start } = await talk(
    attempting(ask, (handler) =>
      tell(
        handler.open('cove', () => 'Cove'),
        'inform',
        'cove',
      ),
    ),
    echo,
  );
  await Promise.all([network.crash('Bolt'), network.crash('Cove')]);
  const run = await start();
  await network.advance(2 * HOUR_MS);
  expect((await run.info()).waits).toMatchObject([{ for: 'message', peers: [network.party('Cove').name] }]);
  await network.restart('Cove');
  expect(await network.until(run.result)).toBe('gave up');
});
