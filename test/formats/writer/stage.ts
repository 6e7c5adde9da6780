import { createNode, MemoryNetwork, PartitureError, type FlowRun, type NodeOptions } from '../../../src/index.js';
import { LedgerAccess } from '../../../src/runtime/access/ledger-access.js';
import { Keyring } from '../../../src/node/ledger/keyring.js';
import { environmentOf } from '../../../src/node/options.js';
import type { FlowRow } from '../../../src/node/ports/flow-store.js';
import type { Storage } from '../../../src/node/ports/storage.js';
import { mortalStorage } from '../../../src/testing/mortal-storage.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';
import type { Packet } from '../../../src/transport/memory.js';
import { flowsOf, START_MS, stopAll, type Nodes } from '../finish.js';
import type { Folder } from '../folders.js';
import { storedWaits } from '../waits.js';

/** What the takes so far have left in the databases. */
export interface Collection {
  readonly waits: Set<string>;
  /** The ids of their flows, which a later take must not move on. */
  readonly flows: Set<string>;
}

/** Enough for a commit to come between a call and its answer, as it can with PostgreSQL. */
const LATENCY_TICKS = 3;

const SILENT = { info: () => undefined, warn: () => undefined, error: () => undefined };

async function latency(clock: VirtualClock): Promise<void> {
  for (let tick = 0; tick < LATENCY_TICKS; tick++) await new Promise<void>((resolve) => clock.defer(resolve));
}

/** What a flow gets at once only if the node has it in a cache. */
const CACHED = [
  [LedgerAccess.prototype, 'states'],
  [LedgerAccess.prototype, 'verify'],
  [Keyring.prototype, 'owners'],
] as const;

/** Makes every cache of the process as slow as a miss, until the returned function is called. */
function missCaches(clock: VirtualClock): () => void {
  const undo = CACHED.map(([prototype, name]) => {
    const method = Reflect.get(prototype, name);
    Reflect.set(prototype, name, function (this: object, ...args: unknown[]) {
      return latency(clock).then(() => Reflect.apply(method, this, args));
    });
    return () => Reflect.set(prototype, name, method);
  });
  return () => undo.forEach((each) => each());
}

function slow(storage: Storage, clock: VirtualClock): Storage {
  return new Proxy(storage, {
    get: (target, name: keyof Storage) => {
      const method = Reflect.get(target, name);
      if (typeof method !== 'function' || name === 'commit') return method;
      return async (...args: unknown[]) => {
        await latency(clock);
        return Reflect.apply(method, target, args);
      };
    },
  });
}

function overriding(storage: Storage, methods: Partial<Storage>): Storage {
  return new Proxy(storage, { get: (target, name: keyof Storage) => methods[name] ?? target[name] });
}

/**
 * One take of a scene. The nodes run until one commits a flow at a wait that the collection lacks, and then all lose
 * their power. Takes share the databases but not their flows, so the whole is what one power cut could have left.
 */
export class Stage {
  readonly clock = new VirtualClock(START_MS);
  /** The flows that this take has stored. */
  readonly flows = new Set<string>();
  nodes: Nodes = {};
  /** Set once the power is cut. */
  dead = false;
  readonly #cut: Promise<never>;
  #onCut: (reason: Error) => void;
  readonly #wires = new MemoryNetwork((packet) => this.#carry(packet));
  #held: Packet[] | undefined;
  #forgotten: { key: string; txId: string } | undefined;

  constructor(
    private readonly folders: readonly Folder[],
    private readonly collection: Collection,
    readonly label: string,
  ) {
    this.#cut = new Promise((_, reject) => (this.#onCut = reject));
  }

  /** Plays a scene until it ends or the power is cut. */
  async play(scene: (stage: Stage) => Promise<unknown>): Promise<void> {
    const restoreCaches = missCaches(this.clock);
    await this.restart();
    await Promise.race([scene(this), this.#cut]).catch((thrown) => {
      if (!this.dead) throw thrown;
    });
    await this.clock.settle();
    if (!this.dead) while (await this.clock.tick(this.clock.now() + 500));
    await stopAll(this.nodes);
    restoreCaches();
    for (const id of this.flows) this.collection.flows.add(id);
  }

