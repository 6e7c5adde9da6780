import type { ErrorRecord } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Beginning } from '../../runtime/checkpoint/checkpoint.js';
import type { Command } from '../flows/commands.js';

// What the workers of one node say to each other. Workers of two releases meet in a rolling upgrade, so the names of
// kinds and fields must stay.

export type StartRequest = { readonly op: 'start'; readonly beginning: Beginning; readonly input: string };
export type Request = Command | StartRequest;

/** For one worker, or for whichever has a shard. It is stored until that worker takes it. */
export type Message =
  | { readonly kind: 'lines'; readonly from: PublicKey; readonly lines: string[] }
  | { readonly kind: 'call'; readonly call: string; readonly replyTo: number; readonly id: string; request: Request }
  | { readonly kind: 'reply'; readonly call: string; readonly result?: string | boolean; readonly error?: ErrorRecord };

/** What a worker has committed. */
export interface CommitNotice {
  readonly kind: 'news';
  /** Each id with its revision. */
  readonly flows: [string, number][];
  /** Present if the vault changed: the transactions that were recorded. */
  readonly recorded?: string[];
  readonly freesCoins: boolean;
  readonly schedules: boolean;
}

/**
 * For all other workers, and may be lost. `mail` says that these boxes hold messages, and `roster` that the holder of a
 * shard or the node's mode has changed.
 */
export type Notice = { readonly kind: 'mail'; readonly boxes: number[] } | { readonly kind: 'roster' } | CommitNotice;
