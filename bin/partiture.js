#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { URL } from 'node:url';

const built = new URL('../dist/cli/main.js', import.meta.url);

// A checkout that has not been built runs from its source.
if (existsSync(built)) await import(built.href);
else {
  (await import('tsx/esm/api')).register();
  await import('../src/cli/main.ts');
}
