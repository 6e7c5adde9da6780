import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { partySchema, sleep } from '../../src/index.js';
import { chartOf, nodesOf } from '../../src/inspector/chart/index.js';
import { frameAt, keyOf, momentsOf, statusAt } from '../../src/inspector/page/flow/replay.js';
import { draftOf, kindOf, valueOf } from '../../src/inspector/page/forms/draft.js';
import { check } from '../../src/inspector/page/ledger/check.js';
import { encodeTrail } from '../../src/machines/progress/trail.js';
import { jsonSchemaOf } from '../../src/server/flow-input.js';
import { dealNetwork } from '../deals.js';
import { talk } from '../talk.js';

async function notarisedDeal() {
  const { network, flow } = await dealNetwork();
  const parties = ['Acme', 'Bolt', 'Cove'];
  const [first] = await network.run('Acme', flow, [{ parties, text: 'old' }]);
  const node = network.node('Acme');
  const run = await node.start(flow, [{ parties, text: 'new', spend: `${first.id}:0` }]);
  const [tx] = await run.result;
  return { node, flow, run, tx };
}

describe('replay', () => {
  test('every step of a transaction lights a state of its chart, and the end is the stored trail', async () => {
    const { node, flow, run } = await notarisedDeal();
    const { turns, trail } = await node.inspection.history(run.id);
    const states = nodesOf(chartOf(flow.machine));
    const steps = momentsOf(turns).filter(({ entry }) => entry?.kind === 'step' && !entry.path.at(-1).startsWith('#'));
    expect(steps.length).toBeGreaterThan(20);
    for (const moment of steps) {
      const frame = frameAt(turns, moment);
      const lit = states.filter(({ path }) => path && statusAt(frame.trail, path) === 'current');
      expect(lit.map(({ path }) => path.at(-1))).toContain(moment.entry.path.at(-1));
    }
    expect(encodeTrail(frameAt(turns).trail)).toBe(encodeTrail(trail));
  });

  test('a flow whose first turns are gone is replayed from a whole trail, with its timings', async () => {
    let rounds = 0;
    const { network, start } = await talk((steps) =>
      steps.loop(
        'rounds',
        () => rounds++ < 150,
        (loop) => loop.invoke('nap', sleep, () => ({ ms: 2 })),
      ),
    );
    const run = await start();
    await network.advance(400);
    const { turns, trail } = await network.node('Acme').inspection.history(run.id);
    const [first] = momentsOf(turns);
    expect([turns[0].number, first.id]).toEqual([24, '32']);
    expect(statusAt(frameAt(turns, first).trail, ['rounds', 'nap'])).toBe('current');
    const last = frameAt(turns);
    expect(encodeTrail(last.trail)).toBe(encodeTrail(trail));
    const { fromMs, toMs } = last.timings.get(keyOf(['rounds', 'nap']));
    expect(toMs - fromMs).toBe(2);
  });
});

test('a transaction passes the check only with its own content and all its signatures', async () => {
  const { node, tx } = await notarisedDeal();
  const json = tx.toJSON();
  const faultsOf = async (changes, networkId = node.network.id) =>
    (await check(tx.id, { ...json, ...changes }, { networkId, limits: node.limits })).faults.join(' ');
  const [first, second, ...others] = json.signatures;
  expect(await faultsOf({})).toBe('');
  expect(await faultsOf({}, 'elsewhere')).toContain('not valid');
  expect(await faultsOf({ tx: { ...json.tx, salt: 'a'.repeat(64) } })).toContain('another id');
  expect(await faultsOf({ tx: { ...json.tx, commands: [] } })).toContain('needs a command');
  expect(await faultsOf({ signatures: [second, ...others] })).toBe('A command lacks the signature of a signer.');
  expect(await faultsOf({ notarySignature: undefined })).toBe('It lacks the signature of its notary.');
  expect(await faultsOf({ notarySignature: first.signature })).toBe('A signature is not valid.');
});

describe('forms', () => {
  const schema = jsonSchemaOf(
    z.object({
      to: z.array(z.string()),
      note: z.string().default('Yo!'),
      count: z.int().optional(),
      urgent: z.boolean().optional(),
      kind: z.literal('order'),
      agent: partySchema.optional(),
      terms: z.object({ days: z.int().default(30), law: z.string() }).optional(),
      extra: z.record(z.string(), z.number()).optional(),
    }),
  );
  const filled = (changes) => valueOf(schema, true, { ...draftOf(schema, true), ...changes });

  test('each field gets a control that can hold it', () => {
    expect(Object.values(schema.properties).map(kindOf).join(' ')).toBe(
      'list text number choice choice party group json',
    );
  });

  test('what is optional and untouched is left out, but zero, false and a cleared default are sent', () => {
    expect(filled({ to: ['Bolt'] })).toEqual({ to: ['Bolt'], note: 'Yo!', kind: 'order' });
    expect(filled({ note: '', count: '0', urgent: 'false', terms: { law: 'Scots' } })).toMatchObject({
      note: '',
      count: 0,
      urgent: false,
      terms: { days: 30, law: 'Scots' },
    });
  });

  test('a value comes back from the form as it went in', () => {
    const agent = { name: 'O=Acme, L=London, C=GB', key: 'a'.repeat(64) };
    const value = { to: [], note: '7', count: 7, kind: 'order', agent, terms: { days: 1, law: '' }, extra: { a: 1.5 } };
    expect(valueOf(schema, true, draftOf(schema, true, value))).toEqual(value);
  });

  test('text that is not JSON is refused with its path', () => {
    const details = { issues: [{ path: ['extra'], message: expect.stringContaining('not JSON') }] };
    expect(() => filled({ extra: '{a' })).toThrow(expect.objectContaining({ code: 'INPUT_INVALID', details }));
  });
});
