import type { Json } from '../../base/json.js';
import type { StoredActor } from '../../strategies/definition.js';
import { parseWritten } from '../../runtime/checkpoint/reader.js';

/** The variables of one of a flow's machines. */
export interface MachineContext {
  /** The ids of the actors from the flow's own machine down to this one. */
  readonly path: readonly string[];
  readonly context: Json;
}

type Fields = Record<string, unknown>;

/** Stands for a part that lies in a blob, which a flow's history does not have. */
const TOO_LARGE = '(too large to show)';

function joined(tag: 'chunks' | 'pairs' | 'text', chunks: readonly unknown[]): unknown {
  const items = chunks.flat();
  if (tag !== 'pairs') return tag === 'text' ? items.join('') : items;
  if (items.includes(TOO_LARGE)) return TOO_LARGE;
  return Object.fromEntries(items.flatMap((key, at) => (at % 2 === 0 ? [[key, items[at + 1]]] : [])));
}

/** What `CheckpointWriter` wrote as plain JSON. Nothing is brought back to life, so any checkpoint can be shown. */
function plain(value: unknown, parts: Fields): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => plain(item, parts) ?? null);
  const { $: tag, of, json, id, tx } = value as Fields;
  const key = tag === 'mutable' ? of : tag;
  if (typeof key === 'number') return Object.hasOwn(parts, key) ? plain(parts[key], parts) : TOO_LARGE;
  if (tag === 'undefined') return undefined;
  if (tag === 'chunks' || tag === 'pairs' || tag === 'text') return joined(tag, plain(of, parts) as unknown[]);
  if (tag === 'tx') return { id, ...(json as Fields) };
  if (tag === 'signed' || tag === 'resolved') return { tx: plain(tx, parts), ...(json as Fields) };
  if (tag !== undefined && tag !== 'object') return json;
  const fields = Object.entries((tag === 'object' ? of : value) as Fields);
  return Object.fromEntries(fields.map(([key, field]) => [key, plain(field, parts)]));
}

function contextsWithin({ value, context, children = {} }: StoredActor, path: readonly string[]): MachineContext[] {
  if (value === undefined) return [];
  // Compiled steps keep their own bookkeeping under names that start with an underscore.
  const variables = Object.entries(context ?? {}).filter(([name, held]) => !name.startsWith('_') && held !== undefined);
  return [
    { path, context: Object.fromEntries(variables) as Json },
    ...Object.entries(children).flatMap(([id, { snapshot }]) => contextsWithin(snapshot, [...path, id])),
  ];
}

/** Parents before their children. Nothing for a checkpoint that cannot be read. */
export function contextsOf(checkpoint: string): MachineContext[] | undefined {
  try {
    const { value, parts } = parseWritten(checkpoint);
    const { body } = plain(value, parts) as { body: { tree?: { root: StoredActor }; start?: Json } };
    if (body.tree) return contextsWithin(body.tree.root, []);
    return body.start === undefined ? undefined : [{ path: [], context: body.start }];
  } catch {
    return undefined;
  }
}
