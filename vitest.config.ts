import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = fileURLToPath(new URL('./src', import.meta.url));

/** These need no server, but would take `npm test` past four minutes, so they run with the service tests. */
export const LONG_TESTS = ['test/testing/model/built-in.test.ts', 'test/node/commit/every-commit.test.ts'];

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^partiture-ts$/, replacement: `${source}/index.ts` },
      { find: /^partiture-ts\/(.*)$/, replacement: `${source}/$1/index.ts` },
    ],
  },
  // The source keeps no module-level state, so test files can share the loaded modules.
  test: {
    ...(mode === 'browser' || mode === 'package'
      ? { include: [`test/${mode}/**/*.test.ts`], fileParallelism: false }
      : {
          include: ['test/**/*.test.ts'],
          exclude: ['test/services/**', 'test/browser/**', 'test/package/**', ...LONG_TESTS],
        }),
    isolate: false,
    maxWorkers: '100%',
    // These only end a test that hangs, so they leave room for a slow machine.
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
}));
