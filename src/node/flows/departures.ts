import { messageOf, PartitureError } from '../../base/errors.js';
import { MAP_CHANGED } from '../../machines/protocols/deliver.js';
import { DELIVER_FLOW } from '../../machines/protocols/recipients.js';
import { owedByPeer } from '../callers/deliveries.js';
import type { Environment } from '../environment.js';
import type { FlowSummary } from '../ports/flow-store.js';
import type { RunState } from '../run-state.js';
import type { Commands } from './commands.js';
import type { Ownership } from './ownership.js';

const PAGE = 256;
const RETRY_MS = 5_000;

interface DeparturesOptions {
  readonly environment: Pick<Environment, 'storage' | 'network' | 'clock' | 'logger'>;
  readonly state: RunState;
  readonly ownership: Ownership;
  readonly commands: Pick<Commands, 'perform'>;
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
      const filter = { name: DELIVER_FLOW.name, status: ['running', 'held'], peer } as const;
      for (let page: FlowSummary[] | undefined; !page || page.length === PAGE;) {
        page = await storage.listFlows(filter, { limit: PAGE, after: page?.at(-1) });
        await Promise.all(page.filter(({ id }) => ownership.owns(id)).map((row) => this.#wake(row)));
      }
    }
  }

  async #wake({ id, status }: FlowSummary): Promise<void> {
    try {
      await this.options.commands.perform(id, status === 'held' ? { op: 'retry' } : { op: 'send', event: MAP_CHANGED });
    } catch (thrown) {
      // Its peer is still a member, or it has yet to send anything, and will look at the map then.
      if (!(thrown instanceof PartitureError) || thrown.code !== 'FLOW_NOT_WAITING') throw thrown;
    }
  }
}
