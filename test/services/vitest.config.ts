import { defineConfig } from 'vitest/config';
import base, { LONG_TESTS } from '../../vitest.config.js';

// One file at a time: these tests start whole clusters, whose elections fail on a starved machine.
export default defineConfig((environment) => ({
  resolve: base(environment).resolve,
  test: {
    include: ['test/services/**/*.test.ts', ...LONG_TESTS],
    fileParallelism: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
}));
