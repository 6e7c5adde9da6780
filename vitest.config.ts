import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = fileURLToPath(new URL('./src', import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^partiture-ts$/, replacement: `${source}/index.ts` },
      { find: /^partiture-ts\/(.*)$/, replacement: `${source}/$1/index.ts` },
    ],
  },
  // The source keeps no module-level state, so test files can share the loaded modules.
  test: { include: ['test/**/*.test.ts'], isolate: false, testTimeout: 60_000, hookTimeout: 60_000 },
});
