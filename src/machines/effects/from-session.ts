import type { ActorLogic, AnyActorRef, AnyEventObject, AnyMachineSnapshot, Snapshot } from 'xstate';
import { defined } from '../../base/assert.js';
import { FlowError, messageOf, PartitureError, quote } from '../../base/errors.js';
import { parseJson } from '../../base/json.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import { checkDefinitionName, isSchema, parseNow, type Schema } from '../../base/schema.js';
import type { Party } from '../../ledger/keys/party.js';
import { enclosingFlow } from '../flow-meta.js';
import type { FlowHost } from '../host.js';
import { checkSession, type Session } from '../session.js';
import { activeStatesOf, originOf, parentOf } from '../xstate-internals.js';
import { defineEffect } from './effect.js';
import { blame, messageFrom } from './receiving.js';

/** For each type of message, a schema of its other fields. */
type Schemas = Readonly<Record<string, Schema<object>>>;

/** The fields of an object with none are `Record<string, never>` to zod, which would leave no room for `type`. */
type Fields<Data> = Data extends Record<string, never> ? unknown : Data;

type Received<Types extends Schemas> = {
  [Type in keyof Types & string]: { readonly type: Type; readonly session: Session } & (Types[Type] extends Schema<
    infer Data
  >
    ? Fields<Data>
    : never);
}[keyof Types & string];

type Sent<Types extends Schemas> = {
  [Type in keyof Types & string]: { readonly type: Type } & (Types[Type] extends Schema<unknown, infer Given>
    ? Fields<Given>
    : never);
}[keyof Types & string];

/** A party or its name, to open a session to; or a session that is open, such as a responder's. */
export type SessionInput = { readonly peer: Party | string } | { readonly session: Session };

/** The actor logic that {@link fromSession} gives. */
export type SessionLogic<Receives extends Schemas, Sends extends Schemas> = ActorLogic<
  Snapshot<undefined>,
  Sent<Sends>,
  SessionInput
> & {
  /** Only for the type checker. */
  readonly types?: { readonly receives: Receives };
};

/** The events that a session's actor sends to its machine. Give it as the machine's `events`. */
export type SessionEventFrom<Logic extends { readonly types?: { readonly receives: Schemas } }> = Received<
  NonNullable<Logic['types']>['receives']
>;

function checkSchemas(option: string, schemas: Schemas): void {
  for (const [type, schema] of Object.entries(schemas)) {
    checkDefinitionName('message', type);
    if (isSchema(schema) && !/^(xstate|effect)\./.test(type)) continue;
    const message = `In fromSession, ${option}.${type} must be a schema such as z.object({}), under a name of your own.`;
    throw new PartitureError('DEFINITION_INVALID', message);
  }
}

/** Gives the message's other fields as its schema returns them. */
function parseMessage(schemas: Schemas, message: unknown): AnyEventObject {
  const { type, ...fields } = Object(message) as { type?: unknown };
  const schema = typeof type === 'string' && Object.hasOwn(schemas, type) ? schemas[type] : undefined;
  if (!schema) {
    const given = typeof type === 'string' ? quote(type) : 'none';
    const known = Object.keys(schemas).join(', ') || 'none';
    const text = `A message has the type ${given}. The types with a schema are: ${known}.`;
    throw new FlowError(text, { code: 'PAYLOAD_INVALID' });
  }
  const parsed = parseNow(schema, fields, { name: type as string, code: 'PAYLOAD_INVALID' });
  if (Object.hasOwn(parsed, 'session')) {
    const text = `The message ${type as string} has a field "session", which its event needs for itself. Rename the field.`;
    throw new PartitureError('PAYLOAD_INVALID', text);
  }
  return { ...parsed, type: type as string };
}

/** An event as it goes to the peer, whose schema gets what ours was given. So a transform is applied once. */
function outgoing(schemas: Schemas, event: AnyEventObject): object {
  const { session, ...rest } = event as { session?: { peer?: unknown } };
  // An event that is forwarded has the session that it came on.
  const message = session?.peer ? rest : event;
  try {
    parseMessage(schemas, message);
  } catch (thrown) {
    throw new PartitureError('PAYLOAD_INVALID', `This flow cannot send its message. ${messageOf(thrown)}`);
  }
  return message;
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
 * the machine waits only for a message that cannot come.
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
  Receives extends Schemas = Record<never, never>,
  Sends extends Schemas = Record<never, never>,
>(messages: { readonly receives?: Receives; readonly sends?: Sends }): SessionLogic<Receives, Sends> {
  requireKnownKeys('The argument of fromSession', messages, ['receives', 'sends']);
  const { receives = {}, sends = {} } = messages;
  checkSchemas('receives', receives);
  checkSchemas('sends', sends);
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
    prepare(input, host, self) {
      requireKnownKeys('The input of a session', input ?? {}, ['peer', 'session']);
      if (!input || !('peer' in input)) return { session: sessionOf(input ?? {}) };
      const { peer } = input;
      return {
        session: host.sessions.open(
          host.network.party(typeof peer === 'string' ? peer : peer?.name),
          enclosingFlow(self),
        ),
      };
    },
    subject: (input) => messageFrom([sessionOf(input)]),
    receive(event, input, host) {
      host.sessions.send(sessionOf(input), outgoing(sends, event));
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
