import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { TransactionBuilder } from '../../ledger/transactions/builder.js';
import { leafKeys, type Key } from '../../ledger/keys/composite-key.js';
import { instant, type Instant } from '../../base/instant.js';
import { keyOf, type AnyParty, type Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { FlowHost, KeyHost, KeyOwner, LedgerHost } from '../../machines/host.js';
import type { Attachments, Services, ServiceType } from '../../machines/services.js';
import type { FlowVault } from '../../machines/vault/flow-vault.js';
import type { FlowEnvironment, NodeResources } from '../environment.js';
import type { Contract } from '../../ledger/states/contract.js';
import { commonVersion } from '../../machines/protocols/peer-versions.js';

/** What the services need of their flow. */
interface ServicesOwner extends Pick<FlowHost, 'contracts' | 'network' | 'versionsOf'> {
  readonly id: string;
  readonly environment: FlowEnvironment;
  readonly resources: Pick<NodeResources, 'ledger'>;
  readonly keys: KeyHost;
  readonly ledger: Pick<LedgerHost, 'transactions'>;
  readonly vaultAccess: { readonly vault: FlowVault };
  beforeRead(): MaybePromise<void>;
}

/** What a flow's own code may ask of its node. */
export class FlowServices implements Services {
  readonly #owner: ServicesOwner;

  constructor(owner: ServicesOwner) {
    this.#owner = owner;
  }

  get me(): Party {
    return this.#owner.environment.identity.party;
  }

  get flowId(): string {
    return this.#owner.id;
  }

  get vault(): FlowVault {
    return this.#owner.vaultAccess.vault;
  }

  get attachments(): Attachments {
    const { attachments } = this.#owner.resources.ledger;
    return {
      add: async (bytes) => andThen(this.#owner.beforeRead(), () => attachments.add(bytes)),
      get: async (hash) => andThen(this.#owner.beforeRead(), () => attachments.get(hash)),
    };
  }

  party(name: string): Party {
    return this.#owner.environment.network.party(name);
  }

  async partyByKey(holder: AnyParty | Key): Promise<Party | undefined> {
    return (await this.#ownerOf(holder))?.party;
  }

  peers(): Party[] {
    return this.#owner.environment.network.members.flatMap(({ party, notary }) =>
      notary || party.key === this.me.key ? [] : party,
    );
  }

  notaries(): Party[] {
    return [...this.#owner.environment.network.notaries];
  }

  async ours<P extends AnyParty>(parties: readonly P[]): Promise<P[]> {
    await this.#owner.beforeRead();
    const owners = await this.#owner.keys.owners(leafKeys(parties.map(keyOf)));
    return parties.filter(({ key }) => leafKeys([key]).some((leaf) => owners.get(leaf)?.keys));
  }

  async theirs<P extends AnyParty>(parties: readonly P[]): Promise<P[]> {
    const ours = new Set(await this.ours(parties));
    return parties.filter((party) => !ours.has(party));
  }

  freshIdentity(accountId?: string): { readonly key: string } {
    return Object.freeze({ key: this.#owner.keys.fresh(accountId).key });
  }

  async accountIdByKey(holder: AnyParty | Key): Promise<string | undefined> {
    return (await this.#ownerOf(holder))?.certificate?.account;
  }

  transaction(): TransactionBuilder {
    return new TransactionBuilder(this.#owner.environment);
  }

  async commonVersion(contract: Contract, parties: readonly AnyParty[]): Promise<number> {
    await this.#owner.beforeRead();
    return commonVersion(this.#owner, contract, parties);
  }

  async findTransaction(id: string): Promise<SignedTransaction | undefined> {
    return (await this.#owner.ledger.transactions([id])).get(id);
  }

  now(): Instant {
    return instant(this.#owner.environment.clock.now());
  }

  newId(): string {
    return this.#owner.environment.newId();
  }

  get<Service>(service: ServiceType<Service>): Service {
    return this.#owner.environment.service(service);
  }

  async #ownerOf(holder: AnyParty | Key): Promise<KeyOwner | undefined> {
    const key = keyOf(holder);
    await this.#owner.beforeRead();
    return typeof key === 'string' ? (await this.#owner.keys.owners([key])).get(key) : undefined;
  }
}
