import { describe, expect, it, onTestFinished } from 'vitest';
import { assign, createActor, sendTo, setup, toPromise, waitFor } from 'xstate';
import { sendYo } from '../../examples/yo/app.js';
import { createClient } from '../../src/client/index.js';
import { fromFlow } from '../../src/index.js';
import { ask, served } from '../server/fixtures.js';

/** An order that invokes a flow, keeps what it hears of it, and passes `answer` on. */
function order(logic, input: unknown = {}, snapshot?) {
  const machine = setup({ actors: { flow: logic } }).createMachine({
    context: { flow: { waits: [] }, outcome: undefined },
    initial: 'placing',
    states: {
      placing: {
        invoke: {
          id: 'flow',
          src: 'flow',
          input,
          onSnapshot: { actions: assign({ flow: ({ event }) => event.snapshot.context }) },
          onDone: { target: 'over', actions: assign({ outcome: ({ event }) => event.output }) },
          onError: { target: 'over', actions: assign({ outcome: ({ event }) => event.error }) },
        },
        on: { answer: { actions: sendTo('flow', ({ event }) => event.with) } },
      },
      over: { type: 'final' },
    },
    output: ({ context }) => context.outcome,
  });
  const actor = createActor(machine, { snapshot }).start();
  onTestFinished(() => void actor.stop());
  const until = async (test) => (await waitFor(actor, ({ context }) => test(context.flow))).context.flow;
  return {
    actor,
    until,
    asked: (event: string) => until(({ waits }) => waits[0]?.event === event),
    answer: (type: string, n: unknown) => actor.send({ type: 'answer', with: { type, n } }),
    outcome: () => toPromise(actor),
    stored: () => JSON.parse(JSON.stringify(actor.getPersistedSnapshot())),
  };
}

