import { defineApp, defineFlow, fromFlow, partyInput, waitForEvent } from 'partiture-ts';
import type { Flow, FlowRun, Node } from 'partiture-ts';
import type { Client } from 'partiture-ts/client';
import type { TestNetwork } from 'partiture-ts/testing';
import { expectTypeOf } from 'vitest';
import { createActor, createMachine } from 'xstate';
import { z } from 'zod';

declare const node: Node;
declare const client: Client;
declare const network: TestNetwork;

const events = {
  decide: z.object({ approved: z.boolean(), note: z.string().default('') }),
  refer: z.object({ to: partyInput() }),
  cancel: z.object({}),
};
const review = defineFlow({
  name: 'test.review',
  input: z.null(),
  events,
  steps: (steps) => steps.invoke('decision', waitForEvent('decide', events.decide)),
});

const runs = [
  await node.start(review, null),
  await client.start(review.provide({}), null),
  await node.flows.get('id', review),
  await client.flows.get('id', review),
] as const;
const [run] = runs;
expectTypeOf(runs).toEqualTypeOf<readonly [typeof run, typeof run, typeof run, typeof run]>();
expectTypeOf(await run.result).toEqualTypeOf<{ approved: boolean; note: string }>();

await run.send({ type: 'decide', approved: true });
await run.send({ type: 'refer', to: 'bolt' });
await run.send({ type: 'cancel' });
// @ts-expect-error The type is misspelt.
await run.send({ type: 'decied', approved: true });
// @ts-expect-error A field has the wrong type.
await run.send({ type: 'decide', approved: 'yes' });
// @ts-expect-error A field is missing.
await run.send({ type: 'decide' });
// @ts-expect-error An optional field is misspelt.
await run.send({ type: 'decide', approved: true, notes: '' });
// @ts-expect-error The field is another event's.
await run.send({ type: 'cancel', approved: true });

await network.send('Acme', review, { type: 'decide', approved: true }, 1000);
// @ts-expect-error The type is misspelt.
await network.send('Acme', review, { type: 'decied', approved: true });
// @ts-expect-error A field has the wrong type.
await network.send('Acme', review, { type: 'decide', approved: 1 });

const actor = createActor(fromFlow(client, review), { input: null });
actor.send({ type: 'decide', approved: false });
// @ts-expect-error The type is misspelt.
actor.send({ type: 'decied', approved: false });
// @ts-expect-error A field is missing, where the flow is given by its name.
createActor(fromFlow<typeof review>(client, 'test.review'), { input: null }).send({ type: 'decide' });

const plain = defineFlow({ name: 'test.plain', input: z.null(), events, machine: createMachine({}) });
// @ts-expect-error A plain machine's events are checked too.
await (await node.start(plain, null)).send({ type: 'decied' });

const deaf = defineFlow({ name: 'test.deaf', input: z.null(), events: {}, steps: (steps) => steps });
// @ts-expect-error It takes no event.
await (await node.start(deaf, null)).send({ type: 'decide' });

// A flow that declares its events goes wherever a flow does.
defineApp({ flows: [review, plain, deaf] });
export const loose: [Flow, FlowRun] = [review, run];

// One that declares none can be sent anything, as ever.
const open = defineFlow({
  name: 'test.open',
  input: z.null(),
  steps: (steps) => steps.invoke('decision', waitForEvent('decide', events.decide)),
});
await (await node.start(open, null)).send({ type: 'anything', at: 'all' });
await (await client.start<null, unknown>(open, null)).send({ type: 'anything' });
await network.send('Acme', { type: 'anything', at: 'all' }, 1000);
createActor(fromFlow(node, open), { input: null }).send({ type: 'anything', at: 'all' });
expectTypeOf(['id'].map(node.flows.get)).toEqualTypeOf<Promise<FlowRun>[]>();
