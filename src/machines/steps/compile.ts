import { createMachine, type AnyActorLogic, type AnyEventObject, type EventObject, type StateMachine } from 'xstate';
import type { AnyActorRef, MetaObject, ParameterizedObject, ProvidedActor, StateSchema, StateValue } from 'xstate';
import { PartitureError, quote } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { effectOf } from '../effects/effect.js';
import type { FlowMeta } from '../flow-meta.js';
import { hostOf } from '../host.js';
import { eachState, invokeState, promiseEndings, runState, yielding } from './leaf-states.js';
import { declares, type Block, type BlockStep, type LooseArgs, type Step, type Test } from './model.js';
import { afterChanges, argsOf, assigning, follow, guarded, toError } from './place.js';
import type { ActionArgs, Context, Place, StateConfig } from './place.js';
import { blockOf, type Steps } from './steps.js';

/** An XState machine with this input and output. */
export type Machine<Input, Output> = StateMachine<
  Record<string, unknown>,
  AnyEventObject,
  Record<string, AnyActorRef | undefined>,
  ProvidedActor,
  ParameterizedObject,
  ParameterizedObject,
  string,
  StateValue,
  string,
  Input,
  Output,
  EventObject,
  MetaObject,
  StateSchema
>;

/** Where a block's steps stand, and the names that they may not take. */
type Surroundings = Place & { readonly taken: ReadonlySet<string> };

type States = Record<string, StateConfig>;

const RESERVED_NAMES = ['services', 'self', 'error'];

function invalid(message: string): PartitureError {
  return new PartitureError('DEFINITION_INVALID', message);
}

function join(outer: string, inner: string): string {
  return outer === '' ? inner : `${outer}/${inner}`;
}

/** The key of the state by which a step is entered. One that may be skipped has a gate before it. */
function entranceOf(step: Step): string {
  return step.when ? `_${step.name}` : step.name;
}

function resultOf(block: Block | undefined, args: LooseArgs): unknown {
  if (block?.output) return block.output(args);
  const last = block?.steps.at(-1);
  return last && declares(last) ? args[last.name] : undefined;
}

/** Variables end with their block, so that checkpoints do not keep them. */
function forgetting(...blocks: Block[]): Context {
  const names = blocks.flatMap((block) => block.steps.filter(declares).map((step) => step.name));
  return Object.fromEntries(names.map((name) => [name, undefined]));
}

function decision(place: Place, test: Test, targets: { yes: string; no: string }): StateConfig {
  const entry = guarded(place, (args) => ({ _next: test(argsOf(args)) ? 'yes' : 'no' }));
  return { id: place.id, entry, always: follow(place, targets) };
}

/** The states of a block that ends by keeping its result under `name`, and the id of the first. */
function arm(
  name: string,
  block: Block,
  around: Surroundings,
  end: string,
  after: Place & { failed?: boolean; rethrows?: boolean },
): [States, string] {
  const forget = { ...forgetting(block), ...(end === '_handled' && { error: undefined }) };
  const id = join(around.id, end);
  const [states, first] = blockStates(block, { ...around, next: id });
  if (after.rethrows) {
    const entry = assigning(({ context }) =>
      merged(forget, { _next: 'fail', _error: context.error as PartitureError }),
    );
    return [{ ...states, [end]: { id, entry, always: toError(after) } }, first];
  }
  const entry = guarded({ ...after, id }, (args) =>
    merged(forget, { [name]: resultOf(block, argsOf(args)), _next: 'yes' }),
  );
  return [{ ...states, [end]: { id, entry, always: follow(after, { yes: after.next, failed: after.failed }) } }, first];
}

/** A hidden state around a block, so that its steps' names are free of those of the block beside it. */
function within(key: string, place: Surroundings, build: (inner: Surroundings) => [States, string]): StateConfig {
  const id = join(place.id, key);
  const [states, first] = build({ ...place, id });
  return { id, meta: { hidden: true, optional: true }, initial: first.slice(id.length + 1), states };
}

function compoundState(step: BlockStep, place: Surroundings): StateConfig {
  const { name } = step;
  const testId = join(place.id, '_test');
  if (step.kind === 'loop') {
    const [states, first] = blockStates(step.body, { ...place, next: testId });
    const at = { ...place, id: testId };
    const [forget, goOn] = [forgetting(step.body), yielding(at)];
    const entry = guarded(at, (args) => merged(forget, step.test(argsOf(args)) ? goOn(args) : { _next: 'no' }));
    const test = { id: testId, entry, always: follow(at, { yes: first, no: place.next }) };
    return { initial: '_test', states: { _test: test, ...states } };
  }
  if (step.kind === 'branch') {
    const side = (key: string, block: Block): StateConfig =>
      within(key, place, (inner) => arm(name, block, inner, '_end', place));
    const no = step.otherwise ? join(place.id, 'else') : place.next;
    const test = decision({ ...place, id: testId }, step.test, { yes: join(place.id, 'then'), no });
    const otherwise = step.otherwise && { else: side('else', step.otherwise) };
    return { initial: '_test', states: { _test: test, then: side('then', step.then), ...otherwise } };
  }
  if (place.taken.has('_caught')) throw invalid(`The step ${name} is a try within a handler. Move it to a subflow.`);
  const catchId = join(place.id, '_catch');
  const [states, first] = arm(name, step.body, { ...place, onError: catchId }, '_end', { ...place, onError: catchId });
  const handling = { ...place, taken: new Set([...place.taken, '_caught']) };
  const handler = within('_catch', handling, (inner) =>
    arm(name, step.handler, inner, '_handled', { ...place, failed: step.showsFailure, rethrows: step.rethrows }),
  );
  const forget = forgetting(step.body);
  const before = `_changesBefore/${place.id}`;
  const caught = assigning(({ context, self }) => {
    const error = afterChanges(context._error as PartitureError, self, context[before] as number | undefined);
    return merged(forget, { error, _error: undefined });
  });
  return {
    entry: assigning(({ self }) => ({ [before]: hostOf(self).ledger.changesWithin(self) || undefined })),
    initial: first.slice(place.id.length + 1),
    states: { ...states, _catch: { ...handler, entry: caught } },
  };
}

