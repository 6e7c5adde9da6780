import type { StateType } from '../../ledger/states/state.js';
import type { Batch, Storage, StorageOwner } from '../../node/ports/storage.js';
import { sqliteStorage } from '../../storage/sqlite/storage.js';

type Method = (...args: unknown[]) => Promise<unknown>;

const WRITES = ['commit', 'claim', 'putAttachment', 'lockStates', 'unlockStates', 'selectCoins', 'pruneFlows'];

/** A database in memory that remembers its writes, so that it can be made again as it was at any earlier moment. */
export class Disk {
  readonly storage: Storage;
  readonly #journal: { readonly name: string; readonly args: unknown[] }[] = [];
  #opening: [StorageOwner, readonly StateType[]] | undefined;

  constructor() {
    const database = sqliteStorage({ file: ':memory:' });
    const methods = Object.entries(database).map(([name, method]: [string, Method]): [string, Method] => [
      name,
      async (...args) => {
        const result = await method(...args);
        if (name === 'open') this.#opening = args.slice(0, 2) as [StorageOwner, StateType[]];
        if (WRITES.includes(name)) this.#journal.push({ name, args });
        return result;
      },
    ]);
    this.storage = Object.fromEntries(methods) as unknown as Storage;
  }

  get writes(): number {
    return this.#journal.length;
  }

  get batches(): Batch[] {
    return this.#journal.flatMap(({ name, args }) => (name === 'commit' ? (args[0] as Batch) : []));
  }

  /** A copy with only the first so many writes. */
  async copyAfter(writes: number): Promise<Disk> {
    const copy = new Disk();
    if (!this.#opening) return copy;
    await copy.storage.open(...this.#opening);
    for (const { name, args } of this.#journal.slice(0, writes))
      await (Reflect.get(copy.storage, name) as Method)(...args);
    await copy.storage.close();
    return copy;
  }
}
