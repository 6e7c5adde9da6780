import { defined } from '../../base/assert.js';
import { messageOf, PartitureError } from '../../base/errors.js';
import { sha256, toHex } from '../../base/platform.js';
import { outputIndexOf, stateRefSchema, txIdOf, type StateRef } from '../../ledger/states/state.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { ownershipKeys, stateRows } from '../../runtime/access/state-rows.js';
import { ANY_SIZE } from '../app-check/recorded.js';
import type { Parts } from '../assemble.js';
import type { Environment } from '../environment.js';
import type { ListedState, Mends, StateFault } from '../ports/check-store.js';
import { ProblemList, type DataProblem, type DataReport } from './data-report.js';

/** So many transactions are in memory at once, and the node does other work between two such pages. */
const PAGE = 16;

const RECOVER =
  'What is damaged or missing can come back from the peers that hold it. ' +
  'Stop the node, move its database away and keep it, then run: partiture recover';
const MEND = 'To mend the states, run partiture check-data without --dry-run.';

type CheckParts = Pick<Parts, 'state' | 'keyring' | 'ledger' | 'coins' | 'scheduler'>;

/** What a text says of inputs and outputs, if anything. It only picks out suspects: no mend rests on it. */
function skim(text: string | undefined): { inputs: readonly StateRef[]; outputs: number } {
  try {
    const { inputs, outputs } = (JSON.parse(text ?? '') as SignedTransactionJson).tx;
    return { inputs: inputs.filter((ref) => typeof ref === 'string'), outputs: outputs.length };
  } catch {
    return { inputs: [], outputs: 0 };
  }
}

/** One pass over a node's ledger. A transaction vouches for itself by its id and signatures, and all else follows from it. */
class DataCheck {
  readonly #checked = { transactions: 0, states: 0, attachments: 0 };
  readonly #mended = new ProblemList();
  readonly #unmended = new ProblemList();

  constructor(
    private readonly environment: Environment,
    private readonly parts: CheckParts,
    private readonly mends: boolean,
  ) {}

  async run(): Promise<DataReport> {
    const { storage } = this.environment;
    const transactions = async (check: (texts: Map<string, string>) => Promise<void>): Promise<void> =>
      this.#eachPage<{ id: string; position: number }>(
        (last) => storage.listTransactions({ after: last?.position ?? 0, limit: PAGE }),
        async (page) => check(await storage.loadTransactions(page.map(({ id }) => id))),
      );
    // Each step needs the mends of those before it. Rows are put back, and get their true consumers before any is freed.
    await transactions((texts) => this.#checkOutputs(texts));
    await transactions((texts) => this.#checkInputs(texts));
    await this.#eachPage<ListedState>(
      (after) => storage.listStates({ after, limit: PAGE }),
      (states) => this.#checkRows(states),
    );
    await this.#sweepTags();
    await this.#eachPage<string>(
      (after = '') => storage.listAttachments({ after, limit: 1 }),
      (hashes) => this.#checkAttachments(hashes),
    );
    const [mended, unmended] = [this.#mended, this.#unmended];
    const problems = [...unmended.listed, ...mended.listed];
    return { checked: this.#checked, mended: mended.count, unmended: unmended.count, problems };
  }

  async #eachPage<Item>(list: (last?: Item) => Promise<Item[]>, check: (page: Item[]) => Promise<void>): Promise<void> {
    for (let page = await list(); page.length > 0; page = await list(page.at(-1))) {
      await check(page);
      await this.#letNodeWork();
    }
  }

  async #checkOutputs(texts: ReadonlyMap<string, string>): Promise<void> {
    const { storage, contracts, clock } = this.environment;
    const sound = [...texts].flatMap(([id, text]) => this.#sound(id, text) ?? []);
    this.#checked.transactions += texts.size;
    await this.#requireNamed(sound);
    const readable = sound.filter((tx) => this.#canRead(tx));
    const keys = readable.flatMap((tx) => ownershipKeys(tx, contracts));
    const owners = await this.parts.keyring.owners(keys);
    const ours = new Set(keys.filter((key) => owners.get(key)?.keys));
    const outputs = readable.flatMap((tx) => stateRows(tx, contracts, 'ours', ours));
    const mismatches = await storage.compareStates(outputs, Math.floor(clock.now()));
    const rewritten = mismatches.filter(({ row, faults }) => {
      if (faults.includes('misplaced')) this.#beyondMending('state', row.state.ref, 'misplaced');
      // One in the shape of another version is written anew at the next start.
      return !faults.includes('misplaced') && !faults.includes('version');
    });
    await this.#mend({ rewritten });
    for (const { row, faults } of rewritten) this.#found(row.state.ref, faults);
  }

  /** Finds the earlier transactions and the attachments that these name, and that are gone. */
  async #requireNamed(txs: readonly Transaction[]): Promise<void> {
    const { storage } = this.environment;
    const parents = [...new Set(txs.flatMap((tx) => tx.parents))];
    for (let at = 0; at < parents.length; at += PAGE) {
      const ids = parents.slice(at, at + PAGE);
      const held = await storage.loadTransactions(ids);
      for (const id of ids) if (!held.has(id)) this.#beyondMending('transaction', id, 'missing');
    }
    const hashes = txs.flatMap((tx) => tx.attachments);
    const sizes = await storage.attachmentSizes(hashes);
    for (const hash of hashes) if (!sizes.has(hash)) this.#beyondMending('attachment', hash, 'missing');
  }

