import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import process from 'node:process';
import { URL } from 'node:url';

// npm also runs `prepare` whenever it links to or packs this folder: at each `npx partiture` in a checkout, where a build would
// only be a wait, and when `partiture init` packs an installed copy, which has no source.
const hasSource = existsSync(new URL('../src', import.meta.url));
if (hasSource && process.env.npm_command !== 'exec') {
  // What was compiled from a file that has since gone must not be packed.
  rmSync(new URL('../dist', import.meta.url), { recursive: true, force: true });
  process.exitCode = spawnSync('npm run --silent build', { shell: true, stdio: ['ignore', 2, 2] }).status ?? 1;
}
