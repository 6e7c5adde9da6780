import { messageOf, PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { HoldError, isStorageFault } from '../../machines/hold.js';
import { loadCheckpoint, type Checkpoint } from '../checkpoint/checkpoint.js';
import type { NodeResources } from '../environment.js';
import { LiveFlow } from '../live-flow.js';
import type { FlowRow } from '../rows.js';
import { UnreadableFlow } from './unreadable.js';
import type { Wait } from '../../machines/host.js';
import { isBuiltIn } from '../registry.js';

/**
 * A flow in an old copy of the database may have gone on since, and paid, so none of an app's runs by itself. A responder
 * that only waits for its peer, and has changed nothing, ends with its session. Any other is held.
 */
function takeUpFromOldCopy(flow: LiveFlow, { inFlight, ledgerChanged }: Checkpoint, epoch: string): void {
  const waits = JSON.parse(flow.summary.waits ?? '[]') as Wait[];
  const onlyWaits = waits.length > 0 && waits.every((wait) => wait.for === 'message');
  flow.startSessionsAnew(epoch);
  if (isBuiltIn(flow.name)) return;
  if (flow.summary.origin === 'peer' && onlyWaits && !inFlight && !ledgerChanged) {
    const message = 'The responder comes from an old copy of the database, and its session has ended with the loss.';
    return flow.fail(new PartitureError('SESSION_FORGOTTEN', message));
  }
  const message =
    'The flow comes from an old copy of the database, and may have gone on before the rest was lost. Once the node has ' +
    'recovered, see whether the vault shows its work. Kill it if so, and otherwise retry it.';
  flow.hold(new HoldError(message, { code: 'FLOW_RESTORED' }));
}

/** Brings a stored flow that has not ended into memory. It rejects only if the database fails. */
export async function loadFlow(
  resources: NodeResources,
  row: FlowRow,
  onTouch: (flow: LiveFlow) => void,
): Promise<LiveFlow> {
  try {
    const stored = await loadCheckpoint(row, resources.environment);
    if (stored.misfit) return new UnreadableFlow(resources, row, stored.misfit, onTouch);
    const flow = new LiveFlow(resources, merged(row, { checkpoint: undefined }), stored, onTouch);
    const { epoch } = resources.environment.loss;
    if (epoch !== undefined && stored.checkpoint.epoch !== epoch) takeUpFromOldCopy(flow, stored.checkpoint, epoch);
    return flow;
  } catch (thrown) {
    if (isStorageFault(thrown)) throw thrown;
    return new UnreadableFlow(resources, row, messageOf(thrown), onTouch);
  }
}
