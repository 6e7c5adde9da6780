import type { Wait } from '../../machines/host.js';
import type { Batch } from '../../node/ports/storage.js';
import { hasTransitionFor, offer, waitsFor } from '../events.js';
import type { VirtualClock } from '../virtual-clock.js';
import { diceFor, type Dice } from './dice.js';
import type { Member } from './member.js';
import type { SafetyChecker } from './safety-checker.js';
import { isOutage } from './scene.js';
import type { Workload } from './workload.js';

interface World {
  readonly seed: number;
  readonly workload: Workload;
  readonly clock: VirtualClock;
  readonly checker: SafetyChecker;
}

/** Within one exchange, past a resend, and past a flow's leaving memory. */
const DELAYS_MS = [100, 3_000, 12_000];

/** Plays the people whom flows wait for, with the workload's example events. */
export class Answers {
  readonly #dice: Dice;
  /** The ids of the flows that someone is about to answer. */
  readonly #attended = new Set<string>();

  constructor(
    private readonly world: World,
    private readonly onFailure: (thrown: unknown) => void,
  ) {
    this.#dice = diceFor(world.seed, 'events');
  }

  committed(member: Member, { flows }: Batch): void {
    if (!this.world.workload.events?.length) return;
    for (const { id, status } of flows)
      if (status === 'running' && !this.#attended.has(id)) this.#attend(member, id).catch(this.onFailure);
  }

  /** Goes on for as long as an example fits the flow, since an outage can swallow an event and a guard can refuse one. */
  async #attend(member: Member, id: string): Promise<void> {
    const { clock, checker, workload } = this.world;
    const { events = [] } = workload;
    this.#attended.add(id);
    for (;;) {
      await clock.sleep(this.#dice.int(1, this.#dice.pick(DELAYS_MS)));
      const node = await member.up().catch(() => undefined);
      const flow = checker.of(member.party.key).flows.get(id);
      if (!node || flow?.status !== 'running') break;
      const waits = JSON.parse(flow.waits ?? '[]') as Wait[];
      const fitting = events.filter(({ type }) => waitsFor(waits, type) || hasTransitionFor(node, flow, type));
      if (fitting.length === 0) break;
      await offer(node, id, this.#dice.pick(fitting)).catch((thrown: unknown) => {
        if (!isOutage(thrown)) throw thrown;
      });
    }
    this.#attended.delete(id);
  }
}
