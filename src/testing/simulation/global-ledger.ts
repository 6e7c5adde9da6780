import type { TransactionJson } from '../../ledger/transactions/components.js';
import type { Key } from '../../ledger/keys/composite-key.js';
import { ContractSet } from '../../ledger/states/contract-set.js';
import { messageOf } from '../../base/errors.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Party } from '../../ledger/keys/party.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import type { SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { txIdOf, type StateAndRef, type StateRef, type StateType } from '../../ledger/states/state.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import { resolveTransaction, verifyTransaction } from '../../ledger/transactions/verify.js';
import type { TransactionRow } from '../../node/ports/ledger-store.js';
import { flawOf, leavesOf } from './evidence.js';
import { BrokenRule, type Workload } from './workload.js';
import { statesOfType } from '../../ledger/states/state-versions.js';

/** The one ledger that all nodes' records must be parts of. It refuses what is not final, valid and unspent. */
export class GlobalLedger {
  readonly transactions = new Map<string, ResolvedTransaction>();
  readonly states = new Map<StateRef, StateAndRef>();
  readonly contracts: ContractSet;
  /** The legal key behind each key, from the nodes that made the keys. */
  readonly owners = new Map<string, string>();
  readonly #spentBy = new Map<StateRef, string>();
  /** Each text that has passed, with its id in front. */
  readonly #checked = new Set<string>();

  constructor(
    { apps = [], upgrades = [], settingsOf }: Workload,
    private readonly network: NetworkMap,
  ) {
    const all = [
      ...(upgrades.at(-1) ?? []),
      ...apps,
      ...network.members.flatMap(({ party }) => settingsOf?.(party)?.apps ?? []),
    ];
    // Where nodes differ, the first contract of a name is the one that the ledger is held to.
    const contracts = all.flatMap((app) => app.contracts);
    this.contracts = new ContractSet(
      contracts.filter((contract) => contract === contracts.find(({ name }) => name === contract.name)),
    );
    for (const { party } of network.members) this.owners.set(party.key, party.key);
  }

  /** Says whether no node had recorded it before. */
  add(name: string, { id, text }: TransactionRow): boolean {
    if (this.#checked.has(id + text)) return false;
    this.#checked.add(id + text);
    const signed = JSON.parse(text) as SignedTransactionJson;
    const flaw = flawOf(id, signed, this.network.id);
    if (flaw) throw new BrokenRule('fully signed', `${name} recorded transaction ${id}, but ${flaw}.`);
    if (this.transactions.has(id)) return false;
    let tx: ResolvedTransaction;
    try {
      tx = this.resolve(id, signed.tx);
      verifyTransaction(tx, { contracts: this.contracts, network: this.network });
    } catch (thrown) {
      throw new BrokenRule('valid', `${name} recorded transaction ${id}, which is not valid. ${messageOf(thrown)}`);
    }
    this.spend(id, signed.tx.inputs);
    this.transactions.set(id, tx);
    for (const state of tx.outputs) this.states.set(state.ref, state);
    return true;
  }

  spend(id: string, inputs: readonly StateRef[]): void {
    for (const ref of inputs) {
      const first = this.#spentBy.get(ref) ?? id;
      if (first !== id) throw new BrokenRule('spent once', `The state ${ref} is spent by both ${first} and ${id}.`);
      this.#spentBy.set(ref, id);
    }
  }

  forgetUnrecordedSpends(): void {
    for (const [ref, id] of this.#spentBy) if (!this.transactions.has(id)) this.#spentBy.delete(ref);
  }

  resolve(id: string, json: TransactionJson): ResolvedTransaction {
    return resolveTransaction(Transaction.restore(id, json), (ref) => this.states.get(ref));
  }

  unconsumed<Data>(type: StateType<Data>): StateAndRef<Data>[] {
    // What the notary has spent counts only once its outputs are known too, so that sums hold at every moment.
    const isLeft = ({ ref }: StateAndRef): boolean => !this.transactions.has(this.#spentBy.get(ref) ?? '');
    return statesOfType([...this.states.values()].filter(isLeft), type);
  }

  /** Adds transactions and all their ancestors to a set. */
  addLineage(ids: readonly string[], lineage: Set<string>): void {
    const queue = [...ids];
    for (const id of queue) {
      if (lineage.has(id)) continue;
      lineage.add(id);
      const { inputs = [], references = [] } = this.transactions.get(id) ?? {};
      queue.push(...[...inputs, ...references].map(({ ref }) => txIdOf(ref)));
    }
  }

  holdsAny(party: Party, keys: readonly string[]): boolean {
    return keys.some((key) => this.owners.get(key) === party.key);
  }

  participantKeys({ inputs, outputs }: ResolvedTransaction): Key[] {
    return [...inputs, ...outputs].flatMap((state) =>
      this.contracts
        .typeOf(state)
        .participants(state.data)
        .map(({ key }) => key),
    );
  }

  /** The keys that the types of a transaction's states name as its observers. */
  observerKeys({ inputs, outputs }: ResolvedTransaction): string[] {
    const observers = [...inputs, ...outputs].flatMap(
      (state) => this.contracts.typeOf(state).observers?.(state.data) ?? [],
    );
    return observers.flatMap(({ key }) => leavesOf(key));
  }

  /** Whether a state belongs in a party's vault as its own. */
  isOwn(party: Party, state: StateAndRef): boolean {
    const [type, { data }] = [this.contracts.typeOf(state), state];
    const holders = type.owner ? [type.owner(data)] : type.participants(data);
    return holders.some(({ key }) => this.holdsAny(party, leavesOf(key)));
  }
}