function stepState(step: Step, place: Surroundings): StateConfig {
  const meta = { hidden: step.hidden, note: step.note, each: step.kind === 'each' ? place.id : undefined };
  const look = { id: place.id, description: step.description, meta };
  if (step.kind === 'run') return { ...look, ...runState(step, place) };
  if (step.kind === 'invoke') return { ...look, ...invokeState(step, place) };
  return { ...look, ...(step.kind === 'each' ? eachState(step, place) : compoundState(step, place)) };
}

function checkName(step: Step, siblings: States, taken: ReadonlySet<string>): void {
  const { name } = step;
  if (!/^([A-Za-z]\w*|_let\d+)$/.test(name)) {
    throw invalid(`The step name ${quote(String(name))} must be a letter, then letters, digits or underscores.`);
  }
  if (Object.hasOwn(siblings, name) || (declares(step) && taken.has(name))) {
    throw invalid(`The step name ${name} is taken, by an earlier step or by a variable. Choose another.`);
  }
}

function blockStates(block: Block | undefined, around: Surroundings): [States, string] {
  if (!block) throw invalid('A function that lists steps must return the list: (steps) => steps.step(…).');
  const entranceAt = (index: number): string => {
    const step = block.steps[index];
    return step ? join(around.id, entranceOf(step)) : around.next;
  };
  const states: States = {};
  const taken = new Set(around.taken);
  for (const [index, step] of block.steps.entries()) {
    checkName(step, states, taken);
    if (declares(step)) taken.add(step.name);
    const label = step.hidden ? around.label : join(around.label, step.name);
    const place = { ...around, id: join(around.id, step.name), label, next: entranceAt(index + 1), taken };
    if (step.when) {
      const gate = { ...place, id: entranceAt(index) };
      states[entranceOf(step)] = decision(gate, step.when, { yes: place.id, no: place.next });
    }
    states[step.name] = stepState(step, place);
  }
  return [states, entranceAt(0)];
}

const rethrow = effectOf<unknown, never>((error) => {
  throw error;
});

export interface CompileOptions<Input, Vars> {
  /** The variables that the first step sees. */
  readonly variables: (input: Input) => Vars;
  /** Their names, where users choose the names of steps. */
  readonly taken?: readonly string[];
  readonly flow?: FlowMeta;
  readonly description?: string;
  /** Marks a machine of this library, which users' model-based tests need not cover. */
  readonly builtIn?: boolean;
  /** For a protocol that sees a transaction in flight through: the id of that transaction. */
  readonly carries?: (variables: Vars) => string | undefined;
}

export function compileSteps<Input, Vars, Inner, Output>(
  id: string,
  { variables, taken = [], flow, description, builtIn, carries }: CompileOptions<Input, Vars>,
  list: (steps: Steps<Vars>) => Steps<Inner, Output>,
): Machine<Input, Output> {
  const block = blockOf(list);
  const actors: Record<string, AnyActorLogic> = { _failed: rethrow };
  const runSteps = new Map<string, Place>();
  const names = new Set([...RESERVED_NAMES, ...taken]);
  const [states, initial] = blockStates(block, {
    id: '',
    label: '',
    next: '_done',
    onError: '_failed',
    actors,
    runSteps,
    taken: names,
  });
  const config = {
    id,
    description,
    meta: { flow, builtIn, carries },
    initial,
    on: promiseEndings(runSteps),
    context: ({ input }: { input: Input }) => variables(input),
    states: {
      ...states,
      _done: { id: '_done', type: 'final' },
      // An error that no state handles is XState's way for a machine to fail and stop its children.
      _failed: {
        id: '_failed',
        invoke: {
          id: '_failed',
          src: '_failed',
          input: ({ context, self }: ActionArgs) => afterChanges(context._error as PartitureError, self),
        },
      },
    },
    output: (args: ActionArgs) => resultOf(block, argsOf(args)),
  };
  return createMachine(config as never, { actors }) as unknown as Machine<Input, Output>;
}

/** Compiles steps whose variables are the fields of their input. */
export function protocol<Input extends object>(
  id: string,
  options?: Pick<CompileOptions<Input, Input>, 'carries'>,
): <Inner, Output>(list: (steps: Steps<Input>) => Steps<Inner, Output>) => Machine<Input, Output> {
  return (list) => compileSteps(id, { variables: (input: Input) => input, builtIn: true, ...options }, list);
}
