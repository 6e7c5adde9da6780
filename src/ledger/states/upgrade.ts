import { PartitureError } from '../../base/errors.js';
import { checkDefinitionName } from '../../base/schema.js';
import type { StateType } from './state.js';

/** How states of an earlier contract become states of a later one. */
export interface Upgrade<From = unknown, To = unknown> {
  /** Stored in each transaction that applies it, so neither it nor what `convert` gives can ever change. */
  readonly name: string;
  readonly from: StateType<From>;
  readonly to: StateType<To>;
  /** Must be pure and synchronous: every node works it out for itself. It throws for a state that cannot be upgraded. */
  convert(data: NoInfer<From>): NoInfer<To>;
}

/**
 * Declares an upgrade. List it under `upgrades` in the contract of its `to` state.
 *
 * @example
 * defineUpgrade({ name: 'notes.addTags', from: Note, to: TaggedNote, convert: (note) => ({ ...note, tags: [] }) });
 */
export function defineUpgrade<From, To>(upgrade: Upgrade<From, To>): Upgrade<From, To> {
  const { name, from, to } = upgrade;
  checkDefinitionName('contract upgrade', name);
  const hasTypes = typeof from?.name === 'string' && typeof to?.name === 'string' && from.name !== to.name;
  if (hasTypes && typeof upgrade.convert === 'function') return Object.freeze({ ...upgrade });
  const message = `The upgrade ${name} needs two different state types as from and to, and a function as convert.`;
  throw new PartitureError('DEFINITION_INVALID', message);
}
