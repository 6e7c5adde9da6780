import type { ActorLogic, AnyActorRef, AnyEventObject, AnyMachineSnapshot, Snapshot } from 'xstate';
import { defined } from '../../base/assert.js';
import { FlowError } from '../../base/errors.js';
import { parseJson } from '../../base/json.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import type { Schema } from '../../base/schema.js';
import type { Party } from '../../ledger/keys/party.js';
import { checkOutgoing, fieldSchemasOf, parseMessage, type Fields, type MessageSchemas } from '../conversation.js';
import type { FlowHost } from '../host.js';
import { checkSession, type Session } from '../session.js';
import { activeStatesOf, originOf, parentOf } from '../xstate-internals.js';
import { defineEffect } from './effect.js';
import { blame, messageFrom } from './receiving.js';
import { openToMember } from './sending.js';

type Received<Types extends MessageSchemas> = {
  [Type in keyof Types & string]: { readonly type: Type; readonly session: Session } & (Types[Type] extends Schema<
    infer Data
  >
    ? Fields<Data>
    : never);
}[keyof Types & string];

type Sent<Types extends MessageSchemas> = {
  [Type in keyof Types & string]: { readonly type: Type } & (Types[Type] extends Schema<unknown, infer Given>
    ? Fields<Given>
    : never);
}[keyof Types & string];

/** A party or its name, to open a session to, perhaps for a role; or a session that is open, such as a responder's. */
export type SessionInput = { readonly peer: Party | string; readonly role?: string } | { readonly session: Session };

/** The actor logic that {@link fromSession} gives. */
export type SessionLogic<Receives extends MessageSchemas, Sends extends MessageSchemas> = ActorLogic<
  Snapshot<undefined>,
  Sent<Sends>,
  SessionInput
> & {
  /** Only for the type checker. */
  readonly types?: { readonly receives: Receives };
};

/** The events that a session's actor sends to its machine. Give it as the machine's `events`. */
export type SessionEventFrom<Logic extends { readonly types?: { readonly receives: MessageSchemas } }> = Received<
  NonNullable<Logic['types']>['receives']
>;

/** An event that is forwarded has the session that it came on. */
function withoutSession(event: AnyEventObject): object {
  const { session, ...rest } = event as { session?: { peer?: unknown } };
  return session?.peer ? rest : event;
}

function siblingsOf(self: AnyActorRef, snapshot: AnyMachineSnapshot): AnyActorRef[] {
  return Object.values(snapshot.children as Record<string, AnyActorRef>).filter((child) => child && child !== self);
}

/** The types of message that a machine waits for, if nothing but this session's messages can move it. */
function awaitedAlone(self: AnyActorRef, snapshot: AnyMachineSnapshot, types: readonly string[]): string[] {
  const events = activeStatesOf(snapshot).flatMap((state) => [...state.transitions.keys()]);
  const awaited = events.filter((type) => type !== `xstate.error.actor.${self.id}`);
  return awaited.every((type) => types.includes(type)) && siblingsOf(self, snapshot).length === 0 ? awaited : [];
}

/** A session whose peer has ended stays, to tell a machine that comes to wait for it. One of many of its kind need not. */
function mayEnd(self: AnyActorRef, snapshot: AnyMachineSnapshot): boolean {
  if (snapshot.can({ type: `xstate.done.actor.${self.id}`, actorId: self.id })) return true;
  return siblingsOf(self, snapshot).some((other) => originOf(other).src === originOf(self).src);
}

function sessionOf(input: SessionInput): Session {
  return checkSession((input as { session: Session }).session);
}

/**
 * A session with a peer as an actor. Events that are sent to it go to the peer, and the peer's messages come to the
 * machine that invoked it as events, once they have passed their schemas. A message waits, and those behind it, until the
 * machine is in a state that takes it. The actor is done when the peer's flow has ended, and fails if that fails, or if
 * the machine waits only for a message that cannot come. The sides of a `defineConversation` can be given as
 * `sends` and `receives`.
 *
 * @example
 * const seller = fromSession({ sends: { ask: z.object({}) }, receives: { quote: z.object({ price: z.number() }) } });
 * setup({ types: { events: {} as SessionEventFrom<typeof seller> }, actors: { seller } }).createMachine({
 *   invoke: { id: 'seller', src: 'seller', input: { peer: 'Bolt' } },
 *   entry: sendTo('seller', { type: 'ask' }),
 *   on: { quote: { actions: ({ event }) => console.log(event.price) } },
 * });
 */
export function fromSession<
  Receives extends MessageSchemas = Record<never, never>,
  Sends extends MessageSchemas = Record<never, never>,
>(messages: { readonly receives?: Receives; readonly sends?: Sends }): SessionLogic<Receives, Sends> {
  requireKnownKeys('The argument of fromSession', messages, ['receives', 'sends']);
  const receives = fieldSchemasOf('In fromSession, receives', messages.receives ?? {});
  const sends = fieldSchemasOf('In fromSession, sends', messages.sends ?? {});
  const reserves = Object.keys(receives);
  const read = (host: FlowHost, session: Session, text: string): AnyEventObject => {
    try {
      return { ...parseMessage(receives, parseJson(text, 'message', host.limits.nesting)), session };
    } catch (thrown) {
      host.sessions.take(session);
      throw blame(session, thrown);
    }
  };
  const logic = defineEffect<SessionInput, undefined>({
    durable: true,
    reserves,
    prepare(input, _, self) {
      requireKnownKeys('The input of a session', input ?? {}, ['peer', 'role', 'session']);
      if (!input || !('peer' in input)) return { session: sessionOf(input ?? {}) };
      return { session: openToMember(input.peer, self, input.role) };
    },
    subject: (input) => messageFrom([sessionOf(input)]),
    receive(event, input, host) {
      host.sessions.send(sessionOf(input), checkOutgoing(sends, withoutSession(event)));
    },
    start({ input, host, self, settle, onStop }) {
      const session = sessionOf(input);
      const machine = defined(parentOf(self), 'the machine of a session');
      // A machine that only sends must still learn whether anyone was there to take it.
      if (reserves.length > 0) host.sessions.listen(session);
      let next: AnyEventObject | undefined;
      const poll = (): boolean => {
        if (!host.sessions.isReady(session)) return false;
        const snapshot = machine.getSnapshot() as AnyMachineSnapshot;
        const text = host.sessions.peek(session);
        if (text === undefined) {
          const ending = defined(host.sessions.ending(session), 'the end of a session');
          if (ending instanceof FlowError || ending.code !== 'PEER_ENDED') throw ending;
          const isDone = mayEnd(self, snapshot);
          if (isDone) settle(() => undefined);
          else if (awaitedAlone(self, snapshot, reserves).length > 0) throw ending;
          return isDone;
        }
        const event = (next ??= read(host, session, text));
        if (!snapshot.can(event)) {
          const awaited = awaitedAlone(self, snapshot, reserves);
          if (awaited.length === 0) return false;
          const cause = `A message ${event.type} has come that no transition takes, where only ${awaited.join(' or ')} can follow.`;
          throw blame(session, new FlowError(cause, { code: 'PAYLOAD_INVALID' }));
        }
        next = undefined;
        host.sessions.take(session);
        machine.send(event);
        return true;
      };
      const stopWatching = host.sessions.watch([session], () => undefined);
      const stopPolling = host.whenIdle(() => {
        try {
          return poll();
        } catch (thrown) {
          settle(() => {
            throw thrown;
          });
          return true;
        }
      });
      onStop(() => [stopWatching, stopPolling].forEach((stop) => stop()));
    },
  });
  return logic as unknown as SessionLogic<Receives, Sends>;
}
