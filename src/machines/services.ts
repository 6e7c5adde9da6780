import type { TransactionBuilder } from '../ledger/transactions/builder.js';
import type { Key } from '../ledger/keys/composite-key.js';
import type { Instant } from '../base/instant.js';
import type { AnyParty, Party } from '../ledger/keys/party.js';
import { checkDefinitionName } from '../base/schema.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { FlowVault } from './vault/flow-vault.js';
import type { Contract } from '../ledger/states/contract.js';

/** Files that transactions name by hash. A peer gets one only with a transaction that names it. */
export interface Attachments {
  /** Stores a file, and gives its SHA-256 hash for `addAttachment`. */
  add(bytes: Uint8Array): Promise<string>;
  get(hash: string): Promise<Uint8Array | undefined>;
}

/** What a flow's own code may ask of the node that runs it. */
export interface Services {
  /** The party that this node is. */
  readonly me: Party;
  readonly flowId: string;
  readonly vault: FlowVault;
  /** The one party with this X.500 name, or this organisation in any letter case. Throws for none and for two. */
  party(name: string): Party;
  /** The party behind a legal key, or behind a confidential key whose owner this node has been told of. */
  partyByKey(holder: AnyParty | Key): Promise<Party | undefined>;
  /** All members but this node and the notaries. */
  peers(): Party[];
  notaries(): Party[];
  /** Those of the parties for which this node holds a key; one member of a composite key is enough. */
  ours<P extends AnyParty>(parties: readonly P[]): Promise<P[]>;
  /** Those of the parties for which this node holds no key. */
  theirs<P extends AnyParty>(parties: readonly P[]): Promise<P[]>;
  /** A new key of this node that no other node can link to it until it is told. It may be for one of its accounts. */
  freshIdentity(accountId?: string): { readonly key: string };
  /** The id of the account that a key is held for, if this node has been told. */
  accountIdByKey(holder: AnyParty | Key): Promise<string | undefined>;
  transaction(): TransactionBuilder;
  /**
   * The newest version of a contract that this node and these parties all have, for a builder's `setVersion`. The
   * network's first notary counts too, if it validates. A party that seems behind is asked again, for ten seconds at most.
   */
  commonVersion(contract: Contract, parties: readonly AnyParty[]): Promise<number>;
  /** A final transaction that this node has recorded. */
  findTransaction(id: string): Promise<SignedTransaction | undefined>;
  readonly attachments: Attachments;
  /** The time by the node's clock, which a test can set. */
  now(): Instant;
  /** A new UUID (version 7). */
  newId(): string;
  /** One of the app's own services. */
  get<Service>(service: ServiceType<Service>): Service;
}

/** Names something that each node's operator supplies to flows, such as a price feed or a database pool. */
export interface ServiceType<Service> {
  readonly name: string;
  /** What this node's flows get, as `createNode` takes it under `services`. */
  provide(service: Service): ProvidedService;
  /** Makes what a node uses when its operator provides none. */
  readonly create: () => Service;
}

export interface ProvidedService {
  readonly name: string;
  readonly service: unknown;
}

/**
 * Declares a service. Each node calls `create` once, when a flow first asks, unless its operator provides another.
 *
 * @example
 * const Rates = defineService({ name: 'rates', create: () => ({ of: (pair: string) => fetchRate(pair) }) });
 * // In a flow: services.get(Rates).of('GBP/USD')
 */
export function defineService<Service>(definition: { name: string; create: () => Service }): ServiceType<Service> {
  const { name, create } = definition;
  checkDefinitionName('service', name);
  return Object.freeze({ name, create, provide: (service: Service) => ({ name, service }) });
}
