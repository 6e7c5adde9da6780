import { isReadableAs } from '../../ledger/states/state-versions.js';
import { versionOf, type StateAndRef, type StateType } from '../../ledger/states/state.js';
import { HoldError } from '../hold.js';

/** States come in their newest shape. Code that asks with an earlier type must not find a field missing, and go on. */
export function requireReadableAs(type: StateType | string, state: StateAndRef): void {
  if (typeof type === 'string' || isReadableAs(type, state)) return;
  const fault = `The ${type.name} ${state.ref} has the shape of version ${versionOf(state)}, which version ${versionOf(type)} does not describe.`;
  throw new HoldError(`${fault} Ask with the newest state type.`, { code: 'VERSION_TOO_OLD' });
}
