import { mkdirSync, writeFileSync } from 'node:fs';
import { bundlePage } from './bundle.js';

const folder = new URL('../../dist/inspector/page/', import.meta.url);
mkdirSync(folder, { recursive: true });
for (const [name, bytes] of await bundlePage()) writeFileSync(new URL(name, folder), bytes);
