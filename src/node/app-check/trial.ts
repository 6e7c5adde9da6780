import { LRUCache } from 'lru-cache';
import { toPartitureError, type PartitureError } from '../../base/errors.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import { ContractSet } from '../../ledger/states/contract-set.js';
import { outputIndexOf, txIdOf, type StateAndRef, type StateRef } from '../../ledger/states/state.js';
import type { BuilderEnvironment } from '../../ledger/transactions/builder.js';
import { resolveTransaction, verifyTransaction } from '../../ledger/transactions/verify.js';
import { decodeTrail } from '../../machines/progress/trail.js';
import { loadCheckpoint } from '../../runtime/checkpoint/checkpoint.js';
import { fitted, notInstalled } from '../../runtime/checkpoint/upgrade.js';
import { Registry } from '../../runtime/registry.js';
import type { App } from '../../strategies/app.js';
import type { RecordedTransaction, Records, UnfinishedFlow } from '../ports/records.js';
import { createSystemRandom } from '../system.js';
import { ANY_SIZE, isIntact, restoreRecorded } from './recorded.js';

/** Flows or transactions that an app fails for the same reason. */
export interface TrialProblem {
  readonly kind: 'flow' | 'transaction';
  readonly code: string;
  /** Of the first of them. */
  readonly message: string;
  readonly count: number;
  /** The first few. */
  readonly ids: readonly string[];
}

export interface TrialReport {
  readonly tried: { readonly flows: number; readonly transactions: number };
  /** How many of those the app fails. `problems` tells of only so many reasons. */
  readonly failed: { readonly flows: number; readonly transactions: number };
  /** How many could not be tried, since their stored text is damaged. */
  readonly damaged: number;
  readonly problems: readonly TrialProblem[];
}

const LISTED_PROBLEMS = 20;
const LISTED_IDS = 3;
const CACHED_CHARACTERS = 16 * 1024 * 1024;

class Trial {
  readonly #tried = { flows: 0, transactions: 0 };
  readonly #failed = { flows: 0, transactions: 0 };
  #damaged = 0;
  readonly #problems = new Map<string, TrialProblem>();
  readonly #outputs = new LRUCache<string, readonly StateAndRef[]>({ maxSize: CACHED_CHARACTERS });

  constructor(
    private readonly records: Records,
    private readonly environment: BuilderEnvironment,
    private readonly registry: Registry,
  ) {}

  async run(): Promise<TrialReport> {
    for await (const id of this.records.unfinishedFlowIds()) await this.#tryFlow(await this.records.unfinishedFlow(id));
    for await (const recorded of this.records.transactions()) await this.#tryTransaction(recorded);
    return { tried: this.#tried, failed: this.#failed, damaged: this.#damaged, problems: [...this.#problems.values()] };
  }

  async #tryFlow(flow: UnfinishedFlow | undefined): Promise<void> {
    if (!flow) return;
    const { records, registry } = this;
    const storage = { loadBlobs: (id: string, keys: readonly string[]) => records.blobs(id, keys) };
    const stored = await loadCheckpoint(flow, { ...this.environment, storage }).catch(() => undefined);
    if (!stored) {
      // A node that runs may have moved it on between two reads.
      const again = await records.unfinishedFlow(flow.id);
      return again?.revision === flow.revision ? void this.#damaged++ : this.#tryFlow(again);
    }
    const { body } = stored.checkpoint;
    this.#tried.flows++;
    try {
      if (stored.misfit) throw stored.misfit;
      if ('tree' in body) fitted(registry, flow, body.tree, decodeTrail(flow.trail));
      else if ('start' in body && !registry.latest(flow.name)) throw notInstalled(flow.name, flow.version);
    } catch (thrown) {
      this.#note('flow', flow.id, toPartitureError(thrown));
    }
  }

  async #tryTransaction({ id, text }: RecordedTransaction): Promise<void> {
    const tx = this.#restore(id, text);
    if (!tx) return void this.#damaged++;
    const states = new Map<StateRef, StateAndRef | undefined>();
    for (const ref of [...tx.inputs, ...tx.references])
      states.set(ref, (await this.#outputsOf(txIdOf(ref)))?.[outputIndexOf(ref)]);
    if ([...states.values()].includes(undefined)) return void this.#damaged++;
    this.#tried.transactions++;
    try {
      verifyTransaction(
        resolveTransaction(tx, (ref) => states.get(ref)),
        this.environment,
      );
    } catch (thrown) {
      this.#note('transaction', id, toPartitureError(thrown));
    }
  }

  #restore(id: string, text: string | undefined): ReturnType<typeof restoreRecorded> | undefined {
    if (text === undefined || !isIntact(id, text)) return undefined;
    const tx = restoreRecorded(id, text);
    this.#outputs.set(id, tx.outputs, { size: text.length });
    return tx;
  }

  /** From the transaction itself, since the vault may keep a state in another shape than it was signed in. */
  async #outputsOf(id: string): Promise<readonly StateAndRef[] | undefined> {
    return this.#outputs.get(id) ?? this.#restore(id, await this.records.transactionText(id))?.outputs;
  }

  #note(kind: TrialProblem['kind'], id: string, { code, message }: PartitureError): void {
    this.#failed[`${kind}s`]++;
    const reason = message.replace(/[0-9a-f]{64}(:\d+)?/g, '');
    const known = this.#problems.get(reason);
    if (!known && this.#problems.size === LISTED_PROBLEMS) return;
    const { count = 0, ids = [] } = known ?? {};
    this.#problems.set(reason, {
      kind,
      code,
      message,
      ...known,
      count: count + 1,
      ids: [...ids, id].slice(0, LISTED_IDS),
    });
  }
}

/** Tries apps on a node's records: fits each unfinished flow to them, and verifies each transaction. No step runs. */
export function tryApps(records: Records, apps: readonly App[], network: NetworkMap): Promise<TrialReport> {
  const contracts = new ContractSet(apps.flatMap((app) => app.contracts));
  const environment = { contracts, network, historical: true, limits: ANY_SIZE, random: createSystemRandom() };
  return new Trial(records, environment, new Registry(apps)).run();
}
