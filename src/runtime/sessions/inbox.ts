import { bytesAbove } from '../../base/json.js';
import type { Limits } from '../../base/limits.js';

/** The messages of one session that have come, and that its flow has not received yet. */
export interface Inbox {
  /** Oldest first. Absent while there is none. */
  inbox?: Readonly<{ text: string }>[];
  /** The length of all their texts, which a checkpoint of the first release does not have. */
  inboxLength?: number;
}

/** A limit that one more message would pass, and by what. */
export interface Excess {
  readonly limit: 'messageBytes' | 'unconsumedMessages' | 'unconsumedBytes';
  readonly what: string;
}

function lengthOf({ inbox, inboxLength }: Inbox): number {
  return inbox ? (inboxLength ?? inbox.reduce((sum, { text }) => sum + text.length, 0)) : 0;
}

/** An empty inbox has room for any one message, since waiting could make no more. */
export function excessOf(state: Inbox, text: string, limits: Limits): Excess | undefined {
  const bytes = bytesAbove(text, limits.messageBytes);
  if (bytes) return { limit: 'messageBytes', what: `A payload has ${bytes} bytes` };
  if (!state.inbox) return undefined;
  const [count, length] = [state.inbox.length + 1, lengthOf(state) + text.length];
  if (count > limits.unconsumedMessages)
    return { limit: 'unconsumedMessages', what: `${count} messages wait to be received` };
  if (length > limits.unconsumedBytes) return { limit: 'unconsumedBytes', what: `${length} bytes wait to be received` };
  return undefined;
}

/** Whether it is at most half full: worth filling again, and with enough left to read until more has come. */
export function hasAmpleRoom(state: Inbox, { unconsumedMessages, unconsumedBytes }: Limits): boolean {
  return (state.inbox?.length ?? 0) <= unconsumedMessages / 2 && lengthOf(state) <= unconsumedBytes / 2;
}

export function addMessage(state: Inbox, text: string): void {
  state.inboxLength = lengthOf(state) + text.length;
  (state.inbox ??= []).push(Object.freeze({ text }));
}

export function returnMessage(state: Inbox, text: string): void {
  state.inboxLength = lengthOf(state) + text.length;
  (state.inbox ??= []).unshift(Object.freeze({ text }));
}

export function takeMessage(state: Inbox): string | undefined {
  const length = lengthOf(state);
  const text = state.inbox?.shift()?.text;
  if (state.inbox?.length === 0) state.inbox = undefined;
  state.inboxLength = state.inbox && length - (text?.length ?? 0);
  return text;
}
