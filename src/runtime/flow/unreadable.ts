import { HoldError } from '../../machines/hold.js';
import { emptyTrail, encodeTrail } from '../../machines/progress/trail.js';
import type { NodeResources } from '../environment.js';
import { LiveFlow } from '../live-flow.js';
import { hasEnded, type FlowRow } from '../rows.js';
import type { Turn } from '../turn.js';

function damaged(reason: string): HoldError {
  const message = `The checkpoint cannot be read. ${reason} Restore it and retry the flow, or kill the flow.`;
  return new HoldError(message, { code: 'CHECKPOINT_UNREADABLE' });
}

/** Stands in for a flow whose checkpoint cannot be read. It is held, and its checkpoint and trail are kept as they are. */
export class UnreadableFlow extends LiveFlow {
  readonly #kept: Pick<FlowRow, 'checkpoint' | 'trail'>;

  constructor(resources: NodeResources, row: FlowRow, reason: string | HoldError, onTouch: (flow: LiveFlow) => void) {
    const checkpoint = { flow: row.name, version: row.version, body: { start: { input: undefined } } };
    const summary = { ...row, status: 'running', error: undefined, trail: encodeTrail(emptyTrail()) } as const;
    super(resources, summary, { checkpoint }, onTouch);
    this.#kept = { checkpoint: row.checkpoint, trail: row.trail };
    this.hold(typeof reason === 'string' ? damaged(reason) : reason);
  }

  override hasSession(): boolean {
    return true;
  }

  /** Left unacknowledged, a message comes again, and can be taken once the checkpoint has been mended. */
  override deliver(): boolean {
    return false;
  }

  override takeTurn(): Turn | undefined {
    const turn = super.takeTurn();
    if (!turn || hasEnded(this)) return turn;
    return { ...turn, commit: { ...turn.commit, flow: { ...turn.commit.flow, ...this.#kept } } };
  }
}
