import { PartitureError } from '../../base/errors.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Identity, Party } from '../../ledger/keys/party.js';
import { isStorageFault } from '../../machines/hold.js';
import { createNode, type Node } from '../../node/node.js';
import type { Claim, Verdict } from '../../node/ports/ledger-store.js';
import type { Logger } from '../../node/ports/logger.js';
import type { Batch, Storage } from '../../node/ports/storage.js';
import type { Transport } from '../../node/ports/transport.js';
import { prepareRecovery } from '../../node/healing/prepare-recovery.js';
import { Disk } from './disk.js';
import { seededRandom } from '../seeded-random.js';
import type { VirtualClock } from '../virtual-clock.js';
import { diceFor, type Dice } from './dice.js';
import { isLoss, type Fault, type FaultKind } from './faults.js';
import type { Workload } from './workload.js';
import type { Random } from '../../base/platform.js';

/** The run, as one of its members sees it. */
export interface World {
  readonly seed: number;
  readonly workload: Workload;
  readonly map: NetworkMap;
  readonly clock: VirtualClock;
  transport(): Transport;
  logger(member: Member): Logger;
  /** The fault that begins at the member's next commit. */
  nextFault(member: Member): Fault | undefined;
  committed(member: Member, batch: Batch): void;
  /** The member's database now holds only these commits. */
  rolledBack(member: Member, batches: readonly Batch[]): void;
  claimed(claims: readonly Claim[], verdicts: readonly Verdict[]): void;
}

