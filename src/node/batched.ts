/** Joins the calls that are made before the next microtask into one call of `load`, which answers in the same order. */
export function batched<Item, Result>(
  load: (items: readonly Item[]) => Promise<readonly Result[]>,
): (items: readonly Item[]) => Promise<Result[]> {
  let open: { items: Item[]; results: Promise<readonly Result[]> } | undefined;
  return (items) => {
    if (!open) {
      const all: Item[] = [];
      const results = Promise.resolve().then(() => {
        open = undefined;
        return load(all);
      });
      open = { items: all, results };
    }
    const start = open.items.length;
    for (const item of items) open.items.push(item);
    return open.results.then((results) => results.slice(start, start + items.length));
  };
}

/** The same for a look-up by key, which gives those that exist in any order. */
export function batchedByKey<Row>(
  load: (keys: readonly string[]) => Promise<readonly Row[]>,
  keyOf: (row: Row) => string,
): (keys: readonly string[]) => Promise<(Row | undefined)[]> {
  return batched(async (keys) => {
    const rows = new Map((await load([...new Set(keys)])).map((row) => [keyOf(row), row]));
    return keys.map((key) => rows.get(key));
  });
}
