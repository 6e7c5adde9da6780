import fs from 'node:fs';
import { fileOf } from '../../../src/local/network.js';
import { connectTo } from '../../../src/storage/sqlite/driver.js';

/** What can happen to the database of a party of a test network that keeps its files in `dir`. */
export function disksOf(network, dir: string) {
  const file = (name) => fileOf(dir, network.party(name));
  const whileStopped = async (name, work) => {
    await network.node(name).stop();
    work();
    await network.restart(name);
  };
  return {
    backUp: (name) => whileStopped(name, () => fs.copyFileSync(file(name), `${file(name)}.old`)),
    restore: (name) => whileStopped(name, () => fs.copyFileSync(`${file(name)}.old`, file(name))),
    lose: (name) => whileStopped(name, () => fs.rmSync(file(name))),
    /** Puts the backup back together with a mark that does not tell. */
    restoreUnnoticed: (name) =>
      whileStopped(name, () => {
        fs.copyFileSync(`${file(name)}.old`, file(name));
        fs.rmSync(`${file(name)}.mark`);
      }),
    edit: (name, sql) =>
      whileStopped(name, () => {
        const database = connectTo(file(name));
        database.exec(sql);
        database.close();
      }),
  };
}

/** Makes a database look as the first release left it, once it has been migrated. */
export const AS_FIRST_RELEASE = `DELETE FROM shares; DELETE FROM share_buckets;
  INSERT INTO facts SELECT 'sharesToInfer', '0 ' || max(position) FROM transactions`;

export function outcomesOf(reports) {
  return Object.fromEntries(reports.map(({ peer, outcome }) => [/O=(\w+)/.exec(peer)[1], outcome]));
}

/** The types of the messages that were sent while some work ran. */
export async function typesDuring(network, work) {
  const before = network.messages.length;
  await work();
  return network.messages.slice(before).flatMap(({ payload }) => payload?.type ?? []);
}
