import {
  createActor,
  createMachine,
  enqueueActions,
  fromCallback,
  fromEventObservable,
  fromObservable,
  fromTransition,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyStateNode,
  type AnyTransitionDefinition,
  type InspectedMicrostepEvent,
  type InspectionEvent,
} from 'xstate';
import { messageOf, PartitureError } from '../base/errors.js';

// All that this library knows of XState beyond its public API. `checkXState`, at the end, tries it out.

/** The same as the peer dependency. */
export const XSTATE_RANGE = '^5.20.0';

export type Relay = (source: AnyActorRef | undefined, target: AnyActorRef, event: AnyEventObject) => void;
export type UserFunction = (...args: unknown[]) => unknown;

interface ActorInsides {
  logic: AnyActorLogic;
  src: unknown;
  options: { systemId?: string };
  _syncSnapshot?: boolean;
  _processingStatus: number;
  _actorScope: { actionExecutor(action: { exec?: UserFunction }): void; stopChild(child: AnyActorRef): void };
  _stop(): void;
}

const PHASES = ['unstarted', 'running', 'stopped'] as const;

const insidesOf = (actor: AnyActorRef): ActorInsides => actor as unknown as ActorInsides;

export function isMachine(logic: unknown): logic is AnyStateMachine {
  return typeof logic === 'object' && logic !== null && 'root' in logic && 'implementations' in logic;
}

export function parentOf(actor: AnyActorRef): AnyActorRef | undefined {
  return actor._parent;
}

export function actorLogicOf(actor: AnyActorRef): AnyActorLogic {
  return insidesOf(actor).logic;
}

/** The machine that an actor runs, if it runs one. */
export function machineOf(actor: AnyActorRef): AnyStateMachine | undefined {
  const { logic } = insidesOf(actor);
  return isMachine(logic) ? logic : undefined;
}

/** A snapshot's status does not say this: it is `active` before the start, and for some logic even after the stop. */
export function phaseOf(actor: AnyActorRef): (typeof PHASES)[number] | undefined {
  return PHASES[insidesOf(actor)._processingStatus];
}

/** How an actor was invoked or spawned. `src` is the name of its logic, or the logic itself if that was given inline. */
export function originOf(actor: AnyActorRef): { src: unknown; systemId?: string; syncSnapshot?: boolean } {
  const { src, options, _syncSnapshot } = insidesOf(actor);
  return { src, systemId: options.systemId, syncSnapshot: _syncSnapshot };
}

/** Stops any actor, where the public `stop` refuses all but a root. */
export function stopActor(actor: AnyActorRef): void {
  insidesOf(actor)._stop();
}

/** The states that a machine is in, in the order in which XState looks at their eventless transitions. */
export function activeStatesOf(snapshot: AnyMachineSnapshot): AnyStateNode[] {
  return snapshot._nodes;
}

export function transitionsOf(microstep: InspectedMicrostepEvent): readonly AnyTransitionDefinition[] {
  return microstep._transitions;
}

/** All states of a machine by their ids. XState's own `getStateNodeById` fails on an id with a dot in it. */
export function statesOf(machine: AnyStateMachine): ReadonlyMap<string, AnyStateNode> {
  return (machine as unknown as { idMap: Map<string, AnyStateNode> }).idMap;
}

/** The logic that a machine means by the `src` of an invoked or spawned actor. */
export function logicOf(machine: AnyStateMachine, src: string): unknown {
  // XState names logic that is written inline after its place.
  const [, index, stateId = ''] = /^xstate\.invoke\.(\d+)\.(.*)$/.exec(src) ?? [];
  if (index === undefined) return machine.implementations.actors[src];
  return ([statesOf(machine).get(stateId)?.config.invoke].flat()[Number(index)] as { src?: unknown } | undefined)?.src;
}

