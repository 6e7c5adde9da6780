import { expect, test } from 'vitest';
import { assign, createMachine, fromPromise } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, FlowError, sleep } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { stepsFlow, talk } from '../talk.js';

/** A flow is still in memory after the first wait, and has left it in the second. */
const WAITS_MS = [1_000, 60_000];

class Declined extends TypeError {
  override name = 'Declined';
  get status() {
    return 402;
  }
}

class TooDear extends FlowError {
  most = 5;
}

function looped() {
  const error = Object.assign(new Error('looped'), { retry: () => 1, at: new Date(0), request: { url: '/pay' } });
  return Object.assign(error, { request: { ...error.request, error } });
}

async function seenAfterWaits(flow) {
  const network = await testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [flow] })] });
  return [await network.run('Acme', flow, WAITS_MS[0]), await network.run('Acme', flow, WAITS_MS[1])];
}

const handling = (make, look) =>
  stepsFlow((steps) =>
    steps.try(
      'attempt',
      (attempt) => attempt.step('call', () => Promise.reject(make())),
      (handler) => handler.invoke('pause', sleep, ({ input }) => ({ ms: input })).output(({ error }) => look(error)),
    ),
  );

test.each([
  [
    'the name, message, stack and status of its cause, but not its class',
    () => new Declined('No.'),
    ({ cause }) => [
      cause.name,
      cause.message,
      cause.stack.includes('stored-errors'),
      cause.status,
      cause instanceof TypeError,
      cause instanceof Declined,
    ],
    ['Declined', 'No.', true, 402, true, false],
  ],
  [
    'a chain of causes',
    () =>
      new Error('fetch failed', {
        cause: new AggregateError([Object.assign(new Error('x'), { code: 'ECONNREFUSED' })]),
      }),
    (error) => error.cause.cause.errors[0].code,
    'ECONNREFUSED',
  ],
  [
    'a cause that is no error',
    () => ({ reasons: ['late', { days: 3 }] }),
    (error) => error.cause,
    { reasons: ['late', { days: 3 }] },
  ],
  [
    'the status of a response',
    () => new Response(null, { status: 503 }),
    ({ cause }) => [cause.status, typeof cause.json],
    [503, 'undefined'],
  ],
  [
    'the fields of a FlowError',
    () => new TooDear('Too dear.', { code: 'TOO_DEAR', cause: 7 }),
    (error) => [error.code, error.most, error.cause, error instanceof FlowError, error instanceof TooDear],
    ['TOO_DEAR', 5, 7, true, false],
  ],
  [
    'what is data in a cause that holds itself',
    looped,
    ({ cause }) => ({ ...cause }),
    { at: '1970-01-01T00:00:00.000Z', request: { url: '/pay' } },
  ],
])('after a wait an error has %s, whether or not its flow left memory', async (_, make, look, seen) => {
  expect(await seenAfterWaits(handling(make, look))).toEqual([seen, seen]);
});

test('an error that a program throws many times is left as it was', async () => {
  const shared = new TooDear('Too dear.', { cause: new Declined('No.') });
  await seenAfterWaits(
    handling(
      () => shared,
      (error) => error.most,
    ),
  );
  expect([shared instanceof TooDear, shared.cause instanceof Declined]).toEqual([true, true]);
});

test("an error in a plain machine's context comes back as itself, with what was added to it later", async () => {
  const machine = createMachine({
    context: ({ input }) => ({ ms: input }),
    initial: 'calling',
    states: {
      calling: {
        invoke: {
          src: fromPromise(() => Promise.reject(new Declined('No.'))),
          onError: { target: 'noting', actions: assign({ error: ({ event }) => event.error }) },
        },
      },
      noting: { after: { 1: { target: 'pausing', actions: ({ context }) => void (context.error.tries = 2) } } },
      pausing: { invoke: { src: sleep, input: ({ context }) => ({ ms: context.ms }), onDone: 'done' } },
      done: { type: 'final' },
    },
    output: ({ context: { error } }) => [error.name, error.message, error.status, error.tries, error.code ?? null],
  });
  const seen = ['Declined', 'No.', 402, 2, null];
  expect(await seenAfterWaits(defineFlow({ name: 'test.plain', input: z.int(), machine }))).toEqual([seen, seen]);
});

test('what an error holds reaches no peer, no log and no view of its flow', async () => {
  const cause = Object.assign(new Error('refused'), { headers: { authorization: 'Bearer s3cret' } });
  const { network, run, responderOn } = await talk(
    (steps) => steps.receive('heard', z.json(), ({ bolt }) => bolt),
    (steps) =>
      steps.try(
        'attempt',
        (attempt) =>
          attempt.step('call', () =>
            Promise.reject(Object.assign(new FlowError('No.', { cause }), { token: 's3cret' })),
          ),
        (handler) =>
          handler
            .invoke('pause', sleep, () => ({ ms: 60_000 }))
            .step('fail', ({ error }) => {
              expect([error.token, error.cause.headers]).toEqual(['s3cret', cause.headers]);
              throw error;
            }),
      ),
  );
  const error = await failureOf(run());
  expect(error.message).toBe('No.');
  expect(JSON.stringify([network.messages, network.logs, await responderOn('Bolt')])).not.toContain('s3cret');
});
