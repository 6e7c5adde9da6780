import type { AnyActorLogic, AnyActorRef, InputFrom, OutputFrom } from 'xstate';
import type { CheckedCode } from '../../base/error-codes.js';
import type { PartitureError } from '../../base/errors.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { parseNow, type Schema } from '../../base/schema.js';
import { askEach, type Answers, type Question } from '../effects/ask-each.js';
import { receive, sendAndReceive, type PayloadCheck } from '../effects/receiving.js';
import { openTo, sendNow, type Outgoing, type Peer } from '../effects/sending.js';
import { hostOf } from '../host.js';
import type { Services } from '../services.js';
import { checkRole, type Session } from '../session.js';
import { atOnce, checkCodes, functionAndOptions, look, outgoing } from './arguments.js';
import { requireLogic, type Block, type LooseArgs, type Step } from './model.js';
import { impliedInput, theSession, type Heard, type ListWith, type ListWithOneSession } from './one-session.js';
import type { NeedsNoInput, Said, SessionOf } from './one-session.js';

/** What a step's functions get: every variable so far, the node's services, and the running actor. */
export type StepArgs<Vars> = Vars & { readonly services: Services; readonly self: AnyActorRef };

export interface StepOptions<Vars> {
  /** What the progress tree says. Default: the step's name in plain words. */
  readonly description?: string;
  /** Leaves the step out of the progress tree. Steps within it still show. */
  readonly hidden?: boolean;
  /** A few words beside the description, such as `2 of 5`. */
  readonly note?: (args: Vars) => string;
  /** Skips the step unless this holds. Its result is then `undefined`. */
  readonly when?: (args: StepArgs<Vars>) => boolean;
  /** How long the step may take, restarts included. It then fails with `STEP_TIMEOUT`, or `RECEIVE_TIMEOUT` if it receives. */
  readonly timeoutMs?: number;
}

/** Without `when`, the step's result is `Result`; with it, the result may be missing. */
type Maybe<Options, Result> = 'when' extends keyof Options ? Result | undefined : Result;

export type InvokeOptions<Vars, Logic extends AnyActorLogic> = StepOptions<Vars> & {
  /** Turns the actor's output into new values of variables, in place of a result. */
  readonly update?: (output: OutputFrom<Logic>, args: StepArgs<Vars>) => Patch<Vars>;
};
type Invoked<Options, Logic extends AnyActorLogic> = 'update' extends keyof Options
  ? undefined
  : Maybe<Options, OutputFrom<Logic>>;

/** Keeps a function that was refused in the place before the options from passing for them. */
type NoFunction = { readonly call?: never };

type With<Vars, Name extends string, Result> = Steps<Vars & { readonly [K in Name]: Result }, Result>;
type Body<Vars, Inner, Result> = (steps: Steps<Vars>) => Steps<Inner, Result>;
type Patch<Vars> = Partial<Vars> | undefined | void;

type KeysOf<Union> = Union extends unknown ? keyof Union : never;
/** Makes a misspelt key an error. The compiler lets one pass in an object that a function returns. */
type NoOtherKeys<Given, Input> = Given extends readonly unknown[]
  ? unknown
  : [KeysOf<Input>] extends [never]
    ? unknown
    : { readonly [Key in Exclude<keyof Given, KeysOf<Input>>]: never };

/** The options of a step, as they were written and without an unknown one. */
type Only<Options, Known> = Options & Known & NoInfer<NoOtherKeys<Options, Known>>;

/** How one of several actors that ran side by side ended. One that was never started has neither field. */
export type Settled<Output> = { readonly output?: Output; readonly error?: PartitureError };

/** What `subflow` needs of a flow. */
export interface Invocable<Input, Output> {
  readonly name: string;
  readonly input: Schema<unknown, Input>;
  readonly machine: AnyActorLogic;
  readonly types?: { readonly output: Output };
}

/**
 * A list of named steps, which compiles to a statechart with a state for each. A step's result is kept under its name
 * for the steps after it, and a list's result is that of its last step.
 *
 * A step's function runs at least once: again if the node stops before the step's result has been committed.
 *
 * @example
 * steps
 *   .open('seller', ({ input }) => input.seller)
 *   .sendAndReceive('price', z.number(), ({ input }) => ({ payload: input.item }));
 */