/** Whether a machine would answer an event with `forwardTo` or `sendTo`, to an actor other than its parent. */
export function passesOn(snapshot: AnyMachineSnapshot, event: AnyEventObject): boolean {
  const machine = snapshot.machine as AnyStateMachine;
  const named = machine.implementations.actions as Record<string, unknown>;
  const actions = machine.getTransitionData(snapshot, event).flatMap((transition) => transition.actions);
  return actions.some((action) => {
    const found = typeof action === 'function' ? action : named[typeof action === 'string' ? action : action.type];
    const { type, to } = (found ?? {}) as { type?: string; to?: unknown };
    return type === 'xstate.sendTo' && to !== '#_parent';
  });
}

export interface SystemParts {
  /** Takes the place of XState's timers. */
  readonly scheduler: object;
  /** Gives each new actor its session id. */
  readonly newId: () => string;
  /** Gets inspection events as they are. XState would copy each to add the root's id, which doubles a step's cost. */
  readonly observe: (event: InspectionEvent) => void;
  /** Gets every event that is sent to an actor, in the actor's place. */
  readonly send: Relay;
}

/** Replaces parts of the system of a root that is being made, and gives XState's own way to deliver an event. */
export function takeOverSystem({ system }: AnyActorRef, { scheduler, newId, observe, send }: SystemParts): Relay {
  const { _relay: relay } = system as unknown as { _relay: Relay };
  Object.assign(system, { scheduler, _bookId: newId, _sendInspectionEvent: observe, _relay: send });
  return relay;
}

export interface ChildOptions {
  readonly id: string;
  readonly src: string;
  readonly systemId?: string;
  readonly syncSnapshot?: boolean;
  readonly snapshot: object;
}

/** Makes a restored machine's child, and lists it in the machine's snapshot under `key` if there is one. */
export function restoreChild(
  parent: AnyActorRef,
  key: string | undefined,
  logic: AnyActorLogic,
  options: ChildOptions,
): AnyActorRef {
  const child = createActor(logic, { ...options, parent } as never);
  if (key !== undefined) Object.assign((parent.getSnapshot() as AnyMachineSnapshot).children, { [key]: child });
  return child;
}

/** Replaces methods of the logic of one actor that is being made. */
export function overrideLogic(actor: AnyActorRef, methods: Partial<AnyActorLogic>): void {
  const insides = insidesOf(actor);
  insides.logic = Object.assign(Object.create(insides.logic) as AnyActorLogic, methods);
}

/** Has `around` run each action of a machine. It sees what the action returns, which XState drops. */
export function aroundActions(actor: AnyActorRef, around: (run: () => unknown) => void): void {
  const scope = insidesOf(actor)._actorScope;
  const execute = scope.actionExecutor.bind(scope);
  scope.actionExecutor = (action) => execute({ ...action, exec: (...args) => around(() => action.exec?.(...args)) });
}

export function beforeStoppingChild(actor: AnyActorRef, listener: (child: AnyActorRef) => void): void {
  const scope = insidesOf(actor)._actorScope;
  const stop = scope.stopChild.bind(scope);
  scope.stopChild = (child) => {
    listener(child);
    stop(child);
  };
}

type LogicMaker = (code: UserFunction) => AnyActorLogic;

const MAKERS = Object.entries({ fromCallback, fromObservable, fromEventObservable, fromTransition }).map(
  ([name, make]) => ({ name, make: make as LogicMaker, text: textOf((make as LogicMaker)(() => undefined)) }),
);

function textOf(logic: AnyActorLogic): string {
  return `${logic.start?.toString()} ${logic.transition.toString()}`;
}

/** Which of XState's functions made this logic, and from what code. Only the text of its methods tells them apart. */
export function makerOf(logic: AnyActorLogic): { name: string; make: LogicMaker; code: UserFunction } | undefined {
  if (typeof logic.config !== 'function') return undefined;
  const own = textOf(logic);
  const maker = MAKERS.find(({ text }) => text === own);
  return maker && { ...maker, code: logic.config as UserFunction };
}

