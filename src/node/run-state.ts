import { PartitureError } from '../base/errors.js';

/** The modes of a node that its parts must heed. Only the drain and the node's own stop change them. */
export interface RunState {
  readonly isStopped: boolean;
  /** No flow starts, for a caller, a peer or a scheduled state. */
  readonly isDraining: boolean;
  /** For an operator's command to a stopped node: flows are loaded and written, but none runs. */
  readonly isOffline: boolean;
}

export function nodeStopped(): PartitureError {
  return new PartitureError(
    'NODE_STOPPED',
    'The node has stopped. Its flows go on when it is started again; find them by id.',
  );
}
