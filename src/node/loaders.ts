import DataLoader from 'dataloader';

/** Joins the calls that are made before the next microtask into one call of `load`, which answers in the same order. */
export function createLoader<Item, Result>(
  load: (items: readonly Item[]) => Promise<readonly Result[]>,
): (item: Item) => Promise<Result> {
  // DataLoader would turn what a batch function throws at once into a TypeError, and lose its code.
  const loader = new DataLoader<Item, Result>(async (items) => load(items), {
    cache: false,
    // The default waits for `process.nextTick`, whose order against the injected clock no seed decides.
    batchScheduleFn: (dispatch) => void Promise.resolve().then(dispatch),
  });
  return (item) => loader.load(item);
}

/** Joins look-ups by key into one call of `load`, which gives the rows that exist, in any order. */
export function createRowLoader<Row>(
  load: (keys: readonly string[]) => Promise<readonly Row[]>,
  keyOf: (row: Row) => string,
): (key: string) => Promise<Row | undefined> {
  return createLoader(async (keys) => {
    const rows = new Map((await load([...new Set(keys)])).map((row) => [keyOf(row), row]));
    return keys.map((key) => rows.get(key));
  });
}
