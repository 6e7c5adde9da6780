import { execFile, execSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';

export const root = path.resolve(import.meta.dirname, '../..');

export function readJson(...parts: string[]) {
  return JSON.parse(fs.readFileSync(path.join(...parts), 'utf8'));
}

export function write(dir: string, file: string, content: string | object): void {
  fs.mkdirSync(path.dirname(path.join(dir, file)), { recursive: true });
  fs.writeFileSync(path.join(dir, file), typeof content === 'string' ? content : JSON.stringify(content));
}

const SQLITE = path.join(root, 'node_modules/better-sqlite3');
const SQLITE_VERSION: string = readJson(SQLITE, 'package.json').version;

const PASSED_DOWN = /^npm_config_(better_sqlite3|.*prefix$|globalconfig|node_gyp|user_agent|npm_version)/;

/** A folder outside the checkout, where commands find nothing of it but the package that is made there. */
export class Workshop {
  readonly dir = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), 'partiture-package-')));
  readonly #repository = path.join(this.dir, 'repository');
  readonly #prebuilds = path.join(this.dir, 'prebuilds');
  #env: NodeJS.ProcessEnv = {
    ...Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_)|NODE_(ENV|PATH)$|VITEST|GIT_)/.test(name)),
    ),
    PATH: process.env
      .PATH!.split(path.delimiter)
      .filter((folder) => !folder.endsWith('node_modules/.bin'))
      .join(path.delimiter),
    npm_config_prefer_offline: 'true',
    npm_config_better_sqlite3_local_prebuilds: this.#prebuilds,
  };

  /**
   * From now on, commands find the Node.js and npm in `bin`, and git with what it calls, but no compiler, Python or make. npm's settings are
   * those of the machine, without any that the checkout's npm has passed down.
   */
  useOnly(bin: string): void {
    const tools = fs.mkdtempSync(path.join(this.dir, 'tools-'));
    const link = (file: string) => fs.symlinkSync(file, path.join(tools, path.basename(file)));
    for (const name of ['node', 'npm', 'npx']) link(path.join(bin, name));
    for (const name of ['sh', 'git', 'sed', 'basename', 'uname'])
      link(execSync(`command -v ${name}`, { encoding: 'utf8' }).trim());
    const inherited = Object.entries(this.#env).filter(([name]) => !PASSED_DOWN.test(name));
    this.#env = { ...Object.fromEntries(inherited), PATH: tools };
  }

  /** Rejects, with the output, unless the command succeeds. */
  async run(cwd: string, command: string, ...args: string[]): Promise<{ stdout: string; stderr: string }> {
    return promisify(execFile)(command, args, { cwd, env: this.#env, maxBuffer: 2 ** 26 }).catch((failure) => {
      throw new Error(`${failure.message}\n${failure.stdout}`);
    });
  }

  partiture(cwd: string, ...args: string[]) {
    return this.run(cwd, 'npx', '--no', '--', 'partiture', ...args);
  }

  /** Starts the command, and gives the first line that it prints as JSON. It runs until the test ends. */
  async serve(cwd: string, ...args: string[]) {
    const child = spawn(path.join(cwd, 'node_modules/.bin/partiture'), args, { cwd, env: this.#env });
    let stderr = '';
    child.stderr.on('data', (text) => (stderr += text));
    const ended = once(child, 'close');
    const stop = async () => (child.kill(), await ended, stderr);
    onTestFinished(async () => void (await stop()));
    const [line] = await Promise.race([
      once(createInterface(child.stdout), 'line'),
      ended.then(() => Promise.reject(new Error(`It ended: ${stderr}`))),
    ]);
    return { said: JSON.parse(line), stop };
  }

  /** Commits the checkout's files, as they are now, to a new repository. Gives its URL, and the tarball that it packs. */
  async publish(): Promise<{ git: string; tarball: string }> {
    const { stdout } = await this.run(root, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
    for (const file of stdout.split('\0').filter((name) => name && fs.existsSync(path.join(root, name))))
      fs.cpSync(path.join(root, file), path.join(this.#repository, file));
    const git = (...args: string[]) => this.run(this.#repository, 'git', ...args);
    await git('init');
    await git('add', '.');
    await git('-c', 'user.name=Test', '-c', 'user.email=test@example.invalid', 'commit', '--no-gpg-sign', '-m', 'Test');

    fs.symlinkSync(path.join(root, 'node_modules'), path.join(this.#repository, 'node_modules'));
    write(this.#repository, 'dist/left-over.js', '');
    const packed = await this.run(this.#repository, 'npm', 'pack', '--json', '--pack-destination', this.dir);
    fs.rmSync(path.join(this.#repository, 'node_modules'));

    // Install scripts run as they do for a user. That of better-sqlite3 finds this in place of a download or a compile.
    const { platform, arch, versions } = process;
    const prebuild = `better-sqlite3-v${SQLITE_VERSION}-node-v${versions.modules}-${platform}-${arch}.tar.gz`;
    const binary = 'build/Release/better_sqlite3.node';
    fs.mkdirSync(this.#prebuilds);
    if (fs.existsSync(path.join(SQLITE, binary)))
      await this.run(SQLITE, 'tar', '-czf', path.join(this.#prebuilds, prebuild), binary);

    const tarball = path.join(this.dir, JSON.parse(packed.stdout)[0].filename);
    return { git: `git+${pathToFileURL(this.#repository)}`, tarball };
  }

  /** `npm install` in a project, which is made if it is new. Only better-sqlite3 is held to the checkout's version. */
  async install(name: string, ...args: string[]): Promise<string> {
    const dir = path.join(this.dir, name);
    const manifest = fs.existsSync(dir) ? readJson(dir, 'package.json') : { private: true, type: 'module' };
    write(dir, 'package.json', { ...manifest, overrides: { 'better-sqlite3': SQLITE_VERSION } });
    await this.run(dir, 'npm', 'install', ...args);
    return dir;
  }

  remove(): void {
    fs.rmSync(this.dir, { recursive: true, force: true });
  }
}
