import type { InspectionEvent } from 'xstate';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Identity } from '../ledger/keys/party.js';
import type { NetworkMap } from '../ledger/network/network-map.js';
import type { StateAndRef, StateRef } from '../ledger/states/state.js';
import type { BuilderEnvironment } from '../ledger/transactions/builder.js';
import type { ResolvedTransaction } from '../ledger/transactions/resolved-transaction.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { Transaction } from '../ledger/transactions/transaction.js';
import type { KeyHost, NotaryRequest, NotaryVerdict, TransactionLink } from '../machines/host.js';
import type { Attachments, ServiceType } from '../machines/services.js';
import type { FlowVault } from '../machines/vault/flow-vault.js';
import type { SelectionNumbers } from './access/selection-numbers.js';
import type { Labels } from './checkpoint/labels.js';
import type { TurnBudget } from './flow/turn-budget.js';
import type { RecentTurns } from './history/recent.js';
import type { Registry } from './registry.js';
import type { FactRow, FlowRow, FlowStatus, FlowSummary, KeyRow } from './rows.js';
import type { Greeting, HealingHost, ShareReads } from '../machines/healing-host.js';
import type { Party } from '../ledger/keys/party.js';
import type { ContractVersions } from '../ledger/states/contract-set.js';

// All that a flow needs of the node that runs it. None of it commits a turn or sends a message.

/** What a flow reads of the database. It sees only what is committed. */
interface FlowReads extends ShareReads {
  loadBlobs(flowId: string, keys: readonly string[]): Promise<Map<string, string>>;
  loadFact(name: string): Promise<string | undefined>;
  listFacts(prefix: string, page: { limit: number; after?: string }): Promise<Required<FactRow>[]>;
  listFlows(
    filter: { status: readonly FlowStatus[] },
    page: { limit: number; after?: Pick<FlowSummary, 'startedAtMs' | 'id'> },
  ): Promise<FlowSummary[]>;
  loadFlows(ids: readonly string[]): Promise<FlowRow[]>;
  loadTransactions(ids: readonly string[]): Promise<Map<string, string>>;
  loadLinks(ids: readonly string[]): Promise<TransactionLink[]>;
  attachmentSizes(hashes: readonly string[]): Promise<Map<string, number>>;
  readAttachment(hash: string, range?: { offset: number; length: number }): Promise<Uint8Array | undefined>;
}

interface FlowClock {
  /** How far the clock last went back, until the timers that were set before then have been mended. */
  readonly setBackMs: number;
  now(): number;
  defer(callback: () => void): void;
}

/** A node's identity, settings and ports, as far as its flows use them. */
export interface FlowEnvironment extends BuilderEnvironment {
  readonly identity: Identity;
  readonly network: NetworkMap;
  readonly registry: Registry;
  readonly storage: FlowReads;
  readonly clock: FlowClock;
  readonly readings: {
    /** The time that it is at least, by earlier readings of the clock. */
    readonly leastNowMs: number;
    /** What to commit beside a timer, so that a later start can tell that the clock has gone back since. */
    noteTimer(nowMs: number): FactRow[];
  };
  readonly logger: { warn(fields: object, message: string): void };
  readonly settleAfterMs: number;
  /** `epoch` names the node's latest loss of data, if it has had one. */
  readonly loss: { readonly epoch: string | undefined; readonly isRecovering: boolean };
  /** The deadline of an app's responder that has none of its own. */
  readonly responderDeadlineMs?: number;
  readonly inspect?: (event: InspectionEvent) => void;
  readonly inspectsPeers: boolean;
  /** Absent if the node keeps no history. */
  readonly recentTurns?: RecentTurns;
  newId(): string;
  /** A new id for a flow that must run on the worker that has the flow or transaction `other`. */
  newIdBeside(other: string): string;
  service<Service>(type: ServiceType<Service>): Service;
}

type States = ReadonlyMap<StateRef, StateAndRef>;

/** What the node has recorded, and on a notary its verdicts. */
export interface CommittedLedger {
  readonly attachments: Attachments;
  states(refs: readonly StateRef[]): MaybePromise<States>;
  transactions(ids: readonly string[]): Promise<Map<string, SignedTransaction>>;
  /** The result of an earlier `verify` of this very object, if there was one. */
  verified(tx: Transaction): ResolvedTransaction | undefined;
  verify(tx: Transaction, states: States, historical?: boolean): MaybePromise<ResolvedTransaction>;
  claim(request: NotaryRequest, askedAtMs: number): Promise<NotaryVerdict>;
  /** Gives the verdict that is stored for a transaction. If there is none, `late` becomes it, and `early` does not. */
  claimNothing(txId: string, timing: 'early' | 'late'): Promise<NotaryVerdict['outcome']>;
  watch(onRecorded: (ids?: ReadonlySet<string>) => void): () => void;
}

/** What ties a vault to the flow whose locks it takes. */
export interface VaultUser {
  readonly flowId: string;
  readonly selections: SelectionNumbers;
  /** Waits until a read would see all that the flow has written. */
  settled(): MaybePromise<void>;
  /** Calls back after each commit that recorded transactions or keys, until the returned function is called. */
  onRecorded(listener: () => void): () => void;
  /** Calls back when the flow ends or leaves memory, unless the returned function is called first. */
  onStop(listener: () => void): () => void;
}

/** What the node does for the protocols that heal its ledger. */
export interface HealingServices extends Pick<
  HealingHost,
  'seal' | 'unseal' | 'compareSoon' | 'retrySearches' | 'restoreVerdicts'
> {
  greet(flowId: string, peer: Party, onAnswer: (greeting: Greeting) => void): () => void;
  /** @param epoch that of the sessions which go on */
  endForgottenSessions(peer: Party, epoch: string): Promise<void>;
}

/** What the flows of one node share. */
export interface NodeResources {
  readonly environment: FlowEnvironment;
  readonly ledger: CommittedLedger;
  readonly healing: HealingServices;
  readonly peerVersions: {
    ask(flowId: string, peer: Party, wanted: ContractVersions): MaybePromise<ContractVersions | undefined>;
  };
  readonly labels: Labels;
  /** The budgets that were spent in their flow's last turn. */
  readonly looping: Set<TurnBudget>;
  /** The keys as one flow sees them. `write` adds a row to that flow's turn. */
  keysFor(write: (row: KeyRow) => void): KeyHost;
  vaultFor(user: VaultUser): FlowVault;
}
