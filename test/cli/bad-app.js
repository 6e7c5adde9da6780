import process from 'node:process';
import { setTimeout } from 'node:timers/promises';
import { defineApp, defineFlow, sleep } from 'partiture-ts';
import { z } from 'zod';

const flow = (name, steps) => defineFlow({ name: `bad.${name}`, input: z.object({}), startableRemotely: true, steps });

export default defineApp({
  flows: [
    flow('fine', (steps) => steps.output(() => 'fine')),
    flow('sloppy', (steps) => steps.step('forget', () => void Promise.reject(new Error('The audit service is down.')))),
    flow('careless', (steps) => steps.step('forget', () => void globalThis.setTimeout(() => JSON.parse('{')))),
    flow('slow', (steps) => steps.step('call', () => setTimeout(3_600_000))),
    flow('endless', (steps) =>
      steps.loop(
        'again',
        () => true,
        (loop) => loop.step('look', async () => undefined),
      ),
    ),
    flow('fatal', (steps) => steps.invoke('nap', sleep, () => ({ ms: 300 })).step('die', () => process.exit(9))),
  ],
});
