import { createNode, MemoryNetwork, type FlowInfo, type Node } from '../../src/index.js';
import type { Storage } from '../../src/node/ports/storage.js';
import { seededRandom } from '../../src/testing/seeded-random.js';
import { VirtualClock } from '../../src/testing/virtual-clock.js';
import type { Folder } from './folders.js';

export type Nodes = Record<string, Node>;

/** What a release's nodes come to once they are started again. */
export interface Ending {
  /** By node and id: the flows that were in the folders. */
  readonly flows: Record<string, { name: string; status: string; code?: string; output?: unknown }>;
  /** By node: a line for each state. */
  readonly vaults: Record<string, string[]>;
}

/** Every flow is stored within the first seconds of this day, and all that they wait for comes within its first hour. */
export const START_MS = Date.parse('2030-01-01T00:00:00Z');
export const REOPENED_MS = START_MS + 10_000;
const END_MS = START_MS + 3_600_000;

/** A virtual clock that stands still while a database is working on a call, however long that really takes. */
class PatientClock extends VirtualClock {
  readonly #calls = new Set<Promise<unknown>>();

  /** The same storage, whose calls `settle` waits for. */
  awaiting(storage: Storage): Storage {
    return new Proxy(storage, {
      get: (target, name) => {
        const method = Reflect.get(target, name);
        if (typeof method !== 'function') return method;
        return (...args: unknown[]) => {
          const result = Reflect.apply(method, target, args);
          const forget = () => this.#calls.delete(result);
          if (result instanceof Promise) {
            this.#calls.add(result);
            result.then(forget, forget);
          }
          return result;
        };
      },
    });
  }

  override async settle(): Promise<void> {
    do {
      await Promise.allSettled(this.#calls);
      await super.settle();
    } while (this.#calls.size > 0);
  }
}

export async function flowsOf(node: Node, status?: FlowInfo['status'][]): Promise<FlowInfo[]> {
  const { flows, next } = await node.flows.list({ status, limit: 1_000 });
  if (next) throw new Error(`${node.me.name} has more flows than fit on a page.`);
  return flows;
}

/** Does what the flows wait for a person to do. Says whether any got an event. */
async function attend(nodes: Nodes): Promise<boolean> {
  let acted = false;
  for (const node of Object.values(nodes)) {
    for (const flow of await flowsOf(node, ['running', 'held'])) {
      const wantsEvent = flow.waits.some((wait) => wait.for === 'event');
      if (!wantsEvent && flow.error?.code !== 'FLOW_HELD') continue;
      const run = await node.flows.get(flow.id);
      await (wantsEvent ? run.send({ type: 'go', word: 'now' }) : run.retry());
      acted ||= wantsEvent;
    }
  }
  return acted;
}

/** Lets time pass, and sends events and retries on the way. */
async function runUntil(nodes: Nodes, clock: VirtualClock, endMs: number): Promise<void> {
  for (let stepMs = 1_000; clock.now() < endMs; stepMs *= 4) {
    do await clock.settle();
    while (await attend(nodes));
    const untilMs = Math.min(clock.now() + stepMs, endMs);
    while (await clock.tick(untilMs));
  }
}

async function vaultOf({ vault, stateTypes }: Node): Promise<string[]> {
  const lines = [];
  for (const type of stateTypes) {
    for (const { data, notary, consumedBy } of (await vault.query(type, { status: 'all', limit: 1_000 })).states) {
      const { label, name } = Object(data);
      lines.push(`${type.name} ${label ?? name}, with ${notary.name}${consumedBy ? ', consumed' : ''}`);
    }
  }
  return lines.sort();
}

/** Starts the nodes of these folders, and runs them until nothing is left to do. The caller stops them. */
export async function finish(
  folders: readonly Folder[],
  seed: string,
): Promise<{ nodes: Nodes; ending: Ending; warnings: { message: string; code?: string }[] }> {
  const clock = new PatientClock(REOPENED_MS);
  const wires = new MemoryNetwork((packet) => clock.defer(() => wires.deliver(packet)));
  const warnings: { message: string; code?: string }[] = [];
  const warn = (fields: object, message: string) => void warnings.push({ ...fields, message });
  const shared = { clock, random: seededRandom(seed), logger: { info: () => undefined, warn, error: warn } };
  const nodes: Nodes = {};
  for (const { name, options, storage } of folders)
    nodes[name] = await createNode({
      ...options,
      ...shared,
      storage: clock.awaiting(await storage()),
      transport: wires.transport(),
    });
  await runUntil(nodes, clock, END_MS);

  const ending: Ending = { flows: {}, vaults: {} };
  for (const [party, node] of Object.entries(nodes)) {
    ending.vaults[party] = await vaultOf(node);
    for (const { id, name, status, error, output, origin, startedAt } of await flowsOf(node)) {
      if (Date.parse(startedAt) >= REOPENED_MS) continue;
      // A responder's output is often a whole transaction, which the vaults already vouch for.
      const shown = origin === 'caller' || typeof output === 'string' ? output : undefined;
      ending.flows[`${party} ${id}`] = JSON.parse(JSON.stringify({ name, status, code: error?.code, output: shown }));
    }
  }
  return { nodes, ending, warnings };
}

export async function stopAll(nodes: Nodes): Promise<void> {
  await Promise.all(Object.values(nodes).map((node) => node.stop()));
}
