import { defined } from '../base/assert.js';
import { type Contract } from '../ledger/states/contract.js';
import { ContractSet } from '../ledger/states/contract-set.js';
import { resolveLimits, type Limits } from '../base/limits.js';
import { NetworkMap } from '../ledger/network/network-map.js';
import type { Party } from '../ledger/keys/party.js';
import { localMembers } from '../local/network.js';
import { seededRandom } from './seeded-random.js';
import { TestTransaction } from './test-transaction.js';

export interface TestLedgerOptions {
  readonly contracts: readonly Contract[];
  /** The first is that of transactions that name none. Default: one called `Notary`. */
  readonly notaries?: readonly string[];
  readonly limits?: Partial<Limits>;
}

/** Contracts and parties with no node, for trying transactions on the verifier that nodes use. */
export interface TestLedger {
  /** The party or notary with this X.500 name or organisation. The same name always gives the same key. */
  party(name: string): Party;
  /** An empty transaction. */
  transaction(): TestTransaction;
}

/**
 * Makes a ledger for the tests of contracts. It needs no test runner: what fails, throws.
 *
 * @example
 * const ledger = createTestLedger({ contracts: [yoContract] });
 * const yo = { sender: ledger.party('Acme'), recipient: ledger.party('Bolt'), message: 'Yo!' };
 * ledger.transaction().output(Yo, yo).command(yoContract.commands.Send).verifies();
 */
export function createTestLedger({ contracts, notaries, limits }: TestLedgerOptions): TestLedger {
  const random = seededRandom('ledger');
  const secret = random(32);
  const members = localMembers({ parties: [], notaries }, secret).map(({ party, notary }) => ({ party, notary }));
  const environment = {
    contracts: new ContractSet(contracts),
    network: new NetworkMap({ id: 'local', members }),
    limits: resolveLimits(limits),
    random,
  };
  return {
    party: (name) => defined(localMembers({ parties: [name], notaries: [] }, secret)[0], 'the member').party,
    transaction: () => new TestTransaction(environment),
  };
}