describe.each(['a node', 'a client'])('a flow as an actor, through %s', (kind) => {
  async function world() {
    const parts = await served();
    const node = () => parts.network.node('Acme');
    const count = async () => (await node().flows.list()).flows.length;
    return { ...parts, node, count, source: kind === 'a node' ? node : parts.client };
  }

  it('shows each step, and is done with the output', async () => {
    const { source, node } = await world();
    const actor = createActor(fromFlow(source, sendYo), { input: { to: ['Bolt'] } });
    const steps = new Set();
    actor.subscribe(({ context: { step } }) => step?.path.length === 1 && steps.add(step.path[0]));
    const [tx] = await toPromise(actor.start());
    expect((await node().findTransaction(tx.id))?.id).toBe(tx.id);
    expect([...steps]).toEqual(actor.getSnapshot().context.progress?.steps.map(({ name }) => name));
    expect(steps.size).toBe(6);
    expect(actor.getSnapshot().context).toMatchObject({ flowStatus: 'completed', progress: { status: 'done' } });
  });

  it('takes onError for a refused start, a failure and a kill', async () => {
    const { source, node } = await world();
    expect(await order(fromFlow(source, sendYo), { to: 7 }).outcome()).toMatchObject({ code: 'INPUT_INVALID' });
    expect(await order(fromFlow(source, sendYo), { to: ['Acme'] }).outcome()).toMatchObject({ flow: 'yo.send' });
    const waiting = order(fromFlow(source, ask));
    await (await node().flows.get((await waiting.asked('first')).flowId)).kill();
    expect(await waiting.outcome()).toMatchObject({ code: 'FLOW_KILLED' });
  });

  it('passes events on in order, also before the start is answered, and shows a refusal', async () => {
    const placed = order(fromFlow((await world()).source, ask));
    placed.answer('first', 1);
    placed.answer('second', 'two');
    expect((await placed.until(({ refused }) => refused)).refused).toMatchObject({
      event: { n: 'two' },
      error: { code: 'EVENT_INVALID' },
    });
    placed.answer('second', 2);
    expect(await placed.outcome()).toBe(3);
  });

  it('reattaches a restored parent, whenever it was stored', async () => {
    const { source, count } = await world();
    const first = order(fromFlow(source, ask));
    const unanswered = first.stored();
    expect(unanswered.children.flow.snapshot.context.flowId).toBeUndefined();
    const { flowId } = await first.asked('first');
    const waiting = first.stored();
    first.actor.stop();

    const restored = [unanswered, waiting].map((snapshot) => order(fromFlow(source, ask), {}, snapshot));
    restored[0].answer('first', 1);
    for (const each of restored) expect((await each.asked('second')).flowId).toBe(flowId);
    restored[1].answer('second', 2);
    expect(await Promise.all(restored.map((each) => each.outcome()))).toEqual([3, 3]);
    expect(await order(fromFlow(source, ask), {}, unanswered).outcome()).toBe(3);
    expect(await count()).toBe(1);
  });

  it('fails, and starts nothing, when the flow of a restored parent is no longer kept', async () => {
    const first = order(fromFlow((await world()).source, ask));
    await first.asked('first');
    const { source, count } = await world();
    expect(await order(fromFlow(source, ask), {}, first.stored()).outcome()).toMatchObject({ code: 'FLOW_NOT_FOUND' });
    expect(await count()).toBe(0);
  });

  it('shares one flow among actors with one client id', async () => {
    const { source, count } = await world();
    const logic = fromFlow(source, sendYo, { clientId: ({ message }) => `order ${message}` });
    await Promise.all(['7', '7', '8'].map((message) => order(logic, { to: ['Bolt'], message }).outcome()));
    expect(await count()).toBe(2);
  });

  it('shows why a flow is held, and goes on once it is retried', async () => {
    const { source, node, gate } = await world();
    const placed = order(fromFlow(source, 'test.gated'));
    const { flowId, problem } = await placed.until(({ flowStatus }) => flowStatus === 'held');
    expect(problem.message).toBe('The gate is shut.');
    gate.isOpen = true;
    await (await node().flows.get(flowId)).retry();
    expect(await placed.outcome()).toBe('through');
  });

  it('waits through a restart of the node, for its start and for its end', async () => {
    const { source, node, restart, count } = await world();
    const early = order(fromFlow(source, ask));
    const { flowId } = await early.asked('first');
    await node().stop();
    const late = order(fromFlow(source, sendYo), { to: ['Bolt'] });
    await late.until(({ problem }) => problem?.code === 'NODE_STOPPED');
    await restart();
    await (await node().flows.get(flowId)).send({ type: 'first', n: 1 });
    await early.asked('second');
    early.answer('second', 2);
    expect([await early.outcome(), (await late.outcome()).length, await count()]).toEqual([3, 1, 2]);
  });
});

it('does not take the stop of its node for a failure of the flow', async () => {
  const node = (await served()).network.node('Acme');
  const placed = order(fromFlow(node, ask));
  await placed.asked('first');
  await node.stop();
  await placed.until(({ problem }) => problem?.code === 'NODE_STOPPED');
  expect(placed.actor.getSnapshot().value).toBe('placing');
});

it('starts one flow when the answers to its start are lost', async () => {
  const { url, made, network } = await served();
  let losses = 4;
  const lossy = async (address: string, init: RequestInit) => {
    const response = await fetch(address, init);
    if (init.method === 'POST' && losses-- > 0) throw new Error('The line broke.');
    return response;
  };
  const client = createClient({ url, token: made.sender.secret, fetch: lossy });
  expect(await order(fromFlow(client, sendYo), { to: ['Bolt'] }).outcome()).toHaveLength(1);
  expect((await network.node('Acme').flows.list()).flows).toHaveLength(1);
});

it('fails on a wrong token, unless an earlier attempt may have started the flow', async () => {
  const logic = fromFlow(createClient({ url: (await served()).url, token: 'ptk_wrong' }), ask);
  const fresh = order(logic);
  const restored = order(logic, {}, fresh.stored());
  expect(await fresh.outcome()).toMatchObject({ code: 'TOKEN_INVALID' });
  await restored.until(({ problem }) => problem?.code === 'TOKEN_INVALID');
  expect(restored.actor.getSnapshot().value).toBe('placing');
});

it('refuses arguments in the wrong order', () => {
  expect(() => fromFlow(sendYo as never, 'yo.send')).toThrow('needs a node, a client');
});
