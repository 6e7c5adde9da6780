import type { AnyActorRef, AnyStateMachine } from 'xstate';
import { PartitureError } from '../base/errors.js';
import type { Instant, TimeWindow } from '../base/instant.js';
import type { KeyCertificate } from '../ledger/keys/key-certificate.js';
import type { KeyPair, PublicKey, Signature } from '../ledger/keys/keys.js';
import type { Limits } from '../base/limits.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Party } from '../ledger/keys/party.js';
import type { ResolvedTransaction } from '../ledger/transactions/resolved-transaction.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { StateAndRef, StateRef } from '../ledger/states/state.js';
import type { Transaction } from '../ledger/transactions/transaction.js';
import type { LedgerRules } from '../ledger/transactions/verify.js';
import type { Services } from './services.js';
import type { Protocol, Session } from './session.js';
import type { HealingHost } from './healing-host.js';
import type { ContractVersions } from '../ledger/states/contract-set.js';

/**
 * All that a flow's machines can do to the world. Every change joins the flow's current turn: it commits together with
 * the checkpoint, or not at all. Reads see the flow's own earlier changes.
 */
export interface FlowHost extends LedgerRules {
  readonly limits: Limits;
  /** How long a party that holds a transaction in flight waits for its outcome before it asks the notary itself. */
  readonly settleAfterMs: number;
  readonly services: Services;
  readonly sessions: SessionHost;
  readonly ledger: LedgerHost;
  readonly keys: KeyHost;
  readonly attachments: AttachmentHost;
  readonly effects: EffectHost;
  readonly healing: HealingHost;
  /** The versions of a peer's contracts, if it has ever said. It is asked again unless they are at least those wanted. */
  versionsOf(peer: Party, wanted: ContractVersions): MaybePromise<ContractVersions | undefined>;
  readonly deadlines: DeadlineHost;
  nowMs(): number;
  /** Notes that the flow passes a place, and says whether its turn has gone on long enough for it to commit and yield. */
  mustYield(place: string): boolean;
  /**
   * Calls `poll` whenever the flow's machines have taken all their events, and when a message arrives, until the returned
   * function is called. It may send one event, and says whether it did.
   */
  whenIdle(poll: () => boolean): () => void;
  /** Waits until all that the flow has done so far is durable. */
  committed(): Promise<void>;
  /** Keeps text out of memory and out of the checkpoint, until the flow ends. */
  stash(key: string, text: string): void;
  unstash(key: string): Promise<string>;
  /** One of the node's small facts, which outlast the flow. */
  fact(name: string): Promise<string | undefined>;
  /** Sets one of the node's facts in this turn, or deletes it if there is no value. */
  setFact(name: string, value?: string): void;
  /** Starts one of the node's own flows in this turn's commit, and hands it this flow's locks on some states. */
  spawn(flow: Protocol, input: unknown, locked?: readonly StateRef[]): void;
  /** Starts one of the node's own flows for a peer in this turn's commit. It takes over the session, if there is one. */
  spawnWith(peer: Party, flow: Protocol, input: unknown, session?: Session): void;
  /** The `mayServe` hooks of the installed flow or responder with this name. Nothing if there is no such definition. */
  mayServeOf(name: string): ((args: object) => unknown)[] | undefined;
  /** The latest version of each installed flow and responder. */
  installed(): { readonly name: string; readonly machine: AnyStateMachine }[];
  warn(message: string, error: PartitureError): void;
  /** Set only by model-based tests, which throw from it in place of the function that a state is about to call. */
  beforeStep?: (actor: AnyActorRef, stateId: string) => void;
}

/** Why a peer is sent a transaction: only to sign it, because it takes part in a state, or to see it. */
export type Role = 'signer' | 'participant' | 'observer';

/** The transaction that the peer on a session has accepted, or that we have accepted from it. Finality is bound to it. */
export interface Agreement {
  readonly tx: SignedTransaction;
  readonly role: Role;
  /** From a party that accepted without signing: its own proof to itself that it did. */
  readonly receipt?: Signature;
  /** What the peer sealed for this node to keep. */
  readonly voucher?: string;
  /** True when it was final already as it was offered, so that only recording it is left. */
  readonly final?: boolean;
}

