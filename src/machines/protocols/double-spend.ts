import type { StateRef } from '../../ledger/states/state.js';
import { FilteredTransaction, type FilteredTransactionJson } from '../../ledger/transactions/filtered-transaction.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { FlowHost } from '../host.js';

/** Proof that a notary has signed two spends of one state. It shows only their inputs, so it can be passed to anyone. */
export interface DoubleSpend {
  readonly ref: StateRef;
  /** The one that this node has recorded, and then the peer's. */
  readonly spends: readonly {
    readonly txId: string;
    readonly tx: FilteredTransactionJson;
    readonly notarySignature: string;
  }[];
}

function spendOf({ id: txId, tx, notarySignature = '' }: SignedTransaction): DoubleSpend['spends'][number] {
  return { txId, tx: FilteredTransaction.of(tx, { inputs: true, notary: true }).toJSON(), notarySignature };
}

/** What has consumed each of some states: in this node's ledger, or among the transactions that are about to join it. */
export class Spends {
  private constructor(
    private readonly host: FlowHost,
    private readonly consumers: Map<StateRef, string | SignedTransaction>,
  ) {}

  static async among(host: FlowHost, recorded: readonly StateRef[]): Promise<Spends> {
    return new Spends(host, await (await host.healing.read()).loadConsumers(recorded));
  }

  /** Notes that a transaction consumes its inputs. If another has consumed one, it gives the evidence instead. */
  async add(tx: SignedTransaction): Promise<DoubleSpend | undefined> {
    for (const ref of tx.tx.inputs) {
      const known = this.consumers.get(ref) ?? tx;
      if ((typeof known === 'string' ? known : known.id) === tx.id) continue;
      const first = typeof known === 'string' ? (await this.host.ledger.transactions([known])).values() : [known];
      return { ref, spends: [...first, tx].map(spendOf) };
    }
    for (const ref of tx.tx.inputs) this.consumers.set(ref, tx);
    return undefined;
  }
}
