import type { AnyActorLogic, AnyStateMachine, ContextFrom, InputFrom, OutputFrom } from 'xstate';
import type { SentBy, Side } from '../conversation.js';
import { takesKey, type Effect } from '../effects/effect.js';
import { flowMetaOf } from '../flow-meta.js';
import { machineMetaOf } from '../machine-meta.js';
import { isSession, type Session } from '../session.js';
import { isMachine } from '../xstate-internals.js';
import type { Variables } from './model.js';

// A step need not name its session if exactly one variable holds one. The types and the functions here follow that one rule.

/** A session whose side the type checker knows. No value has the field, and any session can stand for either side. */
export type SessionOf<Own extends Side> = Session & { readonly [Key in `~${Own}`]?: true };

type SessionNames<Vars> = {
  [Name in keyof Vars]-?: 0 extends 1 & Vars[Name]
    ? never
    : [Extract<Vars[Name], Session>] extends [never]
      ? never
      : Name;
}[keyof Vars];
type Sole<Names, All = Names> = Names extends unknown ? ([All] extends [Names] ? Names : never) : never;
/** `undefined` if there is none, or more than one. */
type TheSession<Vars> = [Sole<SessionNames<Vars>>] extends [never]
  ? undefined
  : Vars[Sole<SessionNames<Vars>> & keyof Vars];

/** A list of steps with these variables. */
export type ListWith<Vars> = { readonly types?: { readonly vars: Vars } };

/** The same, if exactly one of them is a session. */
export type ListWithOneSession<Vars> = ListWith<Vars> &
  ([TheSession<Vars>] extends [Session] ? unknown : { readonly needsItsSessionNamed: true });

type SideOf<Vars, IfInitiator, IfResponder> = '~initiator' extends keyof TheSession<Vars>
  ? IfInitiator
  : '~responder' extends keyof TheSession<Vars>
    ? IfResponder
    : Side;

/** What can be sent on the one session: a message of this side, or any payload. */
export type Said<Vars> =
  | ({ readonly type: string; readonly session?: never } & SentBy<SideOf<Vars, 'initiator', 'responder'>>)
  | { readonly payload: unknown; readonly session?: never };

/** Refuses the schema of a message that this side sends, and so would wait for in vain. */
export type Heard<Vars> = SentBy<SideOf<Vars, 'responder', 'initiator'>>;

/** A `Machine` of this library has this very context. That of a plain machine has its own fields, or else is `any`. */
type IsHidden<Context> = [string, unknown] extends [keyof Context, Context[keyof Context]]
  ? 0 extends 1 & Context[keyof Context]
    ? false
    : true
  : false;

type IsOurs<Logic extends AnyActorLogic> = Logic extends AnyStateMachine
  ? IsHidden<ContextFrom<Logic>>
  : Effect<InputFrom<Logic>, OutputFrom<Logic>> extends Logic
    ? true
    : false;

/** Refuses logic whose input a step cannot make by itself. */
export type NeedsNoInput<Logic extends AnyActorLogic, Vars> =
  Record<never, never> extends InputFrom<Logic>
    ? unknown
    : [{ session: Session }, IsOurs<Logic>, TheSession<Vars>] extends [InputFrom<Logic>, true, Session]
      ? unknown
      : { needsAnInputFunction: true };

export function theSession(variables: Variables): Session | undefined {
  const sessions = Object.values(variables).filter(isSession);
  return sessions.length === 1 ? sessions[0] : undefined;
}

/** Only this library's logic can tell. A plain machine might pass on a field that it did not ask for. */
function takesSession(logic: AnyActorLogic): boolean {
  if (!isMachine(logic)) return takesKey(logic, 'session');
  const meta = machineMetaOf(logic);
  return meta.takesSession?.() ?? (meta.builtIn === true && !flowMetaOf(logic));
}

/** The input of an actor whose step has no function for it. */
export function impliedInput(logic: AnyActorLogic, variables: Variables): object {
  const session = theSession(variables);
  return session && takesSession(logic) ? { session } : {};
}
