import { assign, type AnyActorRef } from 'xstate';
import { defined } from '../../base/assert.js';
import { FlowError } from '../../base/errors.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import type { Heard, PeerFailed, Waits } from '../charts/listening.js';
import { fail, hidden, type TaskEvent } from '../charts/tasks.js';
import type { FlowHost } from '../host.js';
import type { Session } from '../session.js';
import { serve, type Grant, type Request } from './serve.js';

// What the protocols share that put something to peers and wait for their answers. Before a peer answers, it may ask for
// the back-chain and the attachments that it lacks.

/** Peers that have been sent something and have not answered yet, each with what it may fetch meanwhile. */
export type Waiting = readonly { readonly session: Session; readonly grant: Grant }[];

export interface Exchange extends Waits {
  readonly waiting: Waiting;
  /** The request that is being served. */
  readonly request?: { readonly session: Session; readonly message: Request };
}

export type ExchangeEvent = Heard<'fetch' | 'fetchChunk'> | PeerFailed | TaskEvent;

export const NOTHING: Grant = Object.freeze({ ids: Object.freeze([]), attachments: Object.freeze([]) });

export function grantFor({ parents, attachments }: Transaction): Grant {
  return { ids: parents, attachments };
}

export function waitingOn(sessions: readonly Session[], grant: Grant): Waiting {
  return sessions.map((session) => ({ session, grant }));
}

export function sessionsOf({ waiting }: Exchange): Session[] {
  return waiting.map(({ session }) => session);
}

export function allHaveAnswered({ context }: { readonly context: Exchange }): boolean {
  return context.waiting.length === 0;
}

/** The action that stops waiting for the peer of the event. */
export const noteAnswer = assign(({ context, event }) => ({
  waiting: (context as Exchange).waiting.filter(({ session }) => session.id !== (event as PeerFailed).session.id),
})) as unknown as () => void;

/** Answers the request. One that is refused counts as that peer's failure. */
export async function SERVE(
  { request, waiting }: Exchange,
  host: FlowHost,
  self: AnyActorRef,
  onServed?: (txId: string) => void,
): Promise<Partial<Exchange> & { raise?: PeerFailed }> {
  const { session, message } = defined(request, 'the request to serve');
  const at = waiting.findIndex((each) => each.session.id === session.id);
  try {
    const grant = await serve(self, session, message, waiting[at]?.grant ?? NOTHING, onServed);
    return { waiting: waiting.with(at, { session, grant }), request: undefined };
  } catch (error) {
    if (!(error instanceof FlowError)) throw error;
    host.sessions.close(session, error);
    return { request: undefined, raise: { type: 'peerFailed', session, error } };
  }
}

const keepRequest = assign(({ event }) => {
  const { session, ...message } = event as Heard<'fetch' | 'fetchChunk'>;
  return { request: { session, message } };
});

const toServing = { target: '.serving', actions: keepRequest } as { target: '.serving' };

/** The transitions of a waiting state to its child `serving`. */
export const onRequests = { fetch: toServing, fetchChunk: toServing } as const;

/** That child, which goes back to its sibling `next` once the request is served. */
export function serving<const Next extends string>(
  step: string,
  next: Next,
): { meta: object; entry: 'SERVE'; on: { done: Next; failed: { target: '#failed' } } } {
  return { meta: hidden, entry: 'SERVE', on: { done: next, failed: fail(step) } };
}
