import { andThen } from '../base/maybe-promise.js';
import { TransactionBuilder } from '../ledger/transactions/builder.js';
import { leafKeys, type Key } from '../ledger/keys/composite-key.js';
import { instant, type Instant } from '../base/instant.js';
import { keyOf, type AnyParty, type Party } from '../ledger/keys/party.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { KeyOwner } from '../machines/host.js';
import type { Attachments, Services, ServiceType } from '../machines/services.js';
import type { FlowVault } from '../machines/vault/flow-vault.js';
import type { Host } from './host.js';

/** What a flow's own code may ask of its node. */
export class FlowServices implements Services {
  readonly #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  get me(): Party {
    return this.#host.environment.identity.party;
  }

  get flowId(): string {
    return this.#host.id;
  }

  get vault(): FlowVault {
    return this.#host.vaultAccess.vault;
  }

  get attachments(): Attachments {
    const { attachments } = this.#host.shared.ledger;
    return {
      add: async (bytes) => andThen(this.#host.beforeRead(), () => attachments.add(bytes)),
      get: async (hash) => andThen(this.#host.beforeRead(), () => attachments.get(hash)),
    };
  }

  party(name: string): Party {
    return this.#host.network.party(name);
  }

  async partyByKey(holder: AnyParty | Key): Promise<Party | undefined> {
    return (await this.#ownerOf(holder))?.party;
  }

  peers(): Party[] {
    return this.#host.network.members.flatMap(({ party, notary }) =>
      notary || party.key === this.me.key ? [] : party,
    );
  }

  notaries(): Party[] {
    return [...this.#host.network.notaries];
  }

  async ours<P extends AnyParty>(parties: readonly P[]): Promise<P[]> {
    await this.#host.beforeRead();
    const owners = await this.#host.keys.owners(leafKeys(parties.map(keyOf)));
    return parties.filter(({ key }) => leafKeys([key]).some((leaf) => owners.get(leaf)?.keys));
  }

  async theirs<P extends AnyParty>(parties: readonly P[]): Promise<P[]> {
    const ours = new Set(await this.ours(parties));
    return parties.filter((party) => !ours.has(party));
  }

  freshIdentity(accountId?: string): { readonly key: string } {
    return Object.freeze({ key: this.#host.keys.fresh(accountId).key });
  }

  async accountIdByKey(holder: AnyParty | Key): Promise<string | undefined> {
    return (await this.#ownerOf(holder))?.certificate?.account;
  }

  transaction(): TransactionBuilder {
    return new TransactionBuilder(this.#host.environment);
  }

  async findTransaction(id: string): Promise<SignedTransaction | undefined> {
    return (await this.#host.ledger.transactions([id])).get(id);
  }

  now(): Instant {
    return instant(this.#host.nowMs());
  }

  newId(): string {
    return this.#host.newId();
  }

  get<Service>(service: ServiceType<Service>): Service {
    return this.#host.environment.service(service);
  }

  async #ownerOf(holder: AnyParty | Key): Promise<KeyOwner | undefined> {
    const key = keyOf(holder);
    await this.#host.beforeRead();
    return typeof key === 'string' ? (await this.#host.keys.owners([key])).get(key) : undefined;
  }
}
