import { readFileSync, writeFileSync } from 'node:fs';
import { PAGE, redrawn } from './page.js';

writeFileSync(PAGE, await redrawn(readFileSync(PAGE, 'utf8')));