export interface SessionHost {
  /** Nothing is sent until the first send or receive. */
  open(peer: Party, protocol: Protocol): Session;
  /** Does nothing if the peer has ended: the next receive says why. */
  send(session: Session, payload: unknown, isOfApp?: boolean): void;
  /** The texts that the app sent first on a session that it opened, if they are short and the peer did not answer them. */
  introductionOf(session: Session): readonly string[] | undefined;
  /** Notes that a transaction is about to be sent. What was sent before it is what a new responder would need. */
  offering(session: Session): void;
  /** On a responder's own session: the role that the peer opened it for. */
  roleOf(session: Session): string | undefined;
  /** Makes a payload the next one to be taken. */
  putBack(session: Session, payload: unknown): void;
  /** Throws if the peer has ended or failed. */
  requireOpen(session: Session): void;
  /** Whether `take` would return or throw. */
  isReady(session: Session): boolean;
  /** Why nothing more will come. */
  ending(session: Session): PartitureError | undefined;
  /** Why nothing more will come on a session, once every message that did come has been taken. */
  failure(session: Session): PartitureError | undefined;
  /** The text of the next payload. */
  take(session: Session): string;
  /** The version of the peer's flow, once it has answered. */
  peerVersion(session: Session): number | undefined;
  /** Calls back whenever something arrives, until the returned function is called. */
  watch(sessions: readonly Session[], onChange: () => void): () => void;
  /** Notes that the flow waits for a message, and starts a peer that is to speak first. Throws if an effect waits there too. */
  listen(session: Session): void;
  /** The text of the next payload, which stays where it is. */
  peek(session: Session): string | undefined;
  /** Ends our side. With an error, the peer is told as much of it as it may know. */
  close(session: Session, error?: PartitureError): void;
  /** What a session was opened with, if this side opened it. It has the role only if a new responder could start in it. */
  protocolOf(session: Session): Protocol | undefined;
  agreement(session: Session): Agreement | undefined;
  setAgreement(session: Session, agreement: Agreement | undefined): void;
}

/** Which of a transaction's outputs enter the vault: those that are ours, or all. */
export type Visibility = 'ours' | 'all';

/** A fully signed transaction that others may hold too, so that this node must see it through. */
export interface InFlight {
  readonly tx: SignedTransaction;
  readonly visibility: Visibility;
  readonly receipts: readonly Signature[];
}

/** A recorded transaction's place in the ledger's graph. A parent's `position` is below its child's. */
export interface TransactionLink {
  readonly id: string;
  readonly position: number;
  readonly parents: readonly string[];
  readonly bytes: number;
}

export interface NotaryRequest {
  readonly txId: string;
  readonly inputs: readonly StateRef[];
  readonly references: readonly StateRef[];
  readonly timeWindow?: TimeWindow;
}

/** Only `early` can change when the same transaction is asked for again. */
export type NotaryVerdict =
  | { readonly outcome: 'signed' | 'early' | 'late' }
  | { readonly outcome: 'conflict'; readonly spent: readonly { ref: StateRef; consumedBy: string }[] };

export interface LedgerHost {
  /** Those of the states whose transactions are recorded. */
  states(refs: readonly StateRef[]): MaybePromise<ReadonlyMap<StateRef, StateAndRef>>;
  /** Resolves, verifies and looks for its attachments, once for each transaction. `states` saves the look-up. */
  verify(tx: Transaction, states?: ReadonlyMap<StateRef, StateAndRef>): MaybePromise<ResolvedTransaction>;
  /** Verifies a transaction from a back-chain, whose notary may have left the network since. */
  verifyAncestor(tx: Transaction, states: ReadonlyMap<StateRef, StateAndRef>): MaybePromise<ResolvedTransaction>;
  /** The place in the ledger's graph of each of these transactions that is recorded. */
  links(ids: readonly string[]): Promise<TransactionLink[]>;
  transactions(ids: readonly string[]): Promise<Map<string, SignedTransaction>>;
  /** Records the flow's own final transaction, which the caller has verified. */
  record(tx: SignedTransaction, visibility: Visibility): MaybePromise<void>;
  /** Records verified, final transactions from a back-chain, parents first. */
  recordAncestors(txs: readonly SignedTransaction[], visibility: Visibility): MaybePromise<void>;
  /** Calls back after each commit that records transactions, until the returned function is called. */
  watch(onRecorded: (ids?: ReadonlySet<string>) => void): () => void;
  /** Keeps a transaction until `release`. The node settles it in a flow of its own once no running machine `carries` it. */
  keepInFlight(inFlight: InFlight): void;
  release(txId: string): void;
  /** Whether the flow keeps it, and so has neither released it nor lost it to the node. */
  isInFlight(txId: string): boolean;
  /** Counts a transaction that an actor records or sets in flight, or with -1 one that the notary then refuses. */
  countChange(actor: AnyActorRef, change: 1 | -1): void;
  /** The sum of what `countChange` has counted for an actor and for all that have run within it. */
  changesWithin(actor: AnyActorRef): number;
  /** For a notary: spends all of the inputs or none. */
  claim(request: NotaryRequest): Promise<NotaryVerdict>;
  /** For a notary: what it has decided on a transaction for good, if anything. */
  verdictOn(txId: string): Promise<'signed' | 'refused' | undefined>;
  /** For a notary: refuses a transaction for good, unless it has signed it. */
  refuse(txId: string): Promise<'signed' | 'refused'>;
}

