import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** The packages in the bundle ask that their licences go wherever it goes. */
function licences(root: string, inputs: readonly string[]): string {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []));
  const texts = [...folders].sort().map((folder) => {
    const files = readdirSync(path.resolve(root, folder)).filter((name) => /^licen[cs]e/i.test(name));
    const name = folder.replace(/^.*node_modules\//, '');
    return [name, ...files.map((file) => readFileSync(path.resolve(root, folder, file), 'utf8'))].join('\n\n');
  });
  return texts.join('\n\n');
}

/** The files of the page by name, built from its source. */
export async function bundlePage(): Promise<Map<string, Uint8Array>> {
  const root = fileURLToPath(new URL('page', import.meta.url));
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    entryPoints: [
      { in: 'main.tsx', out: 'app' },
      { in: 'styles/index.css', out: 'app' },
      { in: 'index.html', out: 'index' },
      { in: 'icon.svg', out: 'icon' },
    ],
    loader: { '.html': 'copy', '.svg': 'copy', '.woff2': 'file' },
    assetNames: 'font',
    outdir: '.',
    allowOverwrite: true,
    write: false,
    metafile: true,
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2023',
    logLevel: 'silent',
  });
  const files = new Map(outputFiles.map((file) => [path.basename(file.path), file.contents]));
  return files.set('licences.txt', Buffer.from(licences(root, Object.keys(metafile.inputs))));
}
