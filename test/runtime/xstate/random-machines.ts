import {
  and,
  assign,
  cancel,
  createMachine,
  emit,
  enqueueActions,
  forwardTo,
  fromCallback,
  fromEventObservable,
  fromObservable,
  fromPromise,
  fromTransition,
  not,
  or,
  raise,
  sendParent,
  sendTo,
  spawnChild,
  stateIn,
  stopChild,
} from 'xstate';

/** Gives a whole number from 0 up to, but not including, `bound`. */
export type Draw = (bound: number) => number;

/** Every delay is a multiple of this, which is longer than a flow stays in memory. */
export const TICK_MS = 10_000;
/** Only the root has transitions for these, but for `relay`, which it forwards. */
export const OUTSIDE_EVENTS = ['a', 'b', 'c', 'any.thing', 'relay'];

const observable = (emitTo) => () => ({ subscribe: (observer) => (emitTo(observer), { unsubscribe() {} }) });

/** Those that keep running do nothing as they start, since a restart starts them again. */
const LEAVES = {
  resolves: fromPromise(async ({ input }) => input),
  rejects: fromPromise(() => Promise.reject(new Error('rejected'))),
  counter: fromTransition((count, { type }) => (type === 'poke' ? count + 1 : count), 0),
  echo: fromCallback(({ receive, sendBack }) => receive(() => sendBack({ type: 'note.echo' }))),
  numbers: fromObservable(observable((observer) => (observer.next(1), observer.next(2), observer.complete()))),
  silent: fromObservable(observable(() => undefined)),
  events: fromEventObservable(observable((observer) => (observer.next({ type: 'note.event' }), observer.complete()))),
};

/** Passes on what an actor emits. */
const listener = fromCallback(({ input, sendBack }) => {
  const subscription = input.on('emitted', () => sendBack({ type: 'note.emitted' }));
  return () => subscription.unsubscribe();
});

/** What can be read of an actor through a reference. */
function view(actor) {
  const { status, value, context, output } = actor.getSnapshot();
  return [status, value, context?.fuel ?? context, output];
}

/** A line for what an action can see. The ids that XState and the node make up differ, and are left out. */
function lineOf(label, { context: { refs, error, me, ...context }, event, self, system }) {
  const type = event.type.replace(/[\w-]+:\d+$/, '?');
  // A machine has no snapshot until its first actions are over.
  const { value, tags = [], children = {} } = event.type === 'xstate.init' ? {} : self.getSnapshot();
  return JSON.stringify({
    [label]: [type, event.output, event.error?.message, event.snapshot?.context?.fuel],
    context: { ...context, session: undefined, isMe: me === self, error: error?.message },
    snapshot: [value, [...tags], Object.values(children).map(view)],
    refs: refs.map((ref) => [ref.sessionId === context.session, view(ref)]),
    system: ['one', 'two', 'invoked'].map((id) => system.get(id) && view(system.get(id))),
  });
}

/**
 * A machine made of XState's documented features, whose every action is reported to `log`. Each transition burns fuel,
 * so that all cycles end.
 */
