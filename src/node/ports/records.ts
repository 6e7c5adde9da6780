import type { FlowSummary } from '../../runtime/rows.js';

export interface RecordedTransaction {
  readonly id: string;
  /** Rises in the order of recording, from 1. */
  readonly position: number;
  readonly text: string;
}

export interface UnfinishedFlow extends Pick<FlowSummary, 'id' | 'name' | 'version' | 'revision' | 'trail'> {
  readonly checkpoint: string;
}

/** What an app is tried on. It only reads, and only tables that every release has, so a database need not be opened for a node. */
export interface Records {
  fact(name: string): Promise<string | undefined>;
  /** In the order of recording, with a few in memory at a time. */
  transactions(): AsyncIterable<RecordedTransaction>;
  transactionText(id: string): Promise<string | undefined>;
  unfinishedFlowIds(): AsyncIterable<string>;
  unfinishedFlow(id: string): Promise<UnfinishedFlow | undefined>;
  blobs(flowId: string, keys: readonly string[]): Promise<Map<string, string>>;
}
