import { messageOf } from '../../base/errors.js';
import { DELIVER_FLOW } from '../../machines/protocols/recipients.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import { owedByPeer } from '../callers/deliveries.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import type { RunState } from '../run-state.js';
import { forEachFlow } from './each-flow.js';
import type { FlowCache } from './flow-cache.js';
import type { Ownership } from './ownership.js';

const RETRY_MS = 5_000;

interface DeparturesOptions {
  readonly environment: Pick<Environment, 'storage' | 'network' | 'clock' | 'logger'>;
  readonly state: RunState;
  readonly ownership: Ownership;
  readonly flows: Pick<FlowCache, 'with'>;
  readonly commits: Pick<CommitLoop, 'flushed'>;
}

/** Wakes the deliveries whose peers have left the network, so that they end. While they wait, they have no timer. */
export class Departures {
  #cancelRetry: (() => void) | undefined;

  constructor(private readonly options: DeparturesOptions) {}

  /** To be called when the map changes, and when this process takes up flows that may have missed a change. */
  look(): void {
    const { environment, state } = this.options;
    this.stop();
    this.#wakeAll().catch((thrown) => {
      if (state.isStopped) return;
      environment.logger.warn({ cause: messageOf(thrown) }, 'Deliveries to former members could not be ended yet.');
      this.stop();
      this.#cancelRetry = environment.clock.setTimer(RETRY_MS, () => this.look());
    });
  }

  stop(): void {
    this.#cancelRetry?.();
  }

  async #wakeAll(): Promise<void> {
    const { environment, ownership } = this.options;
    const { storage, network } = environment;
    const present = new Set(network.members.map(({ party }) => party.name));
    // A name may have passed to a member with another key.
    for (const { party } of network.formerMembers) present.delete(party.name);
    for (const peer of owedByPeer(await storage.countUnfinished()).keys()) {
      if (present.has(peer)) continue;
      await forEachFlow(storage, { name: DELIVER_FLOW.name, status: ['running', 'held'], peer }, async ({ id }) => {
        if (ownership.owns(id)) await this.#wake(id);
      });
    }
  }

  async #wake(id: string): Promise<void> {
    const { flows, commits } = this.options;
    await flows.with(id, (flow) => flow instanceof LiveFlow && (flow.status === 'held' ? flow.release() : flow.wake()));
    const failure = await commits.flushed();
    if (failure) throw failure;
  }
}