export function randomMachine(draw: Draw, log: (line: string) => void, depth = 0) {
  const pick = (choices) => choices[draw(choices.length)];
  const maybe = (make, odds = 2) => (draw(odds) === 0 ? make() : undefined);
  const some = (most, make) => Array.from({ length: draw(most + 1) }, make);
  const isRoot = depth === 0;
  let labels = 0;
  const report = () => {
    const label = `${depth}/${labels++}`;
    return (args) => log(lineOf(label, args));
  };

  const machines = depth < 2 ? [0, 1].map((n) => [`machine${n}`, randomMachine(draw, log, depth + 1)]) : [];
  const actors = { ...LEAVES, ...Object.fromEntries(machines), listener };
  const src = () => pick(machines.length > 0 && draw(2) ? machines.map(([name]) => name) : Object.keys(LEAVES));
  const inside = isRoot ? ['raised', 'note.*'] : ['raised', 'note.*', 'poke', 'poke', 'relay'];
  const events = isRoot ? [...inside, 'a', 'a', 'b', 'b', 'c', 'any.*'] : inside;

  const delay = () => pick([0, TICK_MS, 2 * TICK_MS, 3 * TICK_MS, 'long', () => TICK_MS]);
  const delayed = (make) => {
    const id = maybe(() => pick(['early', 'late']));
    return id ? [cancel(id), make({ id, delay: delay() })] : make({ delay: delay() });
  };
  const spawnOptions = () => ({ id: maybe(() => pick(['kid', 'other'])), input: draw(9), syncSnapshot: !draw(3) });
  const toRef = ({ context, self }) => context.refs.at(-1) ?? self;
  const ACTIONS = [
    () => assign({ count: ({ context }) => context.count + 1 }),
    () => ({ type: 'add', params: ({ context }) => context.count }),
    () => raise({ type: 'raised' }),
    () => delayed((options) => raise({ type: 'raised' }, options)),
    () => cancel(pick(['early', 'late'])),
    () => spawnChild(src(), spawnOptions()),
    () => spawnChild(src(), { input: draw(9) }),
    (name = src(), options = spawnOptions(), isInline = !draw(4)) =>
      assign(({ context, spawn }) => {
        const ref = spawn(isInline ? actors[name] : name, options);
        return { refs: [...context.refs.slice(-1), ref], session: ref.sessionId };
      }),
    (name = src(), systemId = pick(['one', 'two']), options = spawnOptions()) =>
      enqueueActions(({ enqueue, system }) => {
        if (isRoot && !system.get(systemId)) enqueue.spawnChild(name, { ...options, systemId });
      }),
    (id = pick(['one', 'two', 'invoked'])) =>
      sendTo(({ system, context }) => system.get(id) ?? context.me, { type: 'note.system' }),
    () => stopChild(pick(['kid', 'other', 'invoked', ({ context }) => context.refs[0]])),
    () => sendTo(toRef, { type: isRoot ? 'poke' : 'note.ref' }),
    () => delayed((options) => sendTo(toRef, { type: 'poke' }, options)),
    (id = pick(['kid', 'other'])) =>
      enqueueActions(({ enqueue, self, event }) => {
        if (event.type === 'a' && self.getSnapshot().children[id]?.getSnapshot().status === 'active')
          enqueue.sendTo(self.getSnapshot().children[id], { type: 'poke' }, { delay: TICK_MS });
      }),
    () => emit({ type: 'emitted' }),
    () =>
      isRoot
        ? sendTo(({ system, self }) => system.get('invoked') ?? self, { type: 'poke' })
        : sendParent({ type: 'note.up' }),
    () => (isRoot ? [] : delayed((options) => sendParent({ type: 'note.later' }, options))),
    () =>
      depth < 2 || draw(3)
        ? []
        : () => {
            throw new Error('thrown');
          },
  ];
  const actions = () => [report(), ...some(2, () => pick(ACTIONS)()).flat()];

  // States are laid out first, so that a transition can aim at any of them.
  const id = pick(['chart', 'dotted.chart']);
  const states = [];
  const layOut = (level) => {
    const type = level < (isRoot ? 3 : 2) && draw(3) >= level ? pick(['compound', 'compound', 'parallel']) : 'atomic';
    const state = { id: `s${states.length}`, type };
    states.push(state);
    if (type === 'atomic') return state;
    const within = { x: layOut(level + 1), y: layOut(level + 1) };
    if (type === 'compound' && !draw(3)) states.push((within.end = { id: `s${states.length}`, type: 'final' }));
    if (type === 'compound' && draw(2))
      states.push((within.back = { id: `s${states.length}`, type: 'history', history: pick(['deep', 'shallow']) }));
    return Object.assign(state, { states: within, initial: type === 'compound' ? 'x' : undefined });
  };
  const main = layOut(0);
  const anyState = () => `#${pick(states).id}`;
  const isEven = ({ context }) => context.count % 2 === 0;
  const GUARDS = [() => not(isEven), () => stateIn(anyState()), () => or([isEven, stateIn(anyState())])];
  const transition = (target = draw(4) ? anyState() : undefined) => ({
    target,
    reenter: !draw(4),
    guard: draw(4) ? 'hasFuel' : and(['hasFuel', pick(GUARDS)()]),
    actions: ['burn', ...actions()],
  });
  const keepError = assign({ error: ({ event }) => event.error });
  let hasNamedInvoke = false;
  const invoke = () => {
    const isNamed = !hasNamedInvoke && (hasNamedInvoke = !draw(2));
    const name = src();
    return {
      id: isNamed ? 'invoked' : undefined,
      src: id === 'chart' && !draw(4) ? actors[name] : name,
      input: ({ context }) => context.count,
      onDone: maybe(transition),
      onError: maybe(() => ({ ...transition(), actions: ['burn', keepError, report()] })),
      onSnapshot: maybe(() => ({ actions: report() })),
    };
  };
  for (const state of states) {
    if (state.type === 'history') continue;
    Object.assign(state, { entry: actions(), exit: maybe(report), tags: maybe(() => state.id) });
    if (state.type === 'final') state.output = ({ context }) => context.count;
    else
      Object.assign(state, {
        on: Object.fromEntries(some(3, () => [pick(events), transition()])),
        after: maybe(() => ({ [pick([TICK_MS, 2 * TICK_MS, 'long'])]: transition() }), 3),
        always: maybe(() => ({ guard: ({ context }) => context.count > context.seen, actions: ['see', report()] }), 3),
        invoke: maybe(invoke, 3),
        onDone: state.states && maybe(transition),
      });
  }

  const own = isRoot
    ? { relay: { actions: [report(), forwardTo('keeper')] }, finish: '.finished' }
    : { poke: draw(3) ? { actions: report() } : '.finished' };
  return createMachine(
    {
      id,
      context: ({ input, self }) => ({ input, me: self, fuel: isRoot ? 40 : 6, count: 0, seen: 0, refs: [] }),
      invoke: isRoot
        ? [
            { id: 'keeper', src: 'machine0', systemId: 'invoked', input: 0 },
            ...(draw(4) ? [] : [{ src: 'listener', input: ({ self }) => self }]),
          ]
        : [],
      on: { ...own, 'note.*': { actions: report() }, 'xstate.*': { actions: report() } },
      initial: 'main',
      states: { main, finished: { type: 'final', entry: [report(), () => isRoot && log('finished')] } },
      output: ({ context }) => context.count,
    },
    {
      actors,
      delays: { long: 4 * TICK_MS },
      guards: { hasFuel: ({ context }) => context.fuel > 0 },
      actions: {
        add: assign({ count: ({ context }, amount) => (context.count + amount + 1) % 100 }),
        burn: assign({ fuel: ({ context }) => context.fuel - 1 }),
        see: assign({ seen: ({ context }) => context.count }),
      },
    },
  );
}
