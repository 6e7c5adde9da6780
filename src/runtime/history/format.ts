import type { FlowStatus } from '../rows.js';

// The record of a turn is lines of text: its head as JSON; the flow's waits, error, trail and checkpoint as the commit
// has them, or nothing; and an excerpt of each message. None of these can hold a newline.

export const FORMAT = 1;

/** How many of a flow's latest turns are kept. */
export const KEPT_TURNS = 128;

export type Head = [
  format: number,
  revision: number,
  startedAtMs: number,
  tookMs: number,
  status: FlowStatus,
  entries: Entry[],
  transactions: string[],
  omitted: number,
];

/** `shared` counts the names that its path has in common with the path of the step before. */
export type StepEntry = [
  status: 0 | 1 | 2 | 3,
  afterMs: number,
  shared: number,
  names?: string | string[],
  note?: string,
];

export const STEP_STATUSES = ['current', 'done', 'failed', 'skipped'] as const;

export type MessageEntry = [
  direction: 'in' | 'out',
  afterMs: number,
  peer: string,
  session: string,
  seq: number,
  length: number,
  ending?: { code?: string; message?: string; errorId?: string },
];

export type EventEntry = [kind: 'event', afterMs: number, type: string];

export type Entry = StepEntry | MessageEntry | EventEntry;

const WHOLE = 320;
const HEAD = 96;
export const TAIL = 40;

/** A long payload keeps its tail too, since in canonical JSON the key `type` tends to come last. */
export function excerptOf(payload: string): string {
  const text = payload.length <= WHOLE ? payload : `${payload.slice(0, HEAD)}…${payload.slice(-TAIL)}`;
  // A peer's payload is unchecked here, and PostgreSQL refuses this character.
  return text.includes('\0') ? text.replaceAll('\0', '\ufffd') : text;
}
