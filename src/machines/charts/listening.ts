import { assign, type AnyActorRef, type AnyEventObject, type AnyMachineSnapshot } from 'xstate';
import type { PartitureError } from '../../base/errors.js';
import { blame, messageFrom } from '../effects/receiving.js';
import { hostOf, type FlowHost, type Undecided } from '../host.js';
import { MESSAGE_TYPES, takeMessage, unexpected, type Message, type MessageOf } from '../protocols/messages.js';
import type { Session } from '../session.js';

/** A peer's message as an event of a protocol's chart. */
export type Heard<Type extends Message['type']> = Type extends unknown
  ? MessageOf<Type> & { readonly session: Session }
  : never;

/** Nothing that can be used will come from a peer: its flow has failed or ended, or it has said something false. */
export interface PeerFailed {
  readonly type: 'peerFailed';
  readonly session: Session;
  readonly error: PartitureError;
}

interface Listener<Context> {
  /** The sessions that the chart hears while it is in a state with the tag `listening`. */
  sessions(context: Context): readonly Session[];
  /** Checks a message as it arrives, and throws if it is false. It gives more fields for the event, or another type. */
  readonly verify?: (message: Message, session: Session, context: Context, host: FlowHost) => object | undefined;
  /** The transaction that it waits for, unless that is in flight. If time runs out, each session comes as `peerFailed`. */
  readonly undecided?: (context: Context) => Undecided | undefined;
}

/** What a listening chart keeps in its context. */
export interface Waits {
  /** When its present wait began. */
  readonly sinceMs?: number;
}

/** The entry action of a state that waits for peers. */
export const beginWait = assign(({ self }) => ({ sinceMs: hostOf(self).nowMs() })) as unknown as () => void;

function nextEvent<Context>(
  { verify }: Listener<Context>,
  snapshot: AnyMachineSnapshot,
  session: Session,
  host: FlowHost,
): AnyEventObject {
  try {
    const message = takeMessage(host, session);
    const event = { ...message, session, ...verify?.(message, session, snapshot.context as Context, host) };
    if (snapshot.can(event)) return event;
    const due = MESSAGE_TYPES.filter((type) => !type.startsWith('fetch') && snapshot.can({ type }));
    throw unexpected(session, message, due);
  } catch (thrown) {
    return { type: 'peerFailed', session, error: blame(session, thrown) } satisfies PeerFailed;
  }
}

/**
 * The `onStart` of a chart that takes its peers' messages as events. They come one at a time, in their session's order,
 * and only while it is in a state with the tag `listening`. One that the state has no transition for comes as `peerFailed`.
 */
export function listenTo<Context extends Waits>(listener: Listener<Context>): (self: AnyActorRef) => void {
  return (self) => {
    const host = hostOf(self);
    let known: AnyMachineSnapshot | undefined;
    let sessions: readonly Session[] = [];

    /** Gives a session on which something else waits already. */
    const follow = (snapshot: AnyMachineSnapshot): PeerFailed | undefined => {
      const context = snapshot.context as Context;
      known = snapshot;
      if (sessions.length > 0) host.effects.ended(self);
      if (snapshot.status !== 'active') stop();
      sessions = snapshot.status === 'active' && snapshot.hasTag('listening') ? listener.sessions(context) : [];
      for (const session of sessions) {
        try {
          host.sessions.listen(session);
        } catch (thrown) {
          return { type: 'peerFailed', session, error: thrown as PartitureError };
        }
      }
      const [session] = sessions;
      if (!session) return undefined;
      const [subject, sinceMs, about] = [messageFrom(sessions), context.sinceMs ?? 0, listener.undecided?.(context)];
      const fail = (error: PartitureError): void => self.send({ type: 'peerFailed', session, error });
      const undecided = about && { tx: about.tx, stage: about.stage, fail };
      host.effects.started(self, { durable: true, subject, sinceMs, undecided, stop: () => undefined });
      return undefined;
    };

    const stop = host.whenIdle(() => {
      const snapshot = self.getSnapshot() as AnyMachineSnapshot;
      const clash = snapshot === known ? undefined : follow(snapshot);
      const ready = clash ? undefined : sessions.find((session) => host.sessions.isReady(session));
      const event = ready ? nextEvent(listener, snapshot, ready, host) : clash;
      if (event) self.send(event);
      return event !== undefined;
    });
  };
}
