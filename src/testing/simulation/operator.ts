import { NetworkMap } from '../../ledger/network/network-map.js';
import type { FlowRun } from '../../node/callers/flow-run.js';
import type { FlowRow } from '../../node/ports/flow-store.js';
import type { Batch } from '../../node/ports/storage.js';
import { isBuiltIn } from '../../runtime/registry.js';
import type { VirtualClock } from '../virtual-clock.js';
import { diceFor, type Dice } from './dice.js';
import type { Member } from './member.js';
import type { SafetyChecker } from './safety-checker.js';
import { isOutage } from './scene.js';

interface World {
  readonly seed: number;
  readonly clock: VirtualClock;
  readonly checker: SafetyChecker;
  readonly isOver: boolean;
  map: NetworkMap;
}

/** How long operators wait for a party before they take each further step to do without it. */
const PATIENCE_MS = 15 * 60_000;

/** Plays the nodes' operators, who do only what the manual tells them to. */
export class Operator {
  readonly #dice: Dice;
  readonly #attended = new Set<string>();

  constructor(
    private readonly world: World,
    private readonly members: readonly Member[],
    private readonly onFailure: (thrown: unknown) => void,
  ) {
    this.#dice = diceFor(world.seed, 'operator');
  }

  /** No flow causes the simulator's crashes or lies, so one that is held for them is retried. One from a backup may go either way. */
  committed(member: Member, { flows }: Batch): void {
    for (const { id, status, error = '' } of flows) {
      const isAfterLies = error.includes('"DELIVERY_STUCK"') && this.world.checker.liars.size > 0;
      if (status !== 'held' || !(isAfterLies || /"(CRASH_LOOP|FLOW_RESTORED)"/.test(error))) continue;
      const kills = error.includes('"FLOW_RESTORED"') && this.#dice.chance(0.5);
      this.#attend(
        member,
        id,
        ({ status }) => status === 'held',
        (run) => (kills ? run.kill() : run.retry()),
      ).catch(this.onFailure);
    }
  }

  /** Has a node reconcile in the midst of the faults, in some runs. */
  async reconcileSometimes(): Promise<void> {
    while (this.#dice.chance(0.4)) {
      await this.world.clock.sleep(this.#dice.int(1, this.#dice.pick([300, 10_000])));
      await this.#dice.pick(this.members).node?.reconcile().catch(unlessOutage);
    }
  }

  /** Goes on without the parties that never return, then takes them off the map, then kills the flows that wait for them. */
  async doWithoutTheGone(): Promise<void> {
    const { world } = this;
    const gone = this.members.filter(({ isGone }) => isGone).map(({ party }) => party);
    const present = this.members.filter(({ isGone }) => !isGone);
    if (gone.length === 0) return;
    await world.clock.sleep(PATIENCE_MS);
    for (const member of present) {
      const node = await member.up();
      if (node.isRecovering) await node.recovery.goOnWithout(...gone.map(({ name }) => name));
    }
    await world.clock.sleep(PATIENCE_MS);
    world.map = new NetworkMap({
      id: world.map.id,
      members: world.map.members.filter(({ party }) => !gone.some(({ key }) => key === party.key)),
    });
    for (const member of present) (await member.up()).setNetwork(world.map);
    await world.clock.sleep(PATIENCE_MS);
    await this.#killAll(
      ({ name, origin, peers }) =>
        (!isBuiltIn(name) || origin === 'peer') && gone.some((party) => peers.includes(party.name)),
    );
  }

  /** When two parties lose their data, the proof that one accepted a transaction can go with the other's. */
  async acceptUnproven(): Promise<void> {
    const losers = this.members.filter(({ losses }) => losses > 0);
    if (losers.length < 2 || this.world.checker.liars.size > 0) return;
    for (const member of losers.filter(({ isGone }) => !isGone))
      await (await member.up()).reconcile({ acceptUnproven: true });
  }

  /** Gives up on the spenders that no peer has. */
  giveUpSearches(): Promise<void> {
    return this.#killAll(isHeldSearch);
  }

  async #killAll(test: (flow: FlowRow) => boolean): Promise<void> {
    for (const member of this.members.filter(({ isGone }) => !isGone)) {
      const { flows, unfinished } = this.world.checker.of(member.party.key);
      const victims = [...flows.values()].filter((flow) => unfinished.has(flow.id) && test(flow));
      for (const { id } of victims) await (await (await member.up()).flows.get(id)).kill();
    }
  }

  /** Acts on a flow for as long as it needs that, since an outage can swallow a command. */
  async #attend(
    member: Member,
    id: string,
    isDue: (flow: FlowRow) => boolean,
    act: (run: FlowRun) => unknown,
  ): Promise<void> {
    const { clock, checker } = this.world;
    const name = member.name + id;
    if (this.#attended.has(name)) return;
    this.#attended.add(name);
    for (;;) {
      await clock.sleep(1_000);
      const flow = checker.of(member.party.key).flows.get(id);
      if (this.world.isOver || member.isGone || !flow || !isDue(flow)) break;
      await member.node?.flows.get(id).then(act).catch(unlessOutage);
    }
    this.#attended.delete(name);
  }
}

export function isHeldSearch({ status, error }: FlowRow): boolean {
  return status === 'held' && error?.includes('"SPENDER_UNKNOWN"') === true;
}

function unlessOutage(thrown: unknown): void {
  if (!isOutage(thrown)) throw thrown;
}