type Fields = Record<string, unknown>;

const WATCHED = Symbol.for('partiture.watched');
/** The fields of XState's own actions that may hold a user's function. */
const ACTION_FIELDS = ['assignment', 'event', 'to', 'delay', 'id', 'sendId', 'actorRef', 'input', 'value'];

function mapValues(fields: object, map: (value: unknown) => unknown): Fields {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, map(value)]));
}

/** A function with other values in some of its fields. */
function withFields(original: object, fields: Fields): object {
  return new Proxy(original, { get: (_, key: string) => fields[key] ?? (original as Fields)[key] });
}

/**
 * Shows `check` the answer of every function that a machine calls for one: guards, `assign`, inputs, outputs and the
 * rest. XState has no hook for that, so the machine's states are changed in place, once. `self` is the actor that
 * asked, where XState tells the function.
 */
export function watchAnswers(
  logic: AnyStateMachine,
  check: (answer: unknown, what: string, self?: AnyActorRef) => void,
): void {
  // Logic that wraps a machine has its root, but XState consults the machine within.
  const { machine } = logic.root as { machine: AnyStateMachine };
  if (Object.hasOwn(machine, WATCHED)) return;
  let refusal: unknown;
  const watched = (value: unknown, what: string): unknown => {
    if (typeof value !== 'function') return value;
    const apply = (call: UserFunction, _: unknown, args: [{ self?: AnyActorRef }]): unknown => {
      const answer = call(...args);
      try {
        check(answer, `${what} of the machine ${machine.id}`, args[0].self);
      } catch (thrown) {
        throw (refusal = thrown);
      }
      return answer;
    };
    return new Proxy(value as UserFunction, { apply });
  };
  const named = (use: unknown): unknown =>
    typeof use === 'object' && use && 'params' in use
      ? { ...use, params: watched(use.params, 'A params function') }
      : use;
  const guard = (use: unknown): unknown => {
    if (typeof use !== 'function') return named(use);
    if ('guards' in use) return withFields(use, { guards: (use.guards as unknown[]).map(guard) });
    return watched(use, 'A guard');
  };
  const enqueuing = (use: object): object => {
    const { collect, resolve } = use as Record<'collect' | 'resolve', UserFunction>;
    const collectWatched = watched(collect, 'An enqueueActions function') as UserFunction;
    return withFields(use, {
      collect: (args: { check: UserFunction }, params: unknown) =>
        collectWatched({ ...args, check: (asked: unknown) => args.check(guard(asked)) }, params),
      resolve: (...args: unknown[]) => {
        const [snapshot, params, enqueued] = resolve(...args) as [unknown, unknown, unknown[]];
        return [snapshot, params, enqueued.map(action)];
      },
    });
  };
  const action = (use: unknown): unknown => {
    if (typeof use !== 'function') return named(use);
    if (!('resolve' in use)) return use;
    if ('collect' in use) return enqueuing(use);
    const own = use as unknown as Fields;
    const watch = (value: unknown): unknown => watched(value, `A function in ${use.name}()`);
    const fields = Object.fromEntries(ACTION_FIELDS.map((key) => [key, watch(own[key])]));
    if (own.assignment && typeof own.assignment === 'object') fields.assignment = mapValues(own.assignment, watch);
    return withFields(use, fields);
  };

  for (const state of statesOf(machine).values()) {
    const { entry, exit, output } = state as { entry: unknown[]; exit: unknown[]; output?: unknown };
    Object.assign(state, { entry: entry.map(action), exit: exit.map(action), output: watched(output, 'An output') });
    for (const invoke of state.invoke) Object.assign(invoke, { input: watched(invoke.input, 'An input') });
    for (const transition of [state.initial, ...(state.always ?? []), ...[...state.transitions.values()].flat()])
      Object.assign(transition, { guard: guard(transition.guard), actions: transition.actions.map(action) });
  }
  const { actors, actions, guards, delays } = machine.implementations;
  const config = machine.config as Fields;
  const select = machine.getTransitionData.bind(machine) as UserFunction;
  Object.defineProperty(machine, WATCHED, { value: true });
  Object.assign(machine, {
    config:
      typeof config.context === 'function' ? { ...config, context: watched(config.context, 'The context') } : config,
    implementations: {
      actors,
      actions: mapValues(actions, action),
      guards: mapValues(guards, guard),
      delays: mapValues(delays, (delay) => watched(delay, 'A delay')),
    },
    // XState turns what a guard throws into an error of its own, which has no code.
    getTransitionData(...args: unknown[]): unknown {
      refusal = undefined;
      try {
        return select(...args);
      } catch (thrown) {
        throw refusal ?? thrown;
      }
    },
  });
}

