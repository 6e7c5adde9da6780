// Measures run on plain JavaScript, as an installed package does: a loader's hooks would slow them down.
import { readdirSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const sourcesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts') && !file.includes('node_modules'))
    .map((file) => `${folder}/${file}`);

const SERVICES = ['consortium', 'nats-server', 'postgres-proxy', 'postgres-server'].map(
  (name) => `test/services/${name}.ts`,
);

rmSync('build/bench', { recursive: true, force: true });
await build({
  entryPoints: [...sourcesIn('src'), ...sourcesIn('bench'), ...SERVICES, 'test/formats/commit-build.ts'],
  outdir: 'build/bench',
  outbase: '.',
  format: 'esm',
  target: 'es2023',
  logLevel: 'error',
});
