import { LRUCache } from 'lru-cache';
import { FlowError, PartitureError } from '../../base/errors.js';
import { placeInWindow } from '../../base/instant.js';
import { limitExceeded } from '../../base/limits.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import { sha256 } from '../../base/platform.js';
import { hashSchema } from '../../ledger/keys/keys.js';
import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { resolveTransaction, verifyTransaction } from '../../ledger/transactions/verify.js';
import type { NotaryRequest } from '../../machines/host.js';
import type { Attachments } from '../../machines/services.js';
import type { CommittedLedger } from '../../runtime/environment.js';
import type { Environment } from '../environment.js';
import { createLoader, createRowLoader } from '../loaders.js';
import type { Claim, TransactionRow, Verdict } from '../ports/ledger-store.js';
import { loadOutputs, loadSigned } from './stored-transactions.js';

const MAX_DISAGREEMENT_MS = 24 * 3_600_000;
/** Each cached state counts as its share of the text of the transaction that made it. */
const RECENT_STATES_CHARACTERS = 2 * 1024 * 1024;

type States = ReadonlyMap<StateRef, StateAndRef>;

/** Text that is no hash names nothing, and need not reach the database. */
function isHash(text: string): boolean {
  return hashSchema.safeParse(text).success;
}

/** What a node has recorded. It reads only what is committed. */
export class Ledger implements CommittedLedger {
  readonly attachments: Attachments;
  /** The outputs that were recorded last, which are the likeliest to be spent next. What an output is never changes. */
  readonly #recentStates = new LRUCache<StateRef, StateAndRef>({ maxSize: RECENT_STATES_CHARACTERS });
  readonly #environment: Environment;
  readonly #verified = new WeakMap<Transaction, ResolvedTransaction>();
  readonly #listeners = new Set<(ids?: ReadonlySet<string>) => void>();
  readonly #loadState: (ref: StateRef) => Promise<StateAndRef | undefined>;
  readonly #claim: (claim: Claim) => Promise<Verdict>;

  constructor(environment: Environment) {
    const { storage } = environment;
    this.#environment = environment;
    this.#loadState = createRowLoader(
      (refs) => storage.loadStates(refs),
      ({ ref }) => ref,
    );
    this.#claim = createLoader((claims) => storage.claim(claims));
    this.attachments = {
      add: (bytes) => this.#addAttachment(bytes),
      get: async (hash) => (isHash(hash) ? storage.readAttachment(hash) : undefined),
    };
  }

  states(refs: readonly StateRef[]): MaybePromise<States> {
    const found = new Map<StateRef, StateAndRef>();
    for (const ref of refs) {
      const state = this.#recentStates.get(ref);
      if (!state) return this.#storedStates(refs);
      found.set(ref, state);
    }
    return found;
  }

  /** Notes a transaction that has just been committed. */
  recorded({ text, outputs }: TransactionRow): void {
    for (const { state, asSigned = state } of outputs)
      this.#recentStates.set(state.ref, asSigned, { size: Math.ceil(text.length / outputs.length) });
  }

  transactions(ids: readonly string[]): Promise<Map<string, SignedTransaction>> {
    const { storage, network } = this.#environment;
    return loadSigned(storage, network.id, ids.filter(isHash));
  }

  verified(tx: Transaction): ResolvedTransaction | undefined {
    return this.#verified.get(tx);
  }

  verify(tx: Transaction, states: States, historical = false): MaybePromise<ResolvedTransaction> {
    const resolved = resolveTransaction(tx, (ref) => states.get(ref));
    const { contracts, network } = this.#environment;
    verifyTransaction(resolved, { contracts, network, historical });
    const held = tx.attachments.length > 0 ? this.#environment.storage.attachmentSizes(tx.attachments) : undefined;
    return andThen(held, (sizes) => {
      const lacking = tx.attachments.find((hash) => !sizes?.has(hash));
      if (lacking) {
        const message = `Transaction ${tx.id} names the attachment ${lacking}, which this node does not hold. Add it first.`;
        throw new FlowError(message, { code: 'ATTACHMENT_UNKNOWN' });
      }
      if (!historical) this.#verified.set(tx, resolved);
      return resolved;
    });
  }

  /**
   * A verdict is for good, so a time window is not judged by this clock alone when the asker's is far from it and would
   * judge otherwise. The asker is told that it is early, and asks again with a new reading.
   *
   * @param askedAtMs by the asker's clock
   */
  async claim({ timeWindow, ...request }: NotaryRequest, askedAtMs: number): Promise<Verdict> {
    const { clock, logger } = this.#environment;
    const nowMs = clock.now();
    let timing = placeInWindow(timeWindow, nowMs);
    if (Math.abs(nowMs - askedAtMs) > MAX_DISAGREEMENT_MS && timing !== placeInWindow(timeWindow, askedAtMs)) {
      logger.warn(
        { code: 'CLOCKS_DISAGREE', txId: request.txId, aheadMs: nowMs - askedAtMs },
        "A request is more than a day from this notary's clock, and gets no verdict yet. If this goes on, check both clocks.",
      );
      timing = 'early';
    }
    return this.#claim(merged(request, { timing }));
  }

  /** Gives the verdict that is stored for a transaction. If there is none, `late` becomes it, and `early` does not. */
  async claimNothing(txId: string, timing: 'early' | 'late'): Promise<Verdict['outcome']> {
    return (await this.#claim({ txId, inputs: [], references: [], timing })).outcome;
  }

  watch(onRecorded: (ids?: ReadonlySet<string>) => void): () => void {
    this.#listeners.add(onRecorded);
    return () => this.#listeners.delete(onRecorded);
  }

  /** Tells those who watch to look again: for these transactions, or for any. */
  announce(ids?: readonly string[]): void {
    const recorded = ids && new Set(ids);
    for (const listener of [...this.#listeners]) listener(recorded);
  }

  async #storedStates(refs: readonly StateRef[]): Promise<States> {
    const rows = (await Promise.all(refs.map(this.#loadState))).filter((state) => state !== undefined);
    // A row of a later version may have been upgraded, and a rule must see what was signed.
    const signed = await loadOutputs(
      this.#environment.storage,
      rows.filter(({ version }) => version),
    );
    return new Map(rows.map((row) => [row.ref, signed.get(row.ref) ?? row]));
  }

  async #addAttachment(bytes: Uint8Array): Promise<string> {
    const { limits, storage } = this.#environment;
    if (!(bytes instanceof Uint8Array)) {
      throw new PartitureError(
        'ARGUMENT_INVALID',
        'An attachment must be a Uint8Array or a Buffer. Encode text first.',
      );
    }
    if (bytes.length > limits.attachmentBytes) {
      throw limitExceeded('attachmentBytes', limits.attachmentBytes, `The attachment has ${bytes.length} bytes`);
    }
    const hash = sha256(bytes);
    await storage.putAttachment(hash, bytes);
    return hash;
  }
}
