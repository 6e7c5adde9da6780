import { afterAll, expect, it } from 'vitest';
import { createMachine } from 'xstate';
import { chartOf, chartToMermaid } from '../../src/inspector/chart/index.js';
import { compiledYo, partiture, Processes } from './processes.js';

const processes = new Processes();
afterAll(() => processes.endAll());

const diagram = (...args: string[]) => processes.spawn(['diagram', '--app', compiledYo, ...args]).ended;

it('prints a flow as Mermaid, with its strategy and protocols within it', async () => {
  const { code, stdout } = await diagram('yo.send');
  const depthOf = (label: string) => new RegExp(`^( +)state "${label}`, 'm').exec(stdout)?.[1].length;
  expect([code, stdout.split('\n')[0]]).toEqual([0, 'stateDiagram-v2']);
  expect(['Execute transactions', 'Transaction', 'Try', 'Finalize', 'Notarise'].map(depthOf)).toEqual([2, 4, 6, 8, 10]);
});

it('prints a responder as SVG', async () => {
  const { stdout } = await diagram('yo.send.responder', '--format', 'svg');
  expect(stdout).toMatch(/^<svg xmlns=[^]*>Check types<[^]*<\/svg>\n$/);
});

it('lists the names that there are, and refuses another format', async () => {
  expect(await diagram('yo.sned')).toMatchObject({ code: 1, stderr: expect.stringContaining('It has: yo.send, ') });
  expect((await partiture('diagram', 'yo.send', '--format', 'png')).code).toBe(2);
});

it("keeps a machine's text from being read as Mermaid or as markup", () => {
  const machine = createMachine({
    initial: 'a',
    states: { a: { description: '"<b>"; direction LR\n%%', on: { 'GO:now': 'b' } }, b: { type: 'final' } },
  });
  const text = chartToMermaid(chartOf(machine));
  expect(text).toContain('state "#34;#60;b#62;#34;#59; direction#32;LR #37;#37;" as ');
  expect(text).toMatch(/\[\*\] --> (\w+)\n +\1 --> \w+: GO#58;now\n/);
});
