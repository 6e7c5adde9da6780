import type { VaultUpdate } from '../../machines/vault.js';
import type { Criteria } from '../ports/vault-store.js';
import { checkAnchor, cursorAt, foreignCursor, loadEpoch, placeOf, staleCursor } from './cursors.js';
import { DEFAULT_PAGE_SIZE, OLDEST_FIRST, vaultStatesOf } from './reading.js';
import type { VaultEnvironment } from './reading.js';
import type { StateType } from '../../ledger/states/state.js';

const VERSIONS_PER_READ = 200;

/** A version of the vault and, while its states are being paged, the last of them that was given. */
const PLACE = /^(\d{1,15})(?:-(.+))?$/;

/** Every page is read as of one version, so what is recorded meanwhile belongs to the changes that follow. */
async function* snapshot<Data>(
  environment: VaultEnvironment,
  type: StateType | string,
  criteria: Criteria,
  epoch: string,
  version: number,
  after: string | undefined,
): AsyncGenerator<VaultUpdate<Data>> {
  const { storage } = environment;
  do {
    const rows = await storage.queryStates(criteria, { ...OLDEST_FIRST, limit: DEFAULT_PAGE_SIZE + 1, after, version });
    const added = await vaultStatesOf<Data>(environment, type, rows.slice(0, DEFAULT_PAGE_SIZE));
    after = rows.length > added.length ? added.at(-1)?.ref : undefined;
    yield { added, removed: [], synced: !after, cursor: cursorAt(after ? `${version}-${after}` : version, epoch) };
  } while (after);
}

async function* updates<Data>(
  environment: VaultEnvironment,
  type: StateType | string,
  criteria: Criteria,
  cursor: string | undefined,
  stopped: AbortSignal,
): AsyncGenerator<VaultUpdate<Data>, undefined> {
  const { storage } = environment;
  await environment.settled();
  const epoch = await loadEpoch(storage);
  let version = await storage.vaultVersion();
  const [, from, after] = (cursor !== undefined && PLACE.exec(placeOf(cursor, epoch))) || [];
  if (cursor !== undefined) {
    if (from === undefined || Number(from) > version) throw foreignCursor();
    await checkAnchor(storage, criteria.type, after);
    version = Number(from);
  }
  if (cursor === undefined || after !== undefined)
    yield* snapshot<Data>(environment, type, criteria, epoch, version, after);

  let wake = (): void => undefined;
  const unsubscribe = environment.onRecorded(() => wake());
  stopped.addEventListener('abort', () => wake());
  try {
    while (!stopped.aborted) {
      // Armed before the read, so that a commit which the read just misses still ends the wait.
      const recorded = new Promise<void>((resolve) => (wake = resolve));
      await environment.settled();
      const [latest, latestEpoch] = await Promise.all([storage.vaultVersion(), loadEpoch(storage)]);
      if (latestEpoch !== epoch) throw staleCursor();
      const upTo = Math.min(latest, version + VERSIONS_PER_READ);
      if (upTo === version) await recorded;
      else {
        for (const change of await storage.vaultChanges(criteria, { after: version, upTo })) {
          const added = await vaultStatesOf<Data>(environment, type, change.added);
          const removed = await vaultStatesOf<Data>(environment, type, change.removed);
          yield { added, removed, synced: true, cursor: cursorAt(change.version, epoch) };
        }
        version = upTo;
      }
    }
  } finally {
    unsubscribe();
  }
}

/** Unlike a bare generator, it can be ended while it waits for an update, as a server must when its client leaves. */
export function track<Data>(
  environment: VaultEnvironment,
  type: StateType | string,
  criteria: Criteria,
  cursor: string | undefined,
): AsyncIterableIterator<VaultUpdate<Data>> {
  const stop = new AbortController();
  const generator = updates<Data>(environment, type, criteria, cursor, stop.signal);
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    next: () => generator.next(),
    return() {
      stop.abort();
      return generator.return(undefined);
    },
  };
}
