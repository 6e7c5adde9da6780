import path from 'node:path';
import { z } from 'zod';
import { amount, defineState, sqliteStorage, type Party } from '../../src/index.js';
import { sha256 } from '../../src/base/platform.js';
import type { Storage } from '../../src/node/ports/storage.js';
import type { StateRow } from '../../src/node/ports/vault-store.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { skipsPostgres, startPostgres } from '../../test/services/postgres-server.js';
import { answer } from '../child.js';
import { median } from '../lanes.js';
import { folder, members, millisecondsOf } from './network.js';

const TIMED = 250;
const LOCKED = [250, 3_000, 30_000];

const [owner, , , , notary] = members.map(({ party }) => party) as [Party, Party, Party, Party, Party];
const Coin = defineState({ name: 'bench.Coin', schema: z.object({}), participants: () => [] });
const penny = amount('0.01', 'GBP');

/** Each selection is another flow's, and none lets go of its coin: as when the payee is down. */
async function measure(database: string, storage: Storage): Promise<object[]> {
  await storage.open({ ...owner, networkId: 'local' }, [Coin]);
  let [issued, taken] = [0, 0];
  const issue = (count: number): Promise<void> => {
    const id = sha256(String((issued += count)));
    const outputs = Array.from({ length: count }, (_, index): StateRow => {
      const state = { ref: `${id}:${index}`, type: Coin.name, data: {}, notary };
      return { state, visibility: 'ours', participants: [], owners: [owner.key], coin: penny };
    });
    const transactions = [{ id, text: '{}', parents: [], inputs: [], outputs, recordedAtMs: issued }];
    return storage.commit({ transactions, flows: [], blobs: [], keys: [], outbox: [], acknowledged: [], facts: [] });
  };
  const select = async (minorUnits: number): Promise<void> => {
    const request = { selection: 0, criteria: { type: Coin.name, tags: [] }, maxCoins: 50_000, countsLocked: true };
    const flowId = `flow ${taken}`;
    taken += minorUnits;
    const { outcome } = await storage.selectCoins({
      ...request,
      flowId,
      amount: { ...penny, minorUnits },
      yields: false,
    });
    if (outcome !== 'selected') throw new Error(`The selection's outcome is ${outcome}.`);
  };
  const rows = [];
  for (const locked of LOCKED) {
    await issue(locked + TIMED - issued);
    while (taken < locked) await select(Math.min(100, locked - taken));
    const times = [];
    for (let count = 0; count < TIMED; count++) times.push(await millisecondsOf(() => select(1)));
    rows.push({ database, locked, selectionMs: median(times) });
  }
  await storage.close();
  return rows;
}

const rows = await measure('SQLite', sqliteStorage({ file: path.join(folder, 'coins.db') }));
if (!skipsPostgres()) {
  const server = await startPostgres();
  try {
    rows.push(...(await measure('PostgreSQL', postgresStorage({ url: server.url, schema: 'coins' }))));
  } finally {
    await server.stop();
  }
}
await answer(rows);
