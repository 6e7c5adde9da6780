import path from 'node:path';
import { sqliteStorage, type Party } from '../../src/index.js';
import { localMembers, startMembers } from '../../src/local/network.js';
import type { Storage } from '../../src/node/ports/storage.js';
import { MemoryNetwork } from '../../src/transport/memory.js';
import { serveRounds } from '../child.js';
import { app, IN_FLIGHT, loanLanes } from '../workload.js';

const [place = ''] = process.argv.slice(2);
const postgres = place.startsWith('postgres:') ? await import('../../src/storage/postgres/storage.js') : undefined;

function storageOf({ name }: Party): Storage {
  const schema = name.replace(/\W+/g, '_').toLowerCase();
  return postgres?.postgresStorage({ url: place, schema }) ?? sqliteStorage({ file: path.join(place, `${schema}.db`) });
}

const wires = new MemoryNetwork();
const members = localMembers({ parties: ['Acme', 'Bolt'] }, new Uint8Array(32));
const network = await startMembers(members, { apps: [app] }, (party) => ({
  storage: storageOf(party),
  transport: wires.transport(),
}));
await serveRounds(await loanLanes(network.node('Acme'), IN_FLIGHT));
await network.stop();