export interface AttachmentHost {
  /** The size in bytes of each of these attachments that the node holds. */
  sizes(hashes: readonly string[]): Promise<Map<string, number>>;
  read(hash: string, range: { offset: number; length: number }): Promise<Uint8Array>;
  /** Stores an attachment at once, apart from the turn, and gives its hash. Storing it again changes nothing. */
  add(bytes: Uint8Array): Promise<string>;
}

export interface KeyOwner {
  readonly party: Party;
  /** For a confidential key. */
  readonly certificate?: KeyCertificate;
  /** For a confidential key of this node. */
  readonly label?: string;
  /** For a key of this node. */
  readonly keys?: () => KeyPair;
}

/** A confidential key whose owner is known. */
export interface KeyRow {
  readonly certificate: KeyCertificate;
  /** For a key of this node: what derives it from the legal key. It is no secret. */
  readonly label?: string;
}

export interface KeyHost {
  readonly legal: KeyPair;
  /** The owner of each of these keys, where it is known. */
  owners(keys: readonly PublicKey[]): MaybePromise<ReadonlyMap<PublicKey, KeyOwner>>;
  fresh(account?: string): KeyCertificate;
  /** Checks that the keys belong to `owner`, and remembers it. */
  register(certificates: readonly KeyCertificate[], owner: Party): MaybePromise<void>;
  /** A number that bounds the labels of all keys that this node has made so far. */
  position(): number;
  /** Takes back keys that this node once knew, and notes that its labels up to `position` may be in use. */
  recall(position: number, rows: readonly KeyRow[]): MaybePromise<void>;
}

/**
 * How far a transaction has come on this node before it is in flight. It is `open` until this node has `accepted` it from
 * a peer, `final` if it was so when it was offered, and `over` once this node is to hear no more of it.
 */
export type Stage = 'open' | 'accepted' | 'final' | 'over';

export interface DeadlineHost {
  /** Throws if the flow's deadline has passed, or the transaction's time window has closed. */
  requireTime(tx: Transaction): void;
  /** Names the transaction that the flow works on, so that its time window counts also between protocols. */
  follow(tx: Transaction, stage: Stage): void;
}

/** A transaction that is not in flight, and for which a protocol waits to hear from peers. */
export interface Undecided {
  readonly tx: Transaction;
  readonly stage: Stage;
}

/** What a waiting flow waits for. */
export type WaitSubject =
  | { readonly for: 'message'; readonly peers: readonly string[] }
  | { readonly for: 'event'; readonly event: string }
  | { readonly for: 'transaction'; readonly txId: string }
  | { readonly for: 'time' | 'call' | 'start' };

export type Wait = WaitSubject & { readonly since: Instant; readonly until?: Instant };

/** An effect while it runs. */
export interface RunningEffect {
  /** Whether only a message, a timer or an event can end it, so that the flow may leave memory meanwhile. */
  readonly durable: boolean;
  readonly subject: WaitSubject;
  readonly sinceMs: number;
  /** Takes an event sent to the flow; throws if it is not valid. */
  accept?: (event: { type: string }) => void;
  /** The types of event that only a peer may send while it runs. */
  readonly reserves?: readonly string[];
  /** Present if a deadline may end the wait, which it does by calling `fail`. */
  readonly undecided?: Undecided & { readonly fail: (error: PartitureError) => void };
  stop(): void;
}

export interface EffectHost {
  started(actor: AnyActorRef, effect: RunningEffect): void;
  ended(actor: AnyActorRef): void;
  /** Whether the node takes this error upon itself, to hold the flow or to try the effect again later. */
  admit(error: unknown): boolean;
}

const HOST = Symbol.for('partiture.host');

export function attachHost(system: object, host: FlowHost): void {
  Object.assign(system, { [HOST]: host });
}

export function isHosted(actor: { system: object }): boolean {
  return HOST in actor.system;
}

export function hostOf(actor: { system: object }): FlowHost {
  const host = (actor.system as { [HOST]?: FlowHost })[HOST];
  if (host) return host;
  throw new PartitureError('NO_NODE', 'This machine must run on a node. Start its flow with node.start(flow, input).');
}

/**
 * The node's services, for the actions, guards and actors of a plain machine.
 *
 * @example
 * assign({ seller: ({ context, self }) => servicesOf(self).party(context.sellerName) });
 */
export function servicesOf(self: { system: object }): Services {
  return hostOf(self).services;
}