/** Takes a small machine through all of the above, and names what went another way than expected. */
function surprises(): string[] {
  const seen = new Set<string>();
  const note = (what: string, isSo = true): void => void (isSo && seen.add(what));
  const child = fromCallback(() => undefined);
  const leave = enqueueActions(({ enqueue }) => enqueue(() => 'result'));
  const machine = createMachine({
    id: 'probe',
    initial: 'first',
    states: {
      first: {
        invoke: { src: child, systemId: 'child', onSnapshot: {} },
        after: { 1: 'second' },
        on: { go: { guard: () => true, actions: leave, target: 'second' } },
      },
      second: {},
    },
  });
  watchAnswers(machine, (answer) => note(answer === true ? 'guards' : 'enqueued actions'));
  const observe = (event: InspectionEvent): void => {
    const actor = event.actorRef as AnyActorRef;
    if (event.type === '@xstate.microstep') {
      const states = activeStatesOf(event.snapshot as AnyMachineSnapshot);
      note('microsteps', transitionsOf(event)[0]?.target?.every((state) => states.includes(state)) === true);
    } else if (event.type === '@xstate.actor') {
      const { src, systemId, syncSnapshot } = originOf(actor);
      note('ids', actor.sessionId === 'id');
      note('children', parentOf(actor) !== undefined && systemId === 'child' && syncSnapshot === true);
      note('logic', logicOf(machine, String(src)) === child && makerOf(actorLogicOf(actor))?.name === 'fromCallback');
    }
  };
  const takeOver = (root: AnyActorRef): void => {
    const scheduler = { schedule: () => note('timers'), cancel: () => undefined, cancelAll: () => undefined };
    const send: Relay = (...sent) => (note('events', sent[2].type === 'go'), relay(...sent));
    const relay = takeOverSystem(root, { scheduler, newId: () => 'id', observe, send });
    aroundActions(root, (run) => note('actions', run() === 'result'));
    beforeStoppingChild(root, () => note('stopping'));
  };
  const root = createActor(machine, { inspect: ({ actorRef }) => takeOver(actorRef as AnyActorRef) });
  root.subscribe({ error: () => seen.clear() });
  const phases = [phaseOf(root), phaseOf(root.start())];
  root.send({ type: 'go' });
  stopActor(root);
  note('phases', [...phases, phaseOf(root)].join() === PHASES.join() && machineOf(root) === machine);
  const parts = 'actions,children,enqueued actions,events,guards,ids,logic,microsteps,phases,stopping,timers';
  return parts.split(',').filter((part) => !seen.has(part));
}

/** Throws unless the installed XState works inside as this file expects. A node calls it once, as it starts. */
export function checkXState(): void {
  let found: string;
  try {
    found = surprises().join(', ');
  } catch (thrown) {
    found = messageOf(thrown);
  }
  if (found === '') return;
  const message =
    `The installed XState differs inside from the releases that partiture-ts can run flows on (${found}). ` +
    `Install xstate@${XSTATE_RANGE}. If you have a later release than 5.33, go back to that or upgrade partiture-ts.`;
  throw new PartitureError('XSTATE_UNSUPPORTED', message);
}