  async restart(settings: Partial<NodeOptions> = {}): Promise<void> {
    await stopAll(this.nodes);
    for (const { name, options, storage } of this.folders) {
      if (this.dead) throw new Error('The power is cut.');
      const all = { ...options, ...settings, clock: this.clock, logger: SILENT, transport: this.#wires.transport() };
      this.nodes[name] = await createNode({ ...all, storage: this.#watched({ ...all, storage: await storage() }) });
    }
  }

  start(flow: string, input: unknown, node = 'acme'): Promise<FlowRun> {
    return this.nodes[node].start(flow, input, { clientId: `${this.label} ${this.flows.size}` });
  }

  async run(flow: string, input: unknown, node = 'acme') {
    return Object(await (await this.start(flow, input, node)).result);
  }

  /** From now on, frames wait for `deliver`. */
  pause(): void {
    this.#held ??= [];
  }

  /** Delivers the frames that wait, but not their answers, this many times. */
  async deliver(times = 1): Promise<void> {
    for (let round = 0; round < times; round++) {
      await this.clock.settle();
      for (const packet of this.#held?.splice(0) ?? []) this.#wires.deliver(packet);
    }
    await this.clock.settle();
  }

  async resume(): Promise<void> {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const packet of held) this.#carry(packet);
    await this.clock.settle();
  }

  /** This take's flows that have not ended. */
  async unfinished(node: string) {
    return (await flowsOf(this.nodes[node], ['running', 'held'])).filter(({ id }) => this.flows.has(id));
  }

  async kill(node: string, name: string): Promise<void> {
    const flow = (await this.unfinished(node)).find((each) => each.name === name);
    if (!flow) throw new Error(`In "${this.label}", ${node} runs no ${name} that could be killed.`);
    await (await this.nodes[node].flows.get(flow.id)).kill();
  }

  /** Has a node miss a transaction, as it would after a restore from a backup. */
  forget(node: string, txId: string): void {
    this.#forgotten = { key: this.nodes[node].me.key, txId };
  }

  #carry(packet: Packet): void {
    if (this.#held) this.#held.push(packet);
    else this.clock.defer(() => this.#wires.deliver(packet));
  }

  #watched(options: NodeOptions): Storage {
    const { storage } = options;
    const environment = environmentOf(options);
    const { flows: earlier, waits: known } = this.collection;
    // What waits for long is wanted on each side that it can be on.
    const marksOf = async (row: FlowRow): Promise<string[]> => {
      const side = row.name.startsWith('partiture.') ? row.name : row.origin;
      const waits = await storedWaits(row, environment);
      return row.wakeAtMs === 0 ? waits : [...waits, ...waits.map((wait) => `${side} ${wait}`)];
    };
    const isKept = (idOrRef: string): boolean =>
      this.#forgotten?.key !== options.identity.party.key || !idOrRef.startsWith(this.#forgotten.txId);
    const watched = overriding(storage, {
      loadStates: (refs) => storage.loadStates(refs.filter(isKept)),
      loadLinks: (ids) => storage.loadLinks(ids.filter(isKept)),
      wakeTimes: async (page) =>
        (await storage.wakeTimes({ ...page, limit: 1_000 })).filter(({ id }) => !earlier.has(id)),
      loadOutbox: async (...args) => (await storage.loadOutbox(...args)).filter(({ flowId }) => !earlier.has(flowId)),
      commit: async (batch) => {
        await storage.commit(batch);
        for (const { id } of batch.flows) this.flows.add(id);
        const fresh = (await Promise.all(batch.flows.map(marksOf))).flat().filter((mark) => !known.has(mark));
        if (fresh.length === 0) return;
        for (const mark of fresh) known.add(mark);
        this.dead = true;
        const cut = new PartitureError('STORAGE_UNAVAILABLE', 'The power is cut.');
        this.#onCut(cut);
        throw cut;
      },
    });
    const isDead = (): boolean => this.dead;
    const life = {
      get dead() {
        return isDead();
      },
      fateOf: () => undefined,
      crash: () => undefined,
    };
    return slow(mortalStorage(watched, life), this.clock);
  }
}