export class Steps<Vars, Last = undefined> {
  declare readonly types?: { readonly vars: Vars; readonly last: Last };

  /** @internal */
  readonly block: Block;

  /** @internal */
  constructor(block: Block = { steps: [] }) {
    this.block = block;
  }

  /** Runs a function, which may be async. */
  step<Name extends string, Result, Options extends StepOptions<Vars> = object>(
    name: Name,
    run: (args: StepArgs<Vars>) => Result,
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Awaited<Result>>> {
    const loose = run as (args: LooseArgs) => unknown;
    const patch = (args: LooseArgs): MaybePromise<object> => andThen(loose(args), (value) => ({ [name]: value }));
    return this.#add({ kind: 'run', ...look(name, options), declares: true, run: patch });
  }

  /** Runs a function that returns new values for variables that exist. */
  update(
    name: string,
    run: (args: StepArgs<Vars>) => MaybePromise<Patch<Vars>>,
    options?: StepOptions<Vars>,
  ): Steps<Vars> {
    return this.#add({ kind: 'run', ...look(name, options), declares: false, run: run as never });
  }

  /** Declares variables, for `update` to change later. It is not a step of the progress tree. */
  let<More extends object>(initial: (args: StepArgs<Vars>) => More): Steps<Vars & More> {
    const name = `_let${this.block.steps.length}`;
    return this.#add({ kind: 'run', name, hidden: true, declares: false, run: initial as never });
  }

  /** Invokes an actor that needs no input, or an effect, protocol or list of steps that needs only the one session. */
  invoke<Name extends string, Logic extends AnyActorLogic, Options extends object = object, Own = Vars>(
    this: ListWith<Own>,
    name: Name,
    logic: Logic & NeedsNoInput<Logic, NoInfer<Own>>,
    options?: Only<Options, InvokeOptions<Vars, Logic>> & NoFunction,
  ): With<Vars, Name, Invoked<Options, Logic>>;
  /** Invokes an effect, a protocol or any other actor logic. */
  invoke<
    Name extends string,
    Logic extends AnyActorLogic,
    Options extends object = object,
    // Keeps a literal such as `record: 'all'` from widening to a string.
    const Given extends InputFrom<Logic> = InputFrom<Logic>,
  >(
    name: Name,
    logic: Logic,
    input: (args: StepArgs<Vars>) => Given & NoOtherKeys<Given, InputFrom<Logic>>,
    options?: Only<Options, InvokeOptions<Vars, Logic>>,
  ): With<Vars, Name, Invoked<Options, Logic>>;
  invoke(name: string, logic: AnyActorLogic, ...rest: unknown[]): unknown {
    requireLogic(`The step ${name}`, logic);
    const [input, options] = functionAndOptions<InvokeOptions<Vars, AnyActorLogic>>(rest);
    const { update } = options;
    return this.#add({
      kind: 'invoke',
      ...look(name, options, 'update'),
      logic,
      input: input ? atOnce(name, input) : (args) => impliedInput(logic, args),
      update: update === undefined ? undefined : atOnce(name, update),
    });
  }

  /** @internal `invoke` with an `update` that cannot throw, which saves a transition. */
  invokeAndKeep<Logic extends AnyActorLogic>(
    name: string,
    logic: Logic,
    input: (args: StepArgs<Vars>) => InputFrom<Logic>,
    keep: (output: OutputFrom<Logic>, variables: Vars) => Partial<Vars>,
    options?: StepOptions<Vars>,
  ): Steps<Vars> {
    return this.#add({ kind: 'invoke', ...look(name, options), logic, input: input as never, keep: keep as never });
  }

  /** Runs one actor for each input, side by side, and waits for all. Once `stopIf` holds, no more start. */
  invokeEach<Name extends string, Logic extends AnyActorLogic, Options extends object = object>(
    name: Name,
    logic: Logic,
    plan: (args: StepArgs<Vars>) => {
      readonly inputs: readonly InputFrom<Logic>[];
      /** Default: 16. */
      readonly concurrency?: number;
    },
    options?: Only<
      Options,
      StepOptions<Vars> & {
        readonly stopIf?: (ended: Settled<OutputFrom<Logic>>, args: StepArgs<Vars>) => boolean;
      }
    >,
  ): With<Vars, Name, Maybe<Options, readonly Settled<OutputFrom<Logic>>[]>> {
    requireLogic(`The step ${name}`, logic);
    return this.#add({
      kind: 'each',
      ...look(name, options, 'stopIf'),
      logic,
      plan: atOnce(name, plan),
      stopIf: options?.stopIf && atOnce(name, options.stopIf),
    });
  }

  /** Runs another flow within this one. Sessions that it opens start that flow's responder, not this one's. */
  subflow<Name extends string, Input, Output, Options extends object = object>(
    name: Name,
    flow: Invocable<Input, Output>,
    input: (args: StepArgs<Vars>) => NoInfer<Input>,
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Output>> {
    const subject = { name: `the input of ${flow.name}`, code: 'INPUT_INVALID' };
    const parsed = (args: LooseArgs): unknown =>
      parseNow(flow.input, atOnce(name, input)(args), { ...subject, directory: args.services as Services });
    return this.#add({ kind: 'invoke', ...look(name, options), logic: flow.machine, input: parsed });
  }

  /** Opens a session. With a `role`, the peer's responder runs its handler for that role. */
  open<Name extends string, Options extends object = object>(
    name: Name,
    peer: (args: StepArgs<Vars>) => Peer,
    options?: Only<Options, StepOptions<Vars> & { readonly role?: string }>,
  ): With<Vars, Name, Maybe<Options, SessionOf<'initiator'>>> {
    const role = options?.role;
    checkRole(role);
    const run = (args: LooseArgs): MaybePromise<object> =>
      andThen(openTo(atOnce<Peer>(name, peer)(args), args.self, role), (session) => ({ [name]: session }));
    return this.#add({ kind: 'run', ...look(name, options, 'role'), declares: true, run });
  }

  /** Sends a message of a conversation, or `{ payload }`, on the one session. */
  send<Own = Vars>(
    this: ListWithOneSession<Own>,
    name: string,
    message: (args: StepArgs<Vars>) => Said<NoInfer<Own>>,
    options?: StepOptions<Vars>,
  ): Steps<Vars>;
  /** Sends a payload on one session, or on each of several. */
  send(name: string, message: (args: StepArgs<Vars>) => Outgoing, options?: StepOptions<Vars>): Steps<Vars>;
  send(name: string, message: unknown, options?: StepOptions<Vars>): Steps<Vars> {
    return this.update(name, (args) => sendNow(outgoing(name, message, args), hostOf(args.self)), options);
  }

  /** Waits on the one session for a payload that passes `check`. */
  receive<Name extends string, Data, Options extends object = object, Own = Vars>(
    this: ListWithOneSession<Own>,
    name: Name,
    check: PayloadCheck<Data> & Heard<NoInfer<Own>>,
    options?: Only<Options, StepOptions<Vars>> & NoFunction,
  ): With<Vars, Name, Maybe<Options, Data>>;
  /** Waits for a payload that passes `check`. */
  receive<Name extends string, Data, Options extends object = object>(
    name: Name,
    check: PayloadCheck<Data>,
    from: (args: StepArgs<Vars>) => Session,
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Data>>;
  receive(name: string, check: PayloadCheck<unknown>, ...rest: unknown[]): unknown {
    const [from = theSession, options] = functionAndOptions<StepOptions<Vars>>(rest);
    return this.#wait(name, receive(check), (args) => ({ session: atOnce(name, from)(args) }), options);
  }

  /** Sends a message of a conversation, or `{ payload }`, on the one session, and waits for an answer that passes `check`. */
  sendAndReceive<Name extends string, Data, Options extends object = object, Own = Vars>(
    this: ListWithOneSession<Own>,
    name: Name,
    check: PayloadCheck<Data> & Heard<NoInfer<Own>>,
    message: (args: StepArgs<Vars>) => Said<NoInfer<Own>>,
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Data>>;
  /** Sends a payload, and waits for an answer that passes `check`. */
  sendAndReceive<Name extends string, Data, Options extends object = object>(
    name: Name,
    check: PayloadCheck<Data>,
    message: (args: StepArgs<Vars>) => { readonly session: Session; readonly payload: unknown },
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Data>>;
  sendAndReceive(name: string, check: PayloadCheck<unknown>, message: unknown, options?: StepOptions<Vars>): unknown {
    return this.#wait(name, sendAndReceive(check), (args) => outgoing(name, message, args), options);
  }

  /**
   * Asks several peers, and goes on once each has answered or failed, or `timeoutMs` has passed. No peer can make it fail.
   *
   * @example
   * steps.askEach('bids', z.int(), ({ input }) => ({ peers: input.sellers, payload: input.item }), { timeoutMs: 60_000 });
   */
  askEach<Name extends string, Data, Options extends object = object, Given extends Question = Question>(
    name: Name,
    check: PayloadCheck<Data>,
    question: (args: StepArgs<Vars>) => Given & NoOtherKeys<Given, Question>,
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Answers<Data>>> {
    const input = (args: LooseArgs): object => {
      const given = atOnce<Question>(name, question)(args);
      requireKnownKeys(`The question of the step ${name}`, given, ['peers', 'payload', 'role']);
      return given;
    };
    return this.#wait(name, askEach(check), input, options);
  }

  /** Runs one list of steps or the other. */
  branch<Name extends string, A, B, Then, Else = undefined, Options extends object = object>(
    name: Name,
    test: (args: StepArgs<Vars>) => boolean,
    then: Body<Vars, A, Then>,
    otherwise?: Body<Vars, B, Else>,
    options?: Only<Options, StepOptions<Vars>>,
  ): With<Vars, Name, Maybe<Options, Then | Else>> {
    const blocks = { then: blockOf(then), otherwise: otherwise && blockOf(otherwise) };
    return this.#add({ kind: 'branch', ...look(name, options), test: atOnce(name, test), ...blocks });
  }

  /** Runs a list of steps again and again while `test` holds. */
  loop<Inner, Result>(
    name: string,
    test: (args: StepArgs<Vars>) => boolean,
    body: Body<Vars, Inner, Result>,
    options?: StepOptions<Vars>,
  ): Steps<Vars> {
    return this.#add({ kind: 'loop', ...look(name, options), test: atOnce(name, test), body: blockOf(body) });
  }

  /** Runs `body`, and if one of its steps fails, runs `handler`, which has the variable `error`. `timeoutMs` bounds the body. */
  try<Name extends string, A, B, Result, Handled, Options extends object = object, Code extends string = string>(
    name: Name,
    body: Body<Vars, A, Result>,
    handler: Body<Vars & { readonly error: PartitureError & { readonly code: NoInfer<Code> } }, B, Handled>,
    options?: Only<
      Options,
      StepOptions<Vars> & {
        /** Catches only errors with one of these codes. Any other goes on as if there were no `try`. */
        readonly codes?: readonly CheckedCode<Code>[];
        /** Shows the step as failed in the progress tree when its handler has run. */
        readonly showsFailure?: boolean;
        /** Fails with the same error once the handler has run, for a handler that only cleans up. */
        readonly rethrows?: boolean;
      }
    >,
  ): With<Vars, Name, Maybe<Options, Result | Handled>> {
    const blocks = { body: blockOf(body), handler: blockOf(handler) };
    const { codes, showsFailure, rethrows } = options ?? {};
    checkCodes(name, codes);
    return this.#add({
      kind: 'try',
      ...look(name, options, 'codes', 'showsFailure', 'rethrows'),
      ...blocks,
      codes,
      showsFailure,
      rethrows,
    });
  }

  /** Adds steps that are written elsewhere, as a function from one list to a longer one. */
  use<Next>(fragment: (steps: Steps<Vars>) => Next): Next {
    return fragment(this as never);
  }

  /** Ends the list with a result of its own. */
  output<Result>(result: (args: StepArgs<Vars>) => Result): Steps<Vars, Result> {
    return new Steps({ steps: this.block.steps, output: atOnce('output', result) });
  }

  /** Invokes an effect that keeps the step's time itself, and so can say whom it has waited for. */
  #wait<Next, Result>(
    name: string,
    logic: AnyActorLogic,
    input: (args: LooseArgs) => object,
    options?: StepOptions<Vars>,
  ): Steps<Next, Result> {
    const { timeoutMs, ...shown } = look(name, options);
    return this.#add({ kind: 'invoke', ...shown, logic, input: (args) => ({ ...input(args), timeoutMs }) });
  }

  #add<Next, Result>(step: Step): Steps<Next, Result> {
    return new Steps({ steps: [...this.block.steps, step] });
  }
}

/** @internal */
export function blockOf<Vars, Inner, Result>(body: Body<Vars, Inner, Result>): Block {
  return body(new Steps())?.block;
}
