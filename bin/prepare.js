import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import process from 'node:process';
import { URL } from 'node:url';

// npm also runs `prepare` whenever it links to this folder: at each `npx partiture` in a checkout, where a build would
// only be a wait, and for a project that `partiture init` made from an installed copy, which has no source.
const hasSource = existsSync(new URL('../src', import.meta.url));
if (hasSource && process.env.npm_command !== 'exec') {
  process.exitCode = spawnSync('npm run --silent build', { shell: true, stdio: ['ignore', 2, 2] }).status ?? 1;
}
