import { formatAmount, type ProgressTree } from 'partiture-ts';
import { fromFlow, type Client } from 'partiture-ts/client';
import { assign, forwardTo, setup } from 'xstate';
import { placeOrder } from './app.js';

interface Context {
  crates: number;
  progress?: ProgressTree;
  needsApproval?: boolean;
  /** What is in the way, or how the order ended. */
  notice?: string;
}

type Event = { type: 'place'; crates: number } | { type: 'decide'; approved: boolean };

const types: { context?: Context; events?: Event } = {};

/** The page's own machine. The ledger flow is one of its actors. */
export function orderMachine(client: Client) {
  return setup({ types, actors: { placeOrder: fromFlow(client, placeOrder) } }).createMachine({
    id: 'order',
    context: { crates: 4 },
    initial: 'editing',
    states: {
      editing: {
        on: {
          place: {
            target: 'placing',
            actions: assign(({ event }) => ({ crates: event.crates, progress: undefined, notice: undefined })),
          },
        },
      },
      placing: {
        invoke: {
          id: 'flow',
          src: 'placeOrder',
          input: ({ context }) => ({ seller: 'Bolt', crates: context.crates }),
          onSnapshot: {
            actions: assign(({ event }) => {
              const { progress, waits, problem, refused } = event.snapshot.context;
              const needsApproval = waits.some((wait) => wait.for === 'event');
              return { progress, needsApproval, notice: (problem ?? refused?.error)?.message };
            }),
          },
          onDone: {
            target: 'editing',
            actions: assign(({ event: { output } }) => ({
              notice: `Both parties have recorded ${output.data.crates} crates for ${formatAmount(output.data.price)}.`,
            })),
          },
          onError: {
            target: 'editing',
            actions: assign(({ event: { error } }) => ({ notice: error instanceof Error ? error.message : 'Failed.' })),
          },
        },
        on: { decide: { actions: forwardTo('flow') } },
        exit: assign({ needsApproval: false }),
      },
    },
  });
}
