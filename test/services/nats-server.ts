import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

const HOST = '127.0.0.1';

// Debian installs it outside the path of ordinary users.
const binary = ['nats-server', '/usr/sbin/nats-server'].find((name) => spawnSync(name, ['-v']).status === 0);

/** For `describe.skipIf`. Never true in CI, where a missing server must fail. */
export const skipWithoutNats = !binary && !process.env.CI;
if (skipWithoutNats) console.warn('The NATS tests are skipped, because nats-server is not installed.');

async function freePorts(count: number): Promise<number[]> {
  const listeners = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(listeners.map((listener) => once(listener, 'listening')));
  const ports = listeners.map((listener) => (listener.address() as AddressInfo).port);
  await Promise.all(listeners.map((listener) => once(listener.close(), 'close')));
  return ports;
}

/** One `nats-server` process. It keeps its port and its data across restarts. */
export class NatsServer {
  #child: ChildProcess | undefined;
  /** What it has printed since it last started. */
  log = '';

  constructor(
    readonly name: string,
    /** As `host:port`. */
    readonly address: string,
    private readonly configFile: string,
    private readonly storeDirectory: string,
  ) {}

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves once it takes connections. */
  async start(): Promise<void> {
    if (this.#child) return;
    if (!binary) throw new Error('nats-server is not installed. On Debian: apt-get install nats-server');
    const child = spawn(binary, ['-c', this.configFile], { stdio: ['ignore', 'ignore', 'pipe'] });
    const killChild = () => void child.kill('SIGKILL');
    process.once('exit', killChild);
    this.#child = child;
    this.log = '';
    await new Promise<void>((resolve, reject) => {
      child.stderr.on('data', (chunk) => (this.log += chunk).includes('Server is ready') && resolve());
      child.once('close', () => {
        process.off('exit', killChild);
        this.#child = undefined;
        reject(new Error(`nats-server ended:\n${this.log}`));
      });
    });
  }

  /** As a crash would. */
  async kill(): Promise<void> {
    if (!this.#child) return;
    const closed = once(this.#child, 'close');
    this.#child.kill('SIGKILL');
    await closed;
  }

  async restart({ loseData = false } = {}): Promise<void> {
    await this.kill();
    if (loseData) rmSync(this.storeDirectory, { recursive: true, force: true });
    await this.start();
  }
}

export interface Nats {
  readonly servers: NatsServer[];
  /** For the `servers` option of `natsTransport`. */
  readonly addresses: string[];
  /** Kills the servers and removes their data. */
  stop(): Promise<void>;
}

/** Starts a server or a cluster on loopback. `config` is added to each server's configuration, and `limits` to JetStream's. */
export async function startNats({ size = 1, config = '', limits = '', jetstream = true } = {}): Promise<Nats> {
  const directory = mkdtempSync(join(tmpdir(), 'partiture-nats-'));
  const ports = await freePorts(2 * size);
  const routes = ports.slice(size).map((port) => `"nats://${HOST}:${port}"`);
  const servers = ports.slice(0, size).map((port, index) => {
    const name = `n${index}`;
    const [file, store] = [join(directory, `${name}.conf`), join(directory, name)];
    const lines = [
      `server_name: ${name}`,
      `listen: "${HOST}:${port}"`,
      jetstream ? `jetstream { store_dir: "${store}", max_file_store: 64GB, limits { ${limits} } }` : '',
      size > 1 ? `cluster { name: test, listen: "${HOST}:${ports[size + index]}", routes: [${routes.join()}] }` : '',
      config,
    ];
    writeFileSync(file, lines.join('\n'));
    return new NatsServer(name, `${HOST}:${port}`, file, store);
  });
  const stop = async () => {
    await Promise.all(servers.map((server) => server.kill()));
    rmSync(directory, { recursive: true, force: true });
  };
  try {
    await Promise.all(servers.map((server) => server.start()));
    const hasLeader = () => servers.some(({ log }) => /JetStream cluster (new )?metadata leader/.test(log));
    for (const deadline = Date.now() + 40_000; size > 1 && !hasLeader(); await setTimeout(50)) {
      if (Date.now() > deadline) throw new Error(`The cluster elected no leader:\n${servers[0]?.log}`);
    }
  } catch (thrown) {
    await stop();
    throw thrown;
  }
  return { servers, addresses: servers.map(({ address }) => address), stop };
}
