import { expect, test } from 'vitest';
import { Courier } from '../../../src/node/messaging/courier.js';
import { decodeFrame, encodeLine } from '../../../src/runtime/sessions/wire.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';

test('an outbox that could not be read is read again, also if its peer connects meanwhile', async () => {
  const clock = new VirtualClock(0);
  const line = encodeLine({ header: { session: '00000000-0000-7000-8000-000000000000.1', seq: 0 } });
  const reads = [() => Promise.reject(new Error('busy')), async () => [{ id: 1, flowId: 'flow', peer: 'bolt', line }]];
  const sent = [];
  const courier = new Courier({
    clock,
    storage: { outboxSizes: async () => [{ peer: 'bolt', count: 1, lastId: 1 }], loadOutbox: () => reads.shift()() },
    logger: { warn: () => undefined },
    send: (_, frame) => sent.push(...decodeFrame(frame)),
    delivered: () => undefined,
  });
  await courier.load();
  await clock.settle();
  courier.connected('bolt');
  while (await clock.tick(60_000));
  expect(sent).toContain(line);
});

test('the wait between tries grows only when something was sent again', async () => {
  const clock = new VirtualClock(0);
  const parcel = (id) => ({ id, flowId: 'flow', peer: 'bolt', line: `line ${id}`, key: `key ${id}` });
  const sentAtMs = [];
  const courier = new Courier({
    clock,
    send: (_, frame) => decodeFrame(frame).includes('line 2') && sentAtMs.push(clock.now()),
    delivered: () => undefined,
  });
  courier.dispatch([parcel(1)], []);
  clock.setTimer(1_500, () => {
    courier.dispatch([parcel(2)], []);
    courier.acknowledged('bolt', ['key 1']);
  });
  while (await clock.tick(20_000));
  expect(sentAtMs).toEqual([1_500, 4_000, 8_000, 16_000]);
});
