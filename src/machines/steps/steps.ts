import type { AnyActorLogic, AnyActorRef, InputFrom, OutputFrom } from 'xstate';
import type { PartitureError } from '../../base/errors.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import { andThen, requireNow, type MaybePromise } from '../../base/maybe-promise.js';
import { parseNow, type Schema } from '../../base/schema.js';
import { receive, sendAndReceive, type PayloadCheck } from '../effects/receiving.js';
import { openTo, sendNow, type Outgoing, type Peer } from '../effects/sending.js';
import { hostOf } from '../host.js';
import type { Services } from '../services.js';
import type { Session } from '../session.js';
import { requireLogic, type Block, type LooseArgs, type Step, type StepLook } from './model.js';

/** What a step's functions get: every variable so far, the node's services, and the running actor. */
export type StepArgs<Vars> = Vars & { readonly services: Services; readonly self: AnyActorRef };

export interface StepOptions<Vars> {
  /** What the progress tree says. Default: the step's name in plain words. */
  readonly description?: string;
  /** Leaves the step out of the progress tree. Steps within it still show. */
  readonly hidden?: boolean;
  /** A few words beside the description, such as `2 of 5`. */
  readonly note?: (args: Vars) => string;
}

/** Without `when`, the step's result is `Result`; with it, the result may be missing. */
type Conditional<Vars> = StepOptions<Vars> & { readonly when?: (args: StepArgs<Vars>) => boolean };
type Maybe<Options, Result> = 'when' extends keyof Options ? Result | undefined : Result;
type Timed = { readonly timeoutMs?: number };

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
 *   .sendAndReceive('price', z.number(), ({ seller, input }) => ({ session: seller, payload: input.item }));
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
  step<Name extends string, Result, Options extends Conditional<Vars> = object>(
    name: Name,
    run: (args: StepArgs<Vars>) => Result,
    options?: Options & Conditional<Vars>,
  ): With<Vars, Name, Maybe<Options, Awaited<Result>>> {
    const loose = run as (args: LooseArgs) => unknown;
    const patch = (args: LooseArgs): MaybePromise<object> => andThen(loose(args), (value) => ({ [name]: value }));
    return this.#add({ kind: 'run', ...look(name, options), declares: true, run: patch });
  }

  /** Runs a function that returns new values for variables that exist. */
  update(
    name: string,
    run: (args: StepArgs<Vars>) => MaybePromise<Patch<Vars>>,
    options?: Conditional<Vars>,
  ): Steps<Vars> {
    return this.#add({ kind: 'run', ...look(name, options), declares: false, run: run as never });
  }

  /** Declares variables, for `update` to change later. It is not a step of the progress tree. */
  let<More extends object>(initial: (args: StepArgs<Vars>) => More): Steps<Vars & More> {
    const name = `_let${this.block.steps.length}`;
    return this.#add({ kind: 'run', name, hidden: true, declares: false, run: initial as never });
  }

  /** Invokes an actor that needs no input. */
  invoke<Name extends string, Logic extends AnyActorLogic>(
    name: Name,
    logic: Logic & (Record<never, never> extends InputFrom<Logic> ? unknown : { needsAnInputFunction: true }),
  ): With<Vars, Name, OutputFrom<Logic>>;
  /** Invokes an effect, a protocol or any other actor logic. `update` turns its output into new values of variables. */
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
    options?: Options &
      Conditional<Vars> &
      Timed & { readonly update?: (output: OutputFrom<Logic>, args: StepArgs<Vars>) => Patch<Vars> },
  ): With<Vars, Name, 'update' extends keyof Options ? undefined : Maybe<Options, OutputFrom<Logic>>>;
  invoke(
    name: string,
    logic: AnyActorLogic,
    input: unknown = () => ({}),
    options: Conditional<Vars> & Timed & { readonly update?: unknown } = {},
  ): unknown {
    const { timeoutMs, update } = options;
    requireLogic(`The step ${name}`, logic);
    return this.#add({
      kind: 'invoke',
      ...look(name, options, 'timeoutMs', 'update'),
      logic,
      timeoutMs,
      input: atOnce(name, input),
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
  invokeEach<Name extends string, Logic extends AnyActorLogic>(
    name: Name,
    logic: Logic,
    plan: (args: StepArgs<Vars>) => {
      readonly inputs: readonly InputFrom<Logic>[];
      /** Default: 16. */
      readonly concurrency?: number;
    },
    options?: StepOptions<Vars> & {
      readonly stopIf?: (ended: Settled<OutputFrom<Logic>>, args: StepArgs<Vars>) => boolean;
    },
  ): With<Vars, Name, readonly Settled<OutputFrom<Logic>>[]> {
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
  subflow<Name extends string, Input, Output>(
    name: Name,
    flow: Invocable<Input, Output>,
    input: (args: StepArgs<Vars>) => NoInfer<Input>,
    options?: StepOptions<Vars>,
  ): With<Vars, Name, Output> {
    const subject = { name: `the input of ${flow.name}`, code: 'INPUT_INVALID' };
    const parsed = (args: LooseArgs): unknown =>
      parseNow(flow.input, atOnce(name, input)(args), { ...subject, directory: args.services as Services });
    return this.#add({ kind: 'invoke', ...look(name, options), logic: flow.machine, input: parsed });
  }

  /** Opens a session. */
  open<Name extends string>(
    name: Name,
    peer: (args: StepArgs<Vars>) => Peer,
    options?: StepOptions<Vars>,
  ): With<Vars, Name, Session> {
    return this.step(name, (args) => openTo(atOnce<Peer>(name, peer)(args), args.self), options) as never;
  }

  /** Sends a payload on one session, or on each of several. */
  send(name: string, message: (args: StepArgs<Vars>) => Outgoing, options?: Conditional<Vars>): Steps<Vars> {
    return this.update(name, (args) => sendNow(checked(name, message(args)), hostOf(args.self)), options);
  }

  /** Waits for a payload that passes `check`. */
  receive<Name extends string, Data>(
    name: Name,
    check: PayloadCheck<Data>,
    from: (args: StepArgs<Vars>) => Session,
    { timeoutMs, ...options }: StepOptions<Vars> & Timed = {},
  ): With<Vars, Name, Data> {
    return this.invoke(
      name,
      receive(check),
      (args) => ({ session: atOnce<Session>(name, from)(args), timeoutMs }),
      options,
    ) as never;
  }

  /** Sends a payload, and waits for an answer that passes `check`. */
  sendAndReceive<Name extends string, Data>(
    name: Name,
    check: PayloadCheck<Data>,
    message: (args: StepArgs<Vars>) => { readonly session: Session; readonly payload: unknown },
    { timeoutMs, ...options }: StepOptions<Vars> & Timed = {},
  ): With<Vars, Name, Data> {
    return this.invoke(
      name,
      sendAndReceive(check),
      (args) => ({ ...checked(name, message(args)), timeoutMs }),
      options,
    ) as never;
  }

  /** Runs one list of steps or the other. */
  branch<Name extends string, A, B, Then, Else = undefined>(
    name: Name,
    test: (args: StepArgs<Vars>) => boolean,
    then: Body<Vars, A, Then>,
    otherwise?: Body<Vars, B, Else>,
    options?: StepOptions<Vars>,
  ): With<Vars, Name, Then | Else> {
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

  /** Runs `body`, and if one of its steps fails, runs `handler`, which has the variable `error`. */
  try<Name extends string, A, B, Result, Handled>(
    name: Name,
    body: Body<Vars, A, Result>,
    handler: Body<Vars & { readonly error: PartitureError }, B, Handled>,
    options?: StepOptions<Vars> & {
      /** Shows the step as failed in the progress tree when its handler has run. */
      readonly showsFailure?: boolean;
      /** Fails with the same error once the handler has run, for a handler that only cleans up. */
      readonly rethrows?: boolean;
    },
  ): With<Vars, Name, Result | Handled> {
    const blocks = { body: blockOf(body), handler: blockOf(handler) };
    const { showsFailure, rethrows } = options ?? {};
    return this.#add({
      kind: 'try',
      ...look(name, options, 'showsFailure', 'rethrows'),
      ...blocks,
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

  #add<Next, Result>(step: Step): Steps<Next, Result> {
    return new Steps({ steps: [...this.block.steps, step] });
  }
}

/** A function of a step that cannot be waited for, made to fail its flow if it is async. */
function atOnce<Result = unknown>(step: string, given: unknown): (...args: unknown[]) => Result {
  const what = `A function of the step ${step}`;
  return (first, second) => requireNow((given as (...args: unknown[]) => Result)(first, second), what);
}

/** A timeout is among the step's options. */
function checked<Message>(step: string, message: Message): Message {
  requireKnownKeys(`The message of the step ${step}`, requireNow(message, `A function of the step ${step}`), [
    'session',
    'payload',
  ]);
  return message;
}

function look<Vars>(name: string, options: Conditional<Vars> = {}, ...more: string[]): StepLook {
  requireKnownKeys(`The last argument of the step ${name}`, options, [
    'description',
    'hidden',
    'note',
    'when',
    ...more,
  ]);
  const { description, hidden, note, when } = options;
  return { name, description, hidden, note: note as never, when: when && atOnce(name, when) };
}

/** @internal */
export function blockOf<Vars, Inner, Result>(body: Body<Vars, Inner, Result>): Block {
  return body(new Steps())?.block;
}
