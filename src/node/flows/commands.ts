import { PartitureError, quote } from '../../base/errors.js';
import { HoldError } from '../../machines/hold.js';
import { reviveFrozen } from '../../runtime/checkpoint/reader.js';
import type { Engine } from './engine.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import { hasEnded, LiveFlow } from '../../runtime/live-flow.js';
import { SETTLE_FLOW } from '../../runtime/registry.js';

/** How often a start is tried while commits fail. */
const ATTEMPTS = 6;

/** What a caller can do to a flow. It is data, since the flow may be with another worker. */
export type Command =
  | { readonly op: 'retry' | 'hold' }
  | { readonly op: 'kill'; readonly force?: boolean }
  | { readonly op: 'send'; readonly event: { type: string } };

export function flowNotFound(id: string): PartitureError {
  return new PartitureError(
    'FLOW_NOT_FOUND',
    `This node has no flow ${quote(id)}. It may have ended too long ago to be kept.`,
  );
}

function kill(flow: LiveFlow, force: boolean | undefined): void {
  if (flow.name === SETTLE_FLOW.name && force !== true) {
    const message =
      'This flow sees through a transaction that other parties may have recorded. If it is killed, their vaults and ' +
      'this one can differ for good, and its inputs are unlocked though they may be spent. Let it finish, or force the kill.';
    throw new PartitureError('FORCE_REQUIRED', message);
  }
  flow.fail(new PartitureError('FLOW_KILLED', 'The flow was killed.'), 'killed');
}

function apply(flow: LiveFlow, command: Command): boolean {
  if (command.op === 'send') {
    flow.wake();
    flow.accept(command.event);
  } else if (command.op === 'kill') kill(flow, command.force);
  else if (command.op === 'retry' && flow.status === 'held') flow.release();
  else if (command.op === 'hold' && flow.status === 'running')
    flow.hold(new HoldError('An operator has held the flow. Retry it, or kill it.', { code: 'HELD_BY_OPERATOR' }));
  else return false;
  return true;
}

/** Says whether the command changed the flow, once the change is durable. */
export async function perform(engine: Engine, id: string, command: Command): Promise<boolean> {
  return engine.with(id, async (found) => {
    if (!found) throw flowNotFound(id);
    if (command.op === 'send' && found instanceof LiveFlow && found.quarantine)
      return found.quarantine.over.then(() => perform(engine, id, command));
    if (!(found instanceof LiveFlow) || hasEnded(found) || !apply(found, command)) return false;
    await found.host.durable();
    return true;
  });
}

/** Makes a caller's start durable. `input` is as a checkpoint holds it. Unless `isFresh`, the flow may exist already. */
export async function launch(engine: Engine, beginning: Beginning, input: string, isFresh: boolean): Promise<void> {
  const begin = (): Promise<void> => {
    if (engine.draining)
      throw new PartitureError('NODE_DRAINING', 'The node is draining, and starts no flow until it resumes.');
    const start = { input: reviveFrozen(input, engine.shared.environment) };
    const flow = engine.create(beginning, { body: { start } });
    engine.activate(flow);
    return flow.host.durable();
  };
  for (let attempt = 1; ; attempt++) {
    try {
      if (attempt === 1 && isFresh) return await begin();
      // The commit that failed may have succeeded.
      if (attempt > 1) await engine.committer.flushed();
      return await engine.with(beginning.id, (found) => (found ? undefined : begin()));
    } catch (thrown) {
      if (attempt === ATTEMPTS || engine.stopped || engine.draining) throw thrown;
    }
  }
}
