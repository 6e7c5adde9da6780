import { pathToFileURL } from 'node:url';
import { ed25519 } from '../../src/ledger/keys/ed25519.js';
import { serveRounds } from '../child.js';
import type { Lane } from '../lanes.js';
import { IN_FLIGHT } from '../workload.js';

interface Peer {
  start(options: {
    url: string;
    shape: string;
    count: number;
    ed25519: typeof ed25519;
  }): Promise<{ lanes: Lane[]; stop(): Promise<void> }>;
}

// It lives beside its own dependencies, which the project does not install.
const peer = (await import(pathToFileURL('bench/dbos/exchange.js').href)) as Peer;
const [url = '', shape = ''] = process.argv.slice(2);
const running = await peer.start({ url, shape, count: IN_FLIGHT, ed25519 });
await serveRounds(running.lanes);
await running.stop();
