import { createMachine, not, stateIn, type AnyActorLogic, type AnyActorRef } from 'xstate';
import { PartitureError, quote } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { afterChanges, rethrow } from '../failure.js';
import type { FlowMeta } from '../flow-meta.js';
import { hostOf } from '../host.js';
import type { MachineMeta } from '../machine-meta.js';
import { asMachine, type Machine } from '../machine.js';
import { eachState, invokeState, promiseEndings, runState, yielding } from './leaf-states.js';
import { declares, type Block, type BlockStep, type LooseArgs, type Step, type Test } from './model.js';
import { argsOf, assigning, follow, guarded, toError } from './place.js';
import type { ActionArgs, Context, Place, StateConfig, Way } from './place.js';
import { blockOf, type Steps } from './steps.js';
import { afterTimeout } from './timeout.js';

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

function decision(place: Place, test: Test, ways: { yes: Way; no: Way }): StateConfig {
  const entry = guarded(place, (args) => ({ _next: test(argsOf(args)) ? 'yes' : 'no' }));
  return { id: place.id, entry, always: follow(place, ways) };
}

/** The states of a block that ends by keeping its result under `name`, and the id of the first. */
function arm(
  name: string,
  block: Block,
  around: Surroundings,
  end: '_end' | '_handled',
  after: Place & { failed?: boolean; rethrows?: boolean },
): [States, string] {
  const forget = { ...forgetting(block), ...(end === '_handled' && { error: undefined }) };
  const keepResult = (args: ActionArgs): Context =>
    merged(forget, { [name]: resultOf(block, argsOf(args)), _next: 'yes' });
  // Only an `output` function can throw here. Without one, the transitions out of the last step do the keeping.
  if (end === '_end' && block?.steps.length > 0 && !block.output) {
    const { target, actions = [] } = after.next;
    return blockStates(block, { ...around, next: { target, actions: [assigning(keepResult), ...actions] } });
  }
  const id = join(around.id, end);
  const [states, first] = blockStates(block, { ...around, next: { target: id } });
  if (after.rethrows) {
    const entry = assigning(({ context }) =>
      merged(forget, { _next: 'fail', _error: context.error as PartitureError }),
    );
    return [{ ...states, [end]: { id, entry, always: toError(after) } }, first];
  }
  const entry = guarded({ ...after, id }, keepResult);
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
    const [states, first] = blockStates(step.body, { ...place, next: { target: testId } });
    const at = { ...place, id: testId };
    const [forget, goOn] = [forgetting(step.body), yielding(at)];
    const entry = guarded(at, (args) => merged(forget, step.test(argsOf(args)) ? goOn(args) : { _next: 'no' }));
    const test = { id: testId, entry, always: follow(at, { yes: { target: first }, no: place.next }) };
    return { initial: '_test', states: { _test: test, ...states } };
  }
  if (step.kind === 'branch') {
    const side = (key: string, block: Block): StateConfig =>
      within(key, place, (inner) => arm(name, block, inner, '_end', place));
    const no = step.otherwise ? { target: join(place.id, 'else') } : place.next;
    const test = decision({ ...place, id: testId }, step.test, { yes: { target: join(place.id, 'then') }, no });
    const otherwise = step.otherwise && { else: side('else', step.otherwise) };
    return { initial: '_test', states: { _test: test, then: side('then', step.then), ...otherwise } };
  }
  return tryState(step, place);
}

/** Sends an error to the handler if it has one of the codes, and else on to whatever takes the errors of the `try`. */
function sieve(id: string, codes: readonly string[], catchId: string, place: Place): States {
  const isCaught = ({ context }: ActionArgs): boolean => codes.some((each) => each === context._error?.code);
  return { _sieve: { id, always: [{ guard: isCaught, target: `#${catchId}` }, toError(place)] } };
}

