import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = fileURLToPath(new URL('./src', import.meta.url));

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^partiture-ts$/, replacement: `${source}/index.ts` },
      { find: /^partiture-ts\/(.*)$/, replacement: `${source}/$1/index.ts` },
    ],
  },
  // The source keeps no module-level state, so test files can share the loaded modules.
  test: {
    ...(mode === 'browser'
      ? { include: ['test/browser/**/*.test.ts'], fileParallelism: false }
      : { include: ['test/**/*.test.ts'], exclude: ['test/services/**', 'test/browser/**'] }),
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}));
