import { createRequire } from 'node:module';
import { defineConfig } from 'vitest/config';
import base from '../../../vitest.config.js';

// `.ci/xstate` installs a release of XState in this folder. These tests run in one process, where an alias reaches.
const { resolve } = createRequire(`${process.env.XSTATE_FROM}/`);

export default defineConfig((environment) => {
  const { resolve: own, test } = base(environment);
  const other = ['xstate', 'xstate/graph'].map((name) => ({
    find: new RegExp(`^${name}$`),
    replacement: resolve(name),
  }));
  const folders = ['runtime', 'machines', 'strategies', 'testing/model'].map((name) => `test/${name}/**/*.test.ts`);
  const files = ['formats/releases', 'client/flow-actor', 'node/history/inspect-option'].map(
    (name) => `test/${name}.test.ts`,
  );
  return {
    resolve: { alias: [...other, ...own.alias] },
    test: { ...test, include: [...folders, ...files], exclude: [] },
  };
});