function tryState(step: BlockStep & { kind: 'try' }, place: Surroundings): StateConfig {
  const { name, codes } = step;
  if (place.taken.has('_caught')) throw invalid(`The step ${name} is a try within a handler. Move it to a subflow.`);
  const catchId = join(place.id, '_catch');
  const trying = { ...place, onError: codes ? join(place.id, '_sieve') : catchId };
  const [states, first] = arm(name, step.body, trying, '_end', trying);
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
    states: {
      ...states,
      ...(codes && sieve(trying.onError, codes, catchId, place)),
      _catch: { ...handler, entry: caught },
    },
    // The time is that of the body, and the handler takes its end like any other error.
    after: afterTimeout(step, trying, not(stateIn(`#${catchId}`))),
  };
}

function stepState(step: Step, place: Surroundings): StateConfig {
  const { hidden, note, when } = step;
  const meta = { hidden, note, isConditional: when !== undefined, each: step.kind === 'each' ? place.id : undefined };
  const look = { id: place.id, description: step.description, meta, after: afterTimeout(step, place) };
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
  const { steps } = block;
  const labelOf = (step: Step): string => (step.hidden ? around.label : join(around.label, step.name));
  // The action of a function's step decides the `when` after it, unless that can also be come to by skipping the step.
  const hasGateState = (index: number): boolean =>
    steps[index]?.when !== undefined && (steps[index - 1]?.kind !== 'run' || steps[index - 1]?.when !== undefined);
  const wayTo = (index: number): Way => {
    const step = steps[index];
    return step ? { target: join(around.id, hasGateState(index) ? `_${step.name}` : step.name) } : around.next;
  };
  const states: States = {};
  const taken = new Set(around.taken);
  for (const [index, step] of steps.entries()) {
    checkName(step, states, taken);
    if (declares(step)) taken.add(step.name);
    const following = steps[index + 1];
    const test = hasGateState(index + 1) ? undefined : following?.when;
    const gate = following && test && { test, label: labelOf(following), otherwise: wayTo(index + 2) };
    const place = {
      ...around,
      id: join(around.id, step.name),
      label: labelOf(step),
      next: wayTo(index + 1),
      gate,
      taken,
    };
    if (step.when && hasGateState(index)) {
      const ways = { yes: { target: place.id }, no: place.next };
      states[`_${step.name}`] = decision({ ...place, id: wayTo(index).target }, step.when, ways);
    }
    states[step.name] = stepState(step, place);
  }
  return [states, wayTo(0).target];
}

export interface CompileOptions<Input, Vars> {
  /** The variables that the first step sees. */
  readonly variables: (input: Input, self: AnyActorRef) => Vars;
  /** Their names, where users choose the names of steps. */
  readonly taken?: readonly string[];
  readonly flow?: FlowMeta;
  readonly description?: string;
  /** Marks a machine of this library, which users' model-based tests need not cover. */
  readonly builtIn?: boolean;
  readonly takesSession?: MachineMeta['takesSession'];
}

export function compileSteps<Input, Vars, Inner, Output>(
  id: string,
  { variables, taken = [], flow, description, builtIn, takesSession }: CompileOptions<Input, Vars>,
  list: (steps: Steps<Vars>) => Steps<Inner, Output>,
): Machine<Input, Output> {
  const block = blockOf(list);
  const actors: Record<string, AnyActorLogic> = { _failed: rethrow };
  const runSteps = new Map<string, Place>();
  const names = new Set([...RESERVED_NAMES, ...taken]);
  const [states, initial] = blockStates(block, {
    id: '',
    label: '',
    next: { target: '_done' },
    onError: '_failed',
    actors,
    runSteps,
    taken: names,
  });
  const config = {
    id,
    description,
    meta: { flow, builtIn, takesSession },
    initial,
    on: promiseEndings(runSteps),
    context: ({ input, self }: { input: Input; self: AnyActorRef }) => variables(input, self),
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
  return asMachine(createMachine(config as never, { actors }));
}

/** Compiles steps whose variables are the fields of their input. */
export function protocol<Input extends object>(
  id: string,
): <Inner, Output>(list: (steps: Steps<Input>) => Steps<Inner, Output>) => Machine<Input, Output> {
  return (list) => compileSteps(id, { variables: (input: Input) => input, builtIn: true }, list);
}
