import type { Json } from '../base/json.js';
import type { PublicKey } from '../ledger/keys/keys.js';
import type { Amount } from '../ledger/states/amount.js';
import type { StateAndRef, StateRef } from '../ledger/states/state.js';

// The rows that a flow's turn asks to have stored. The node's storage port takes them as they are.

export type FlowStatus = 'running' | 'held' | 'completed' | 'failed' | 'killed';

/** Who started a flow: a caller of this node, a peer's session, a scheduled state, or the node itself. */
export type FlowOrigin = 'caller' | 'peer' | 'schedule' | 'node';

/** All that is stored of a flow but its checkpoint. The fields of type `string` below `revision` hold JSON. */
export interface FlowSummary {
  readonly id: string;
  readonly name: string;
  readonly version: number;
  readonly origin: FlowOrigin;
  /** Unique among the flows that have one. */
  readonly clientId?: string;
  /** The peer whose session started it. */
  readonly initiator?: PublicKey;
  readonly status: FlowStatus;
  /** The names of the parties that it has had sessions with. */
  readonly peers: readonly string[];
  readonly startedAtMs: number;
  readonly updatedAtMs: number;
  /** When it must be loaded even if nothing arrives for it; 0 for a flow that must always be in memory. */
  readonly wakeAtMs?: number;
  /** Present once it has ended: the time from which its retention counts. */
  readonly retainFromMs?: number;
  /** Counts its commits, from 1. */
  readonly revision: number;
  readonly trail: string;
  readonly waits?: string;
  readonly output?: string;
  readonly error?: string;
}

export interface FlowRow extends FlowSummary {
  /** Absent once it has ended. */
  readonly checkpoint?: string;
}

/** Text that belongs to a running flow and lies beside its checkpoint. It is deleted when the flow ends. */
export interface FlowBlob {
  readonly flowId: string;
  readonly key: string;
  /** Without text, the blob is deleted. */
  readonly text?: string;
}

/** The record of one turn. It replaces the flow's earlier record in the same slot, and stays until the flow is pruned. */
export interface HistoryRow {
  readonly flowId: string;
  readonly slot: number;
  readonly text: string;
}

/**
 * A final transaction whose parents are recorded already, or come earlier in the same batch. Recording it again changes
 * nothing, but that a state may become more visible.
 */
export interface TransactionRow {
  readonly id: string;
  /** The canonical JSON of the signed transaction. */
  readonly text: string;
  readonly parents: readonly string[];
  readonly inputs: readonly StateRef[];
  /** Every output, also those that the vault does not show: a later transaction may need them to be verified. */
  readonly outputs: readonly StateRow[];
  readonly recordedAtMs: number;
}

export type { KeyRow } from '../machines/host.js';

/**
 * An output as it is written. When its transaction is recorded again, the higher visibility stands, and a hidden state
 * is consumed like any other: so any order of delivery gives the same vault.
 */
export interface StateRow {
  /** In the newest shape of its type. */
  readonly state: StateAndRef;
  /** Present if its transaction has it in an earlier shape. */
  readonly asSigned?: StateAndRef;
  /** From low to high. A state enters the vault when it first is more than `hidden`. */
  readonly visibility: 'hidden' | 'observed' | 'ours';
  /** Leaf keys. */
  readonly participants: readonly PublicKey[];
  /** The leaf keys of the owner. */
  readonly owners: readonly PublicKey[];
  readonly linearId?: string;
  readonly externalId?: string;
  /** Present if coin selection may take it while it is ours. It then has exactly one of `owners`. */
  readonly coin?: Amount;
  /** Kept from when the state enters the vault until it is consumed or the schedule fires. */
  readonly schedule?: Omit<ScheduleRow, 'ref'>;
}

export interface ScheduleRow {
  readonly ref: StateRef;
  readonly atMs: number;
  readonly flow: string;
  readonly input?: Json;
  /** Present if a flow that fails is to be started again: how often at most, and how long after the next failure. */
  readonly retry?: { readonly retries: number; readonly backoffMs: number };
}

/** The inputs of a transaction in flight stay locked when another flow takes over from the one that had them. */
export interface HandedLocks {
  readonly from: string;
  readonly to: string;
  /** A state whose lock `from` does not hold is left as it is. */
  readonly refs: readonly StateRef[];
}

/** One of the node's own small facts, which outlast any flow. */
export interface FactRow {
  readonly name: string;
  /** Without a value, the fact is deleted. */
  readonly value?: string;
}

/** Whether a flow has completed, failed or been killed. A held flow has not ended, since it can be retried. */
export function hasEnded({ status }: { readonly status: FlowStatus }): boolean {
  return status !== 'running' && status !== 'held';
}