/** One process of a node, from its start to its crash. */
class Life {
  dead = false;
  downMs = 100;
  #end: (() => void) | undefined;
  readonly over = new Promise<void>((resolve) => (this.#end = resolve));

  crash(downMs: number): void {
    Object.assign(this, { dead: true, downMs });
    this.#end?.();
  }
}

/** The code with which a call to a party fails that will never return. */
export const GONE = 'PARTY_GONE';

function unavailable(): PartitureError {
  return new PartitureError('STORAGE_UNAVAILABLE', 'The simulation made the database fail.');
}

/** One party's machine: a real node on a database and a clock that go wrong, started again whenever it crashes. */
export class Member {
  readonly party: Party;
  node: Node | undefined;
  /** How often it has lost data. */
  losses = 0;
  /** Whether it has stopped, and will never return. */
  isGone = false;
  #disk = new Disk();
  /** How many of the workload's upgrades it has had. */
  #upgrades = 0;
  /** A loss that takes effect before the next start. */
  #loss: Fault | undefined;
  readonly #world: World;
  readonly #lasting = new Map<FaultKind, Fault & { untilMs: number; dice: Dice }>();
  readonly #waiting: ((node: Node | Promise<Node>) => void)[] = [];
  #life = new Life();
  #retired = false;
  #steadyFromMs = Infinity;

  constructor(
    readonly name: string,
    readonly identity: Identity,
    world: World,
  ) {
    this.party = identity.party;
    this.#world = world;
  }

  /** Without the faults. */
  get database(): Storage {
    return this.#disk.storage;
  }

  get isNotary(): boolean {
    return this.#world.map.isNotary(this.party);
  }

  get canUpgrade(): boolean {
    return this.#upgrades < (this.#world.workload.upgrades?.length ?? 0);
  }

  get #settings(): Workload {
    const { workload } = this.#world;
    const apps = workload.upgrades?.[this.#upgrades - 1];
    return { ...workload, ...workload.settingsOf?.(this.party), ...(apps && { apps }) };
  }

  /** The fault of this kind that lasts now, with its own dice. */
  suffers(kind: FaultKind): (Fault & { dice: Dice }) | undefined {
    const fault = this.#lasting.get(kind);
    return fault && fault.untilMs > this.#world.clock.now() ? fault : undefined;
  }

  heal(): void {
    this.#lasting.clear();
    this.#steadyFromMs = this.#world.clock.now() + 5_000;
    if (!this.canUpgrade) return;
    this.#upgrades = this.#world.workload.upgrades?.length ?? 0;
    if (!this.#life.dead) this.#life.crash(1_000);
  }

  up(): Promise<Node> {
    if (this.isGone) return Promise.reject(new PartitureError(GONE, `${this.name} has left for good.`));
    return this.node && !this.#life.dead ? Promise.resolve(this.node) : new Promise((use) => this.#waiting.push(use));
  }

  /** Runs the node, as a supervisor would, until `retire`. */
  async live(): Promise<void> {
    const { seed, clock } = this.#world;
    const random = seededRandom(`${seed}/node/${this.name}`);
    const isSteady = (): boolean => clock.now() > this.#steadyFromMs;
    while (!this.#retired) {
      if (this.#loss) await this.#lose(this.#loss, random);
      const life = (this.#life = new Life());
      const transport = this.#world.transport();
      const node = await createNode({
        // Each loss costs three times as many derived keys, and a run makes few.
        keyGap: 64,
        ...this.#settings,
        identity: this.identity,
        network: this.#world.map,
        storage: this.#storage(life),
        transport: { ...transport, send: (to, frame) => void (life.dead || transport.send(to, frame)) },
        clock: {
          now: () => clock.now() + (this.suffers('skew')?.byMs ?? 0) + (this.suffers('clock-step')?.byMs ?? 0),
          get neverSteps() {
            return isSteady();
          },
          setTimer: (delayMs, callback) => clock.setTimer(delayMs, callback),
          defer: (callback) => clock.defer(callback),
        },
        random,
        logger: this.#world.logger(this),
      }).catch((thrown: Error) => (isStorageFault(thrown) ? undefined : Promise.reject(thrown)));
      if (node) {
        this.node = node;
        if (!life.dead) for (const use of this.#waiting.splice(0)) use(node);
        await life.over;
        this.node = undefined;
        await node.stop();
      }
      life.dead = true;
      if (!this.#retired) await clock.sleep(life.downMs);
    }
  }

  retire(): void {
    this.#retired = true;
    this.#life.crash(0);
  }

  /** Does what an operator does with a disk that has failed: puts a backup or nothing in its place, and has the node recover. */
  async #lose({ kind, commit }: Fault, random: Random): Promise<void> {
    const { seed, map, clock } = this.#world;
    const kept = kind === 'old-copy' ? diceFor(seed, kind, this.name, commit).int(0, this.#disk.writes) : 0;
    this.#loss = undefined;
    this.#disk = await this.#disk.copyAfter(kept);
    this.#world.rolledBack(this, this.#disk.batches);
    const { apps } = this.#settings;
    await prepareRecovery({ party: this.party, networkId: map.id, storage: this.database, apps, clock, random });
  }

  #strike(life: Life, loss: Fault): void {
    this.losses++;
    life.crash(loss.forMs ?? 0);
    if (loss.kind !== 'never-returns') return void (this.#loss = loss);
    this.isGone = this.#retired = true;
    for (const use of this.#waiting.splice(0)) use(this.up());
  }

  #storage(life: Life): Storage {
    const { database } = this;
    const special: Partial<Storage> = {
      commit: (batch) => this.#commit(life, batch),
      claim: (claims) =>
        this.#call(life, async () => {
          const verdicts = await database.claim(claims);
          this.#world.claimed(claims, verdicts);
          return verdicts;
        }),
    };
    const faulty = Object.entries(database).map(
      ([name, method]: [string, (...args: unknown[]) => Promise<unknown>]) => [
        name,
        name === 'open' || name === 'close' ? method : (...args: unknown[]) => this.#call(life, () => method(...args)),
      ],
    );
    return { ...(Object.fromEntries(faulty) as Storage), ...special };
  }

  /** A slow call is slow both ways, so that calls overtake each other and a read can be stale when it arrives. */
  async #call<Result>(life: Life, work: () => Promise<Result>): Promise<Result> {
    const { clock } = this.#world;
    const slow = this.suffers('slow-storage')?.dice;
    const failing = this.suffers('failing-storage')?.dice;
    const failure = failing?.chance(0.25) ? failing.pick(['before', 'after']) : undefined;
    const lagMs = (dice: Dice): number => dice.int(1, dice.pick([5, 40, 40, 400]));
    if (slow) await clock.sleep(lagMs(slow));
    if (life.dead || failure === 'before') throw unavailable();
    const result = await work();
    if (slow) await clock.sleep(lagMs(slow));
    if (life.dead || failure === 'after') throw unavailable();
    return result;
  }

  #commit(life: Life, batch: Batch): Promise<void> {
    const { seed, clock } = this.#world;
    const fault = life.dead ? undefined : this.#world.nextFault(this);
    const { kind, forMs = 0 } = fault ?? {};
    if (fault) {
      const dice = diceFor(seed, fault.kind, fault.party, fault.commit);
      this.#lasting.set(fault.kind, { ...fault, untilMs: clock.now() + forMs, dice });
    }
    return this.#call(life, async () => {
      if (fault && isLoss(fault.kind)) return this.#strike(life, fault);
      if (kind === 'crash-before') return life.crash(forMs);
      if (kind === 'failed-commit') throw unavailable();
      await this.database.commit(batch);
      this.#world.committed(this, batch);
      if (kind === 'upgrade' && this.canUpgrade) this.#upgrades++;
      if (kind === 'crash-after' || kind === 'upgrade') life.crash(forMs);
      if (kind === 'unconfirmed-commit') throw unavailable();
    });
  }
}
