import type { Contract } from '../ledger/contract.js';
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
const MARKS = { contracts: 'commands', flows: 'input', responders: 'flow' } as const;

/**
 * Gathers contracts, flows and responders. Several versions of one flow can be listed side by side.
 *
 * @example
 * export default defineApp({ contracts: [yoContract], flows: [sendYo], responders: [receiveYo] });
 */
export function defineApp(parts: Partial<App>): App {
  for (const [kind, list = []] of Object.entries(parts)) {
    if (!Object.hasOwn(MARKS, kind))
      throw invalidDefinition('An app', `has contracts, flows and responders, but no ${kind}`);
    const mark = MARKS[kind as keyof App];
    const wrong = Array.isArray(list) ? list.findIndex((entry: unknown) => !(mark in Object(entry))) : 0;
    if (wrong >= 0)
      throw invalidDefinition(
        `${kind}[${wrong}]`,
        `of the app is not among ${kind}. List what their define function gives`,
      );
  }
  const { contracts = [], flows = [], responders = [] } = parts;
  return Object.freeze({ contracts, flows, responders });
}
