import { closeSession, defineFlow, defineResponder, defineSteps, provideKey, receive, sendStates } from 'partiture-ts';
import { sessionSchema, simpleResponder, sleep, waitForEvent } from 'partiture-ts';
import type { ConfidentialIdentity, ResponderInput, ResponderSteps, Session, Steps } from 'partiture-ts';
import { expectTypeOf } from 'vitest';
import { setup } from 'xstate';
import { z } from 'zod';

declare const none: Steps<{ readonly input: { n: number } }>;
declare const one: ResponderSteps;
const two = one.open('bank', () => 'Bank');

declare function lastOf<Last>(steps: { readonly types?: { readonly last: Last } }): Last;

const count = defineFlow({ name: 'count', input: z.null(), steps: (steps) => steps.step('n', () => 1) });
const number = receive(z.int());
const pong = () => ({ payload: 1 });
const named = ({ session }: ResponderInput) => ({ session, payload: 1 });
const body = (steps: Steps<ResponderInput>) => steps.step('n', () => 1);

// Every step takes every common option, and `when` makes its result optional.
const all = { description: '', hidden: true, note: () => '', timeoutMs: 1, when: () => true };
expectTypeOf([
  lastOf(one.step('a', () => 1, all)),
  lastOf(one.invoke('a', number, all)),
  lastOf(one.invoke('a', number, ({ session }) => ({ session }), all)),
  lastOf(one.subflow('a', count, () => null, all)),
  lastOf(one.receive('a', z.int(), all)),
  lastOf(one.receive('a', z.int(), ({ session }) => session, all)),
  lastOf(one.sendAndReceive('a', z.int(), pong, all)),
  lastOf(one.sendAndReceive('a', z.int(), named, all)),
  lastOf(one.branch('a', () => true, body, body, all)),
  lastOf(one.try('a', body, body, all)),
] as const).toEqualTypeOf<Readonly<[N, N, N, N, N, N, N, N, N, N]>>();
type N = number | undefined;
expectTypeOf(lastOf(one.open('a', () => 'Bolt', all))).toBeNullable();
expectTypeOf(lastOf(one.askEach('a', z.int(), () => ({ peers: [] }), all))).toBeNullable();
expectTypeOf(lastOf(one.invokeEach('a', sleep, () => ({ inputs: [] }), all))).toBeNullable();
one.update('a', () => undefined, all);
one.send('a', pong, all);
one.loop('a', () => false, body, all);

const guarded = none.subflow('a', count, () => null, { when: ({ input }) => input.n > 0 });
expectTypeOf(lastOf(guarded)).toEqualTypeOf<N>();
expectTypeOf(lastOf(none.subflow('a', count, () => null, { timeoutMs: 1 }))).toEqualTypeOf<number>();
expectTypeOf(lastOf(one.receive('a', z.int(), { when: ({ session }) => session.id !== '' }))).toEqualTypeOf<N>();
// @ts-expect-error A timeout is a number.
none.subflow('a', count, () => null, { timeoutMs: '1' });
// @ts-expect-error The option is misspelt.
none.subflow('a', count, () => null, { wen: () => true });

// A `try` with codes gives its handler only those.
none.try(
  'a',
  (steps) => steps,
  (handler) => handler.step('b', ({ error }) => expectTypeOf(error.code).toEqualTypeOf<'PEER_ENDED' | 'SOLD_OUT'>()),
  { codes: ['PEER_ENDED', 'SOLD_OUT'], note: ({ input }) => String(input.n) },
);
none.try(
  'a',
  (steps) => steps,
  (handler) => handler.step('b', ({ error }) => expectTypeOf(error.code).toEqualTypeOf<string>()),
);
// @ts-expect-error A built-in code is misspelt.
one.try('a', body, body, { codes: ['RECIEVE_TIMEOUT'] });
// @ts-expect-error The codes are a list.
one.try('a', body, body, { codes: 'PEER_ENDED' });

// The one session need not be named.
const own = defineSteps({ name: 'own', input: z.object({ session: sessionSchema }), steps: (steps) => steps });
expectTypeOf(lastOf(one.invoke('a', provideKey))).toEqualTypeOf<ConfidentialIdentity>();
one.invoke('a', simpleResponder).invoke('b', closeSession).invoke('c', own);
one.step('anything', () => JSON.parse('1') as never as ReturnType<typeof JSON.parse>).receive('a', z.int());
none.open('bolt', () => 'Bolt').invoke('a', provideKey, { description: '' });
two.invoke('a', waitForEvent('go', z.object({})), { timeoutMs: 1 });
// @ts-expect-error There is no session.
none.receive('a', z.int());
// @ts-expect-error There is no session.
none.invoke('a', provideKey);
// @ts-expect-error There are two.
two.receive('a', z.int());
// @ts-expect-error There are two.
two.send('a', pong);
// @ts-expect-error There are two.
two.sendAndReceive('a', z.int(), pong);
// @ts-expect-error There are two.
two.invoke('a', provideKey);
const perhaps = none.open('bolt', () => 'Bolt', { when: () => true });
// @ts-expect-error The session may be missing.
perhaps.receive('a', z.int());
// @ts-expect-error It needs more than a session.
one.invoke('a', sendStates);
const plain = setup({ types: { input: {} as ResponderInput } }).createMachine({});
// @ts-expect-error A plain machine is never given a session unasked.
one.invoke('a', plain);
// @ts-expect-error A wrong input function does not pass for the options.
one.invoke('a', provideKey, () => ({ session: 1 }));
// @ts-expect-error Nor does a wrong function for the session.
one.receive('a', z.int(), () => 1);
// @ts-expect-error The payload's key is misspelt.
one.send('a', () => ({ paylod: 1 }));

// Steps that are written for any list, or for a plain session, fit as before.
export const fragment = <Vars extends { readonly session: Session }>(steps: Steps<Vars>) =>
  steps
    .invoke('go', waitForEvent('go', z.object({})))
    .receive('a', z.int(), ({ session }) => session)
    .send('b', ({ session, a }) => ({ session, payload: a }));
defineResponder({ flow: count, steps: fragment });
defineResponder({ flow: count, steps: body });
two.update('swap', ({ session, bank }) => ({ session: bank, bank: session }));
