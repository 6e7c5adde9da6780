import { PartitureError } from '../base/errors.js';
import type { Batch, Storage } from '../node/ports/storage.js';

/**
 * What becomes of a commit. `fail`: the database refuses it. `lose-answer`: it is durable, but the node is told that it
 * failed. `crash-before` and `crash-after`: the process dies just before or just after it is durable.
 */
export type CommitFate = 'fail' | 'lose-answer' | 'crash-before' | 'crash-after';

function unavailable(): PartitureError {
  return new PartitureError('STORAGE_UNAVAILABLE', 'The test made the database fail.');
}

/** One process's hold on a database. Once it is dead, nothing reaches the database through it. */
export function mortalStorage(
  storage: Storage,
  life: { readonly dead: boolean; fateOf(batch: Batch): CommitFate | undefined; crash(): void },
): Storage {
  const commit = async (batch: Batch): Promise<void> => {
    const fate = life.fateOf(batch);
    if (fate !== 'fail' && fate !== 'crash-before') await storage.commit(batch);
    if (fate?.startsWith('crash')) life.crash();
    if (fate) throw unavailable();
  };
  return new Proxy(storage, {
    get: (target, name: keyof Storage) => {
      if (typeof target[name] !== 'function') return undefined;
      return (...args: never[]) => {
        if (life.dead && name !== 'close') return Promise.reject(unavailable());
        const method = (name === 'commit' ? commit : Reflect.get(target, name)) as (...args: never[]) => unknown;
        return method.apply(target, args);
      };
    },
  });
}
