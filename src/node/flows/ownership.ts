import { PartitureError } from '../../base/errors.js';

/** Says which of a node's flows this process runs. */
export interface Ownership {
  owns(id: string): boolean;
  /** Gives a function that throws unless the flow has been this process's from now until it is called. */
  guard(id: string): () => void;
}

/** For a process that runs its node alone. */
export const OWNS_ALL: Ownership = Object.freeze({ owns: () => true, guard: () => () => undefined });

/** Nothing of what was asked has been committed, so it can be asked again of the flow's worker. */
export function flowMoved(): PartitureError {
  return new PartitureError('FLOW_MOVED', 'The flow has passed to another worker. Try again.');
}
