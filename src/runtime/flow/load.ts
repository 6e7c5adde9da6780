import { messageOf } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { isStorageFault } from '../../machines/hold.js';
import { loadCheckpoint } from '../checkpoint/checkpoint.js';
import type { NodeResources } from '../environment.js';
import { LiveFlow } from '../live-flow.js';
import type { FlowRow } from '../rows.js';
import { UnreadableFlow } from './unreadable.js';

/** Brings a stored flow that has not ended into memory. It rejects only if the database fails. */
export async function loadFlow(
  resources: NodeResources,
  row: FlowRow,
  onTouch: (flow: LiveFlow) => void,
): Promise<LiveFlow> {
  try {
    const stored = await loadCheckpoint(row, resources.environment);
    return new LiveFlow(resources, merged(row, { checkpoint: undefined }), stored, onTouch);
  } catch (thrown) {
    if (isStorageFault(thrown)) throw thrown;
    return new UnreadableFlow(resources, row, messageOf(thrown), onTouch);
  }
}
