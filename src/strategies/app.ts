import type { Contract } from '../ledger/states/contract.js';
import type { Flow } from './define-flow.js';
import type { Responder } from './define-responder.js';
import { invalidDefinition } from './definition.js';

/** What an operator installs on a node. */
export interface App {
  readonly contracts: readonly Contract[];
  readonly flows: readonly Flow[];
  readonly responders: readonly Responder[];
}

/** A field that only the right kind of entry has. */
const MARKS = { contracts: 'commands', flows: 'input', responders: 'flow', include: 'responders' } as const;

/**
 * Gathers contracts, flows and responders. Several versions of one flow can be listed side by side. `include` adds
 * all that other apps have; a node installs what several apps include only once.
 *
 * @example
 * export default defineApp({ contracts: [yoContract], flows: [sendYo], responders: [receiveYo] });
 */
export function defineApp(parts: Partial<App> & { readonly include?: readonly App[] }): App {
  for (const [kind, list = []] of Object.entries(parts)) {
    if (!Object.hasOwn(MARKS, kind))
      throw invalidDefinition('An app', `has contracts, flows, responders and include, but no ${kind}`);
    const mark = MARKS[kind as keyof typeof MARKS];
    const wrong = Array.isArray(list) ? list.findIndex((entry: unknown) => !(mark in Object(entry))) : 0;
    if (wrong < 0) continue;
    const entry: unknown = Array.isArray(list) ? list[wrong] : undefined;
    const [place] = Object.entries(MARKS).find(([, each]) => each in Object(entry)) ?? [];
    const remedy = place ? `List it under ${place}` : 'Give a list of what their define function gives';
    throw invalidDefinition(
      `${kind}[${wrong}]`,
      `of the app is not among ${kind === 'include' ? 'apps' : kind}. ${remedy}`,
    );
  }
  const all = [...(parts.include ?? []), parts];
  return Object.freeze({
    contracts: [...new Set(all.flatMap((app) => app.contracts ?? []))],
    flows: [...new Set(all.flatMap((app) => app.flows ?? []))],
    responders: [...new Set(all.flatMap((app) => app.responders ?? []))],
  });
}
