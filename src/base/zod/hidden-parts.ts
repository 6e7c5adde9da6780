import type { z } from 'zod';
import { sha256 } from '../platform.js';

/** Gives a text that differs if a function's code does. */
export type CodeReader = (work: unknown) => string;

/** JSON Schema has no word for these, and takes them for any value. */
const NOT_JSON = ['bigint', 'date', 'map', 'set', 'symbol', 'undefined', 'void', 'nan', 'custom', 'catch'];

/** What one zod schema does that its JSON Schema does not show, each as a word and perhaps a hash. */
export function hiddenParts(
  schema: z.core.$ZodTypes,
  readCode: CodeReader,
  describe: (inner: z.core.$ZodType) => unknown,
): string[] {
  const { def } = schema._zod;
  const hashed = (word: string, text: string): string => `${word} #${sha256(text).slice(0, 8)}`;
  const checks = [def, ...(def.checks ?? []).map((check) => check._zod.def)] as { fn?: unknown; tx?: unknown }[];
  const parts = checks.flatMap(({ fn, tx }) => {
    // A format has a function too, which is zod's own.
    if (fn && !('format' in def)) return hashed('refine', readCode(fn));
    return tx ? hashed('overwrite', readCode(tx)) : [];
  });
  for (const { _zod: check } of def.checks ?? []) {
    if (check.def.check !== 'custom') continue;
    // zod hides the function of a superRefine in a closure.
    if (!('fn' in check.def)) parts.push('refine');
    else if ('format' in def) parts.push(hashed('refine', readCode(check.def.fn)));
  }
  if (NOT_JSON.includes(def.type)) parts.push(def.type);
  if (def.type === 'default' || def.type === 'prefault') parts.push('default');
  if (def.type === 'pipe') {
    const stages = ([def.in, def.out] as z.core.$ZodTypes[]).map(({ _zod: { def: stage } }) => stage);
    const { transform } = ([def, ...stages] as { transform?: unknown }[]).find((stage) => stage.transform) ?? {};
    if (transform) parts.push(hashed('transform', readCode(transform)));
    if (stages.every(({ type }) => type !== 'transform'))
      parts.push(hashed('pipe', JSON.stringify(describe(def.out)) ?? ''));
  }
  return parts;
}