  /** Finds states that these transactions spend, and that are not marked as consumed by them. */
  async #checkInputs(texts: ReadonlyMap<string, string>): Promise<void> {
    const { storage, clock } = this.environment;
    const spenders = new Map([...texts].flatMap(([id, text]) => skim(text).inputs.map((ref) => [ref, id] as const)));
    const consumed = [];
    for (const { ref, consumer = '', ...state } of await storage.findStates([...spenders.keys()])) {
      const by = defined(spenders.get(ref), "an input's transaction");
      if (state.consumed === 'yes') {
        if (consumer === by) continue;
        // Only a faulty notary allows a second consumer, and then the first stands.
        if (skim((await storage.loadTransactions([consumer])).get(consumer)).inputs.includes(ref)) continue;
      }
      if (this.#sound(by, texts.get(by))) consumed.push({ ref, by, atMs: Math.floor(clock.now()) });
    }
    await this.#mend({ consumed });
    for (const { ref } of consumed) this.#found(ref, ['consumed']);
  }

  /** Finds rows that no transaction made, and rows that are marked as consumed by one that does not spend them. */
  async #checkRows(states: readonly ListedState[]): Promise<void> {
    const ids = states.flatMap(({ ref, consumer }) => [txIdOf(ref), consumer ?? []].flat());
    const texts = await this.environment.storage.loadTransactions(ids);
    const skimmed = new Map([...texts].map(([id, text]) => [id, skim(text)]));
    const isSound = (id: string): boolean => this.#sound(id, texts.get(id)) !== undefined;
    const deleted: ListedState[] = [];
    const unconsumed: StateRef[] = [];
    this.#checked.states += states.length;
    for (const state of states) {
      const { ref, consumed, consumer = '' } = state;
      const outputs = skimmed.get(txIdOf(ref))?.outputs ?? 0;
      if (state.isDuplicate || !stateRefSchema.safeParse(ref).success || outputIndexOf(ref) >= outputs) {
        if (isSound(txIdOf(ref))) deleted.push(state);
      } else if (texts.has(consumer)) {
        if (!skimmed.get(consumer)?.inputs.includes(ref) && isSound(consumer)) unconsumed.push(ref);
      } else if (consumed === 'yes' && state.isConsumptionLogged) {
        // It was really spent, and must not come back because its consumer is gone.
        this.#beyondMending('state', ref, 'consumed');
      } else if (consumed !== 'no') unconsumed.push(ref);
    }
    await this.#mend({ deleted, unconsumed });
    for (const { ref } of deleted) this.#found(ref, ['stray']);
    for (const ref of unconsumed) this.#found(ref, ['consumed']);
  }

  async #sweepTags(): Promise<void> {
    let after: string | undefined;
    do {
      const { refs, next } = await this.environment.storage.sweepTags(after, this.mends ? this.#newEpoch() : undefined);
      for (const ref of refs) this.#found(ref, ['tags']);
      if (this.mends && refs.length > 0) this.#wakeWaiters();
      after = next;
      await this.#letNodeWork();
    } while (after !== undefined);
  }

  async #checkAttachments(hashes: readonly string[]): Promise<void> {
    for (const hash of hashes) {
      const bytes = await this.environment.storage.readAttachment(hash);
      if (!bytes || sha256(bytes) !== hash) this.#beyondMending('attachment', hash, 'content');
      this.#checked.attachments++;
    }
  }

  /** Gives the transaction if the text has that id and is final. Otherwise it notes what is wrong. */
  #sound(id: string, text: string | undefined): Transaction | undefined {
    let fault: DataProblem['faults'][number] = text === undefined ? 'missing' : 'content';
    try {
      const json = JSON.parse(text ?? '') as SignedTransactionJson;
      const signed = SignedTransaction.parse({ ...json, id }, this.environment.network.id, ANY_SIZE);
      signed.requireFinal();
      return signed.tx;
    } catch (thrown) {
      if (thrown instanceof PartitureError && /^SIGNATURE/.test(thrown.code)) fault = 'signatures';
      this.#beyondMending('transaction', id, fault);
      return undefined;
    }
  }

  #canRead(tx: Transaction): boolean {
    try {
      ownershipKeys(tx, this.environment.contracts);
      return true;
    } catch (thrown) {
      const remedy = `${messageOf(thrown)} Check again once the node has the app that recorded it.`;
      this.#unmended.add({ kind: 'transaction', id: tx.id, faults: ['unchecked'], remedy });
      return false;
    }
  }

  async #mend(mends: Mends): Promise<void> {
    if (!this.mends || Object.values(mends).flat().length === 0) return;
    await this.environment.storage.mendStates(mends, this.#newEpoch());
    this.#wakeWaiters();
  }

  #wakeWaiters(): void {
    const { state, ledger, coins, scheduler } = this.parts;
    if (state.isOffline) return;
    ledger.announce();
    coins.wake();
    scheduler.wake();
  }

  #found(ref: StateRef, faults: readonly StateFault[]): void {
    if (this.mends) this.#mended.add({ kind: 'state', id: ref, faults });
    else this.#unmended.add({ kind: 'state', id: ref, faults, remedy: MEND });
  }

  #beyondMending(kind: DataProblem['kind'], id: string, fault: DataProblem['faults'][number]): void {
    this.#unmended.add({ kind, id, faults: [fault], remedy: RECOVER });
  }

  #newEpoch(): string {
    return toHex(this.environment.random(8));
  }

  #letNodeWork(): Promise<void> {
    return new Promise((resolve) => this.environment.clock.defer(resolve));
  }
}

/** Compares all that a node has stored of its ledger with its transactions, while the node runs or not. */
export async function checkData(environment: Environment, parts: CheckParts, dryRun: boolean): Promise<DataReport> {
  const report = await new DataCheck(environment, parts, !dryRun).run();
  const { mended, unmended } = report;
  if (mended + unmended > 0)
    environment.logger.warn(
      { code: 'DATA_DAMAGED', mended, unmended },
      "A check has found damage in this node's data.",
    );
  return report;
}
