import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, formatProgress, showProgress, sideBySideTxStrategy } from '../../src/index.js';
import { dealNetwork } from '../deals.js';
import { testNetwork } from '../support.js';

const pair = (text = 'deal') => ({ parties: ['Acme', 'Bolt'], text });

async function collect(progress) {
  const events = [];
  for await (const event of progress) events.push(event);
  return events;
}

test('a snapshot shows what is done, current and pending', async () => {
  const { network, flow } = await dealNetwork();
  network.pause();
  const run = await network.node('Acme').start(flow, [pair(), pair()]);
  expect(formatProgress(await run.progress.snapshot())).toBe(`▶ test.deal
  ✓ Initialize
  ✓ Process input
  ✓ Post process input
  ▶ Execute transactions
    ▶ Transaction (1 of 2)
      ✓ Verify and sign the transaction
      ✓ Create sessions
      ✓ Sync identities
      ▶ Gather signatures
        ✓ Propose
        ▶ Await signatures
      · Verify signatures
      · Verify transaction data
      · Finalize
  · Post execute transactions
  · Process output`);
});

test('after a failure it shows what failed and what was skipped', async () => {
  const { network, flow } = await dealNetwork();
  const run = await network.node('Acme').start(flow, [pair('not Bolt')]);
  const events = await collect(run.progress);
  const text = formatProgress(await run.progress.snapshot());
  expect(text).toMatch(/^✗ test.deal[^]*✗ Transaction[^]*✗ Gather signatures[^]*- Finalize[^]*- Process output$/);
  expect(events.at(-1).tree).toEqual(await run.progress.snapshot());
});

test('the stream misses no step, even for one who starts to read after the end', async () => {
  const { network, flow } = await dealNetwork();
  const run = await network.node('Acme').start(flow, [pair(), pair()]);
  await run.result;
  const events = await collect(run.progress);
  const steps = [
    'SIGN_INITIAL_TX',
    'CREATE_SESSIONS',
    'SYNC_IDENTITIES',
    'GATHER_SIGNATURES',
    'VERIFY_SIGNATURES',
    'VERIFY_TRANSACTION_DATA',
    'FINALIZE',
  ];
  expect(events.filter(({ path }) => path.length === 3).map(({ path, status }) => `${path[2]} ${status}`)).toEqual(
    [...steps, ...steps].flatMap((name) => [`${name} current`, `${name} done`]),
  );
  expect(events.filter(({ path }) => path.at(-1) === 'NOTARISE').map(({ status }) => status)).toEqual([
    'skipped',
    'skipped',
  ]);
  expect(events.at(-1)).toMatchObject({ path: [], status: 'done', tree: await run.progress.snapshot() });
});

test.each([undefined, sideBySideTxStrategy()])(
  'after a restart the stream catches up, and ends with the same tree (%#)',
  async (txStrategy) => {
    const treeAfter = async (restarts) => {
      const { network, flow } = await dealNetwork({ flow: { txStrategy } });
      network.pause();
      const { id } = await network.node('Acme').start(flow, [pair(), pair()]);
      for (let count = 0; count < 3; count++) await network.step();
      const run = await (restarts ? await network.restart('Acme') : network.node('Acme')).flows.get(id);
      await network.resume();
      const events = await network.until(collect(run.progress));
      expect(events[0]).toMatchObject({ path: ['INITIALIZE'], status: 'current' });
      expect(events.filter(({ status }) => status === 'failed')).toEqual([]);
      expect(events.at(-1).tree).toEqual(await run.progress.snapshot());
      return events.at(-1).tree;
    };
    expect(await treeAfter(true)).toEqual(await treeAfter(false));
  },
);

test('states that a plain machine passes without waiting are steps too, under their descriptions', async () => {
  const states = Object.fromEntries(
    Array.from({ length: 20 }, (_, n) => [`s${n}`, { description: `Step \u001b${n}`, always: `s${n + 1}` }]),
  );
  const flow = defineFlow({
    name: 'test.quick',
    input: z.null(),
    machine: createMachine({ initial: 's0', states: { ...states, s20: { type: 'final' } } }),
  });
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })] });
  const run = await network.node('Acme').start(flow, null);
  const shown = async (terminal) => {
    let text = '';
    await showProgress(run.progress, { ...terminal, write: (chunk) => (text += chunk) });
    return text;
  };
  expect(await shown({})).toBe(
    `${Object.keys(states)
      .map((_, n) => `  Step \\u001b${n}\n`)
      .join('')}test.quick: done\n`,
  );
  const frames = (await shown({ isTTY: true, rows: 6, columns: 40 })).split('\u001b[5A\u001b[J');
  expect(frames).toHaveLength(41);
  expect(frames[20]).toContain('▶ Step \\u001b10');
  expect(frames.at(-1)).toBe(`${formatProgress(await run.progress.snapshot())}\n`);
});
