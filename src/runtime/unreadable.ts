import { HoldError } from '../machines/hold.js';
import { emptyTrail, encodeTrail } from '../machines/progress/trail.js';
import type { FlowRow } from '../node/ports/flow-store.js';
import type { Shared } from './host.js';
import { hasEnded, LiveFlow, type Taken } from './live-flow.js';

/** Stands in for a flow whose checkpoint cannot be read. It is held, and its checkpoint and trail are kept as they are. */
export class UnreadableFlow extends LiveFlow {
  readonly #kept: Pick<FlowRow, 'checkpoint' | 'trail'>;

  constructor(shared: Shared, row: FlowRow, reason: string, onTouch: (flow: LiveFlow) => void) {
    const checkpoint = { flow: row.name, version: row.version, body: { start: { input: undefined } } };
    const summary = { ...row, status: 'running', error: undefined, trail: encodeTrail(emptyTrail()) } as const;
    super(shared, summary, { checkpoint }, onTouch);
    this.#kept = { checkpoint: row.checkpoint, trail: row.trail };
    const message = `The checkpoint cannot be read. ${reason} Restore it and retry the flow, or kill the flow.`;
    this.hold(new HoldError(message, { code: 'CHECKPOINT_UNREADABLE' }));
  }

  /** Left unacknowledged, a message comes again, and can be taken once the checkpoint has been mended. */
  override deliver(): boolean {
    return false;
  }

  override take(): Taken | undefined {
    const taken = super.take();
    return !taken || hasEnded(this) ? taken : { ...taken, row: { ...taken.row, ...this.#kept } };
  }
}
