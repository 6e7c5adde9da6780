import type { FlowJson } from '../client/protocol.js';
import type { Party } from '../ledger/keys/party.js';
import type { SignedTransactionJson } from '../ledger/transactions/signed-transaction.js';
import type { StateAndRef } from '../ledger/states/state.js';
import type { FlowHistory } from '../node/history/inspection.js';
import type { ChartNode } from './chart/chart.js';

// What the inspector's routes and its page agree on.

export interface Overview {
  readonly members: readonly { readonly party: Party; readonly isNotary: boolean }[];
  readonly flowNames: readonly string[];
}

/** A flow without its output and progress, which a list would pay for in every row. */
export interface FlowLine extends Omit<FlowJson, 'output' | 'outputKinds' | 'progress'> {
  /** The description of the step that it is at. */
  readonly step?: string;
  /** Lists the flows that started before it, on any node. */
  readonly cursor: string;
}

export interface FlowLines {
  readonly flows: readonly FlowLine[];
  readonly hasMore: boolean;
}

export interface FlowStory extends Omit<FlowHistory, 'flow'> {
  readonly flow: FlowJson;
}

export interface FlowChart {
  /** The flow's statechart. Absent if the node has no version of the flow installed. */
  readonly chart?: ChartNode;
  /** The JSON Schema of each event that its steps wait for, by type. */
  readonly events: Readonly<Record<string, Record<string, unknown>>>;
}

export interface Ancestor {
  readonly id: string;
  readonly commands: readonly string[];
  /** Each transaction whose states it consumes or refers to, also those that are past the limit. */
  readonly parents: readonly { readonly id: string; readonly isReference: boolean }[];
}

export interface TransactionStory {
  readonly signed: SignedTransactionJson;
  /** The transaction's inputs and references. */
  readonly states: readonly StateAndRef[];
  /** By the ref of an output in the vault, the transaction that consumed it. */
  readonly consumedBy: Readonly<Record<string, string>>;
  /** Itself, and then its nearest ancestors. */
  readonly ancestors: readonly Ancestor[];
}

export interface SearchResult {
  readonly kind: 'flow' | 'transaction' | 'nothing';
}
