import { defineApp, defineFlow, defineResponder } from 'partiture-ts';
import { z } from 'zod';
import cash from '../../examples/cash/app.js';
import frozen from '../formats/release-1/app.js';

// Nodes of every release run this, so it uses only what the first release exports, and is bundled with that
// release's examples.

/** Sends one message for each number below `count`, without waiting for its peer, and gets the list back. */
const burst = defineFlow({
  name: 'mixed.burst',
  input: z.object({ count: z.int() }),
  steps: (steps) =>
    steps
      .open('session', () => 'Bolt')
      .let(() => ({ next: 0 }))
      .loop(
        'sending',
        ({ next, input }) => next < input.count,
        (loop) =>
          loop
            .send('number', ({ session, next }) => ({ session, payload: next }))
            .update('count', ({ next }) => ({ next: next + 1 })),
      )
      .sendAndReceive('heard', z.array(z.int()), ({ session }) => ({ session, payload: null }))
      .output(({ heard }) => heard),
});

const collect = defineResponder({
  flow: burst,
  steps: (steps) =>
    steps
      .let((): { heard: number[]; isOver: boolean } => ({ heard: [], isOver: false }))
      .loop(
        'receiving',
        ({ isOver }) => !isOver,
        (loop) =>
          loop
            .receive('number', z.int().nullable(), ({ session }) => session)
            .update('keep', ({ heard, number }) =>
              number === null ? { isOver: true } : { heard: [...heard, number] },
            ),
      )
      .send('answer', ({ session, heard }) => ({ session, payload: heard })),
});

/** Cash, and the first release's frozen app, which uses every built-in protocol, with its flows open to the API. */
export default defineApp({
  include: [cash],
  contracts: frozen.contracts,
  flows: [...frozen.flows, burst].map((flow) => ({ ...flow, startableRemotely: true })),
  responders: [...frozen.responders, collect],
});
