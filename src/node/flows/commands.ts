import { PartitureError, quote } from '../../base/errors.js';
import { HoldError } from '../../machines/hold.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import { reviveFrozen } from '../../runtime/checkpoint/reader.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import { isDuty } from '../../runtime/registry.js';
import { hasEnded } from '../../runtime/rows.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import type { RunState } from '../run-state.js';
import type { Admission } from './admission.js';
import type { FlowCache } from './flow-cache.js';

/** How often a start is tried while commits fail. */
const ATTEMPTS = 6;

/** What a caller can do to a flow. It is data, since the flow may be with another worker. */
export type Command =
  | { readonly op: 'retry' | 'hold' }
  | { readonly op: 'kill'; readonly force?: boolean }
  | { readonly op: 'forget'; readonly peer: string; readonly epoch: string }
  | { readonly op: 'send'; readonly event: { type: string } };

/** Brings what a caller asks to the process that runs the flow. */
export interface Dispatcher {
  /** Gives the id that a caller's new flow is to have, made from a fresh one. An id decides where its flow runs. */
  place(freshId: string, clientId: string | undefined): string;
  /** Makes a start durable, and gives the id of the flow: another's, if that has the same client id. */
  start(beginning: Beginning, input: string): Promise<string>;
  /** Says whether the command changed the flow, once the change is durable. */
  command(id: string, command: Command): Promise<boolean>;
}

interface CommandsOptions {
  readonly environment: Environment;
  readonly state: RunState;
  readonly flows: Pick<FlowCache, 'create' | 'with'>;
  readonly admission: Pick<Admission, 'admit'>;
  readonly commits: Pick<CommitLoop, 'flushed'>;
}

export function flowNotFound(id: string): PartitureError {
  return new PartitureError(
    'FLOW_NOT_FOUND',
    `This node has no flow ${quote(id)}. It may have ended too long ago to be kept.`,
  );
}

function kill(flow: LiveFlow, force: boolean | undefined): void {
  if (isDuty(flow.name) && force !== true) {
    const message =
      'This flow sees a transaction through, or delivers it. If it is killed, vaults can differ for good, and ' +
      'inputs that it has locked are freed though they may be spent. Let it finish, or force the kill.';
    throw new PartitureError('FORCE_REQUIRED', message);
  }
  flow.fail(new PartitureError('FLOW_KILLED', 'The flow was killed.'), 'killed');
}

function apply(flow: LiveFlow, command: Command): boolean {
  if (command.op === 'send') {
    flow.wake();
    flow.accept(command.event);
  } else if (command.op === 'kill') kill(flow, command.force);
  else if (command.op === 'forget') flow.forgottenBy(command.peer, command.epoch);
  else if (command.op === 'retry' && flow.status === 'held') flow.release();
  else if (command.op === 'hold' && flow.status === 'running')
    flow.hold(new HoldError('An operator has held the flow. Retry it, or kill it.', { code: 'HELD_BY_OPERATOR' }));
  else return false;
  return true;
}

/** Carries out callers' starts and commands on the flows of this process. */
export class Commands {
  readonly #options: CommandsOptions;

  constructor(options: CommandsOptions) {
    this.#options = options;
  }

  /** Says whether the command changed the flow, once the change is durable. */
  async perform(id: string, command: Command): Promise<boolean> {
    return this.#options.flows.with(id, async (found) => {
      if (!found) throw flowNotFound(id);
      if (!(found instanceof LiveFlow)) return false;
      if (command.op === 'send' && found.quarantine.isActive)
        return found.quarantine.ended().then(() => this.perform(id, command));
      if (hasEnded(found) || !apply(found, command)) return false;
      await found.durable();
      return true;
    });
  }

  /** Makes a caller's start durable. `input` is as a checkpoint holds it. Unless `isFresh`, the flow may exist already. */
  async launch(beginning: Beginning, input: string, isFresh: boolean): Promise<void> {
    const { state, flows, commits } = this.#options;
    for (let attempt = 1; ; attempt++) {
      try {
        if (attempt === 1 && isFresh) return await this.#begin(beginning, input);
        // The commit that failed may have succeeded.
        if (attempt > 1) await commits.flushed();
        return await flows.with(beginning.id, (found) => (found ? undefined : this.#begin(beginning, input)));
      } catch (thrown) {
        if (attempt === ATTEMPTS || state.isStopped || state.isDraining) throw thrown;
      }
    }
  }

  #begin(beginning: Beginning, input: string): Promise<void> {
    const { environment, state, flows, admission } = this.#options;
    if (state.isDraining)
      throw new PartitureError('NODE_DRAINING', 'The node is draining, and starts no flow until it resumes.');
    const flow = flows.create(beginning, {
      body: { start: { input: reviveFrozen(input, environment) } },
      deadlines: { atMs: beginning.deadlineAtMs },
    });
    admission.admit(flow);
    return flow.durable();
  }
}

/** The dispatcher of a process that has all of its node's flows. */
export function localDispatcher(commands: Commands): Dispatcher {
  return {
    place: (freshId) => freshId,
    start: (beginning, input) => commands.launch(beginning, input, true).then(() => beginning.id),
    command: (id, command) => commands.perform(id, command),
  };
}
