import type { AnyActorRef } from 'xstate';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import type { InFlight, KeyHost, LedgerHost, NotaryRequest, Visibility } from '../../machines/host.js';
import type { NotaryVerdict, TransactionLink } from '../../machines/host.js';
import { parentOf } from '../../machines/xstate-internals.js';
import type { CommittedLedger, FlowEnvironment } from '../environment.js';
import { ownershipKeys, stateRows } from './state-rows.js';
import type { OpenTurn } from '../flow/open-turn.js';

export interface LedgerAccessOwner {
  readonly keys: KeyHost;
  readonly turn: OpenTurn;
  readonly sessions: { readonly acceptedAt: number };
  /** Waits until the flow's writes so far can be read. */
  settled(): MaybePromise<void>;
  settleElsewhere(inFlight: InFlight): void;
}

/** The ledger as one flow sees and changes it. */
export class LedgerAccess implements LedgerHost {
  readonly #inFlight: Map<string, InFlight>;
  readonly #changes = new WeakMap<AnyActorRef, number>();
  /** Whether it has recorded a transaction of its own, or left one for the node to settle. */
  changed: boolean;

  constructor(
    private readonly owner: LedgerAccessOwner,
    private readonly environment: FlowEnvironment,
    private readonly ledger: CommittedLedger,
    stored: { inFlight?: readonly InFlight[]; ledgerChanged?: boolean },
  ) {
    this.#inFlight = new Map(stored.inFlight?.map((each) => [each.tx.id, each]));
    this.changed = stored.ledgerChanged ?? false;
  }

  get inFlight(): InFlight[] {
    return [...this.#inFlight.values()];
  }

  states(refs: readonly StateRef[]): MaybePromise<ReadonlyMap<StateRef, StateAndRef>> {
    return andThen(refs.length > 0 ? this.owner.settled() : undefined, () => this.ledger.states(refs));
  }

  verify(tx: Transaction, states?: ReadonlyMap<StateRef, StateAndRef>): MaybePromise<ResolvedTransaction> {
    return (
      this.ledger.verified(tx) ??
      andThen(states ?? this.states([...tx.inputs, ...tx.references]), (found) => this.ledger.verify(tx, found))
    );
  }

  verifyAncestor(tx: Transaction, states: ReadonlyMap<StateRef, StateAndRef>): MaybePromise<ResolvedTransaction> {
    return this.ledger.verify(tx, states, true);
  }

  async links(ids: readonly string[]): Promise<TransactionLink[]> {
    await this.owner.settled();
    return this.environment.storage.loadLinks(ids);
  }

  async transactions(ids: readonly string[]): Promise<Map<string, SignedTransaction>> {
    await this.owner.settled();
    return this.ledger.transactions(ids);
  }

  record(tx: SignedTransaction, visibility: Visibility): MaybePromise<void> {
    return andThen(this.recordAncestors([tx], visibility), () => void (this.changed = true));
  }

  recordAncestors(txs: readonly SignedTransaction[], visibility: Visibility): MaybePromise<void> {
    const { contracts, clock } = this.environment;
    for (const tx of txs) tx.requireFinal();
    const keys = txs.flatMap(({ tx }) => ownershipKeys(tx, contracts));
    return andThen(this.owner.keys.owners(keys), (owners) => {
      const ours = new Set(keys.filter((key) => owners.get(key)?.keys));
      const recordedAtMs = Math.floor(clock.now());
      for (const { id, tx, encoded } of txs) {
        const outputs = stateRows(tx, contracts, visibility, ours);
        this.owner.turn.transactions.push({
          id,
          text: encoded.text,
          parents: tx.parents,
          inputs: tx.inputs,
          outputs,
          recordedAtMs,
        });
      }
    });
  }

  watch(onRecorded: (ids?: ReadonlySet<string>) => void): () => void {
    return this.ledger.watch(onRecorded);
  }

  keepInFlight(inFlight: InFlight): void {
    this.#inFlight.set(inFlight.tx.id, inFlight);
  }

  release(txId: string): void {
    this.#inFlight.delete(txId);
  }

  isInFlight(txId: string): boolean {
    return this.#inFlight.has(txId);
  }

  /** Has the node see a transaction in flight through, in flows of its own. */
  handOver(txId: string): void {
    const inFlight = this.#inFlight.get(txId);
    if (!inFlight) return;
    this.#inFlight.delete(txId);
    this.changed = true;
    this.owner.settleElsewhere(inFlight);
  }

  countChange(actor: AnyActorRef, change: number): void {
    for (let each: AnyActorRef | undefined = actor; each; each = parentOf(each))
      this.#changes.set(each, this.changesWithin(each) + change);
  }

  changesWithin(actor: AnyActorRef): number {
    return this.#changes.get(actor) ?? 0;
  }

  restoreChanges(actor: AnyActorRef, count: number): void {
    this.#changes.set(actor, count);
  }

  claim(request: NotaryRequest): Promise<NotaryVerdict> {
    return this.ledger.claim(request, this.owner.sessions.acceptedAt);
  }

  async verdictOn(txId: string): Promise<'signed' | 'refused' | undefined> {
    const outcome = await this.ledger.claimNothing(txId, 'early');
    return outcome === 'early' ? undefined : outcome === 'signed' ? 'signed' : 'refused';
  }

  async refuse(txId: string): Promise<'signed' | 'refused'> {
    return (await this.ledger.claimNothing(txId, 'late')) === 'signed' ? 'signed' : 'refused';
  }
}
