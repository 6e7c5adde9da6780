import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { PAGE, redrawn } from './page.js';

test('the manual shows the charts as the code has them', async () => {
  const page = readFileSync(PAGE, 'utf8');
  expect(page.match(/^stateDiagram-v2$/gm)).toHaveLength(13);
  expect(page, 'Run: npx tsx test/charts/main.ts').toBe(await redrawn(page));
});
