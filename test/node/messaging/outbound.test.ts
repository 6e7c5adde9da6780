import { expect, test } from 'vitest';
import { Outbound } from '../../../src/node/messaging/outbound.js';
import { decodeFrame, encodeLine } from '../../../src/runtime/sessions/wire.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';

test('an outbox that could not be read is read again, also if its peer connects meanwhile', async () => {
  const clock = new VirtualClock(0);
  const line = encodeLine({ header: { session: '00000000-0000-7000-8000-000000000000.1', seq: 0 } });
  const reads = [() => Promise.reject(new Error('busy')), async () => [{ id: 1, flowId: 'flow', peer: 'bolt', line }]];
  const sent = [];
  const outbound = new Outbound({
    clock,
    storage: { outboxSizes: async () => [{ peer: 'bolt', count: 1, lastId: 1 }], loadOutbox: () => reads.shift()() },
    logger: { warn: () => undefined },
    send: (_, frame) => sent.push(...decodeFrame(frame)),
    delivered: () => undefined,
    undeleted: () => [],
  });
  await outbound.load();
  await clock.settle();
  outbound.connected('bolt');
  while (await clock.tick(60_000));
  expect(sent).toContain(line);
});

test('the wait between tries grows only when something was sent again', async () => {
  const clock = new VirtualClock(0);
  const message = (id) => ({ id, flowId: 'flow', peer: 'bolt', line: `line ${id}`, key: `key ${id}` });
  const sentAtMs = [];
  const outbound = new Outbound({
    clock,
    send: (_, frame) => decodeFrame(frame).includes('line 2') && sentAtMs.push(clock.now()),
    delivered: () => undefined,
  });
  outbound.dispatch([message(1)], []);
  clock.setTimer(1_500, () => {
    outbound.dispatch([message(2)], []);
    outbound.acknowledged('bolt', ['key 1']);
  });
  while (await clock.tick(20_000));
  expect(sentAtMs).toEqual([1_500, 4_000, 8_000, 16_000]);
});

test('what has been acknowledged is not sent again if the outbox is read before it is deleted', async () => {
  const clock = new VirtualClock(0);
  const row = (id) => {
    const line = encodeLine({ header: { session: `00000000-0000-7000-8000-000000000000.${id}`, seq: 0 } });
    return { id, flowId: 'flow', peer: 'bolt', line };
  };
  const sent = [];
  const outbound = new Outbound({
    clock,
    storage: {
      outboxSizes: async () => [{ peer: 'bolt', count: 2, lastId: 2 }],
      loadOutbox: async () => [row(1), row(2)],
    },
    send: (_, frame) => sent.push(...decodeFrame(frame)),
    undeleted: () => [1],
  });
  await outbound.load();
  await clock.settle();
  expect(sent).toEqual([row(2).line]);
});
