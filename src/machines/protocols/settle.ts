import { assign, setup } from 'xstate';
import { FlowError } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { defineTasks, endings, fail } from '../charts/tasks.js';
import { holdingOnError } from '../hold.js';
import { asMachine, type Machine } from '../machine.js';
import type { FlowHost } from '../host.js';
import { hasSigned } from './own-word.js';
import type { Session } from '../session.js';
import { compileSteps } from '../steps/compile.js';
import { isRefused, notarise, refusalOf } from './notarise.js';
import type { Offer } from './proposal.js';
import { receiveFinality } from './receive-finality.js';
import { leaveToNode, SETTLE_PROTOCOL, type Duty } from './recipients.js';
import { recordShared } from './vouching.js';

export const NEVER_ACCEPTED = 'NEVER_ACCEPTED';

const tasks = defineTasks<Duty>()({
  RECORD(duty, host) {
    const { tx, visibility, guards, holders, receipts } = duty;
    const record = (): MaybePromise<void> => recordShared(host, tx, { visibility, guards }, holders, receipts);
    return andThen(holdingOnError(record), () => leaveToNode(host, { ...duty, isRecorded: true }));
  },
});

const chart = setup({
  types: { input: {} as Duty, context: {} as Duty },
  actors: { ...tasks.actors, NOTARISE: notarise },
  actions: tasks.actions,
  guards: { isRefused },
}).createMachine({
  id: 'settle',
  meta: { builtIn: true, version: 2, flow: SETTLE_PROTOCOL },
  context: ({ input }) => ({ ...input }),
  on: tasks.on,
  initial: 'NOTARISE',
  states: {
    NOTARISE: {
      invoke: {
        id: 'NOTARISE',
        src: 'NOTARISE',
        input: ({ context }) => ({ tx: context.tx }),
        onDone: [
          { guard: 'isRefused', ...fail('NOTARISE', refusalOf) },
          { target: 'RECORD', actions: assign(({ event }) => ({ tx: event.output.tx })) },
        ],
        onError: fail('NOTARISE'),
      },
    },
    RECORD: { entry: 'RECORD', on: { done: 'done', failed: fail('RECORD') } },
    ...endings,
  },
});

/**
 * What a node runs for a transaction that a flow left in flight: it has it notarised, records it, and starts a delivery
 * for each party that is owed it.
 */
export const settle: Machine<Duty, undefined> = asMachine(chart);

/** No responder of the app has a say here, so the transaction must carry this node's own word that one accepted it. */
async function requireOwnAcceptance({ signed, final, receipts, host }: Offer & { host: FlowHost }): Promise<void> {
  if (final && (receipts.length > 0 || hasSigned(host, signed, await host.keys.owners([...signed.signers])))) return;
  const message = `Transaction ${signed.id} is not a final one that this node has signed or accepted.`;
  throw new FlowError(message, { code: NEVER_ACCEPTED });
}

/** The other side of a delivery to a participant that has accepted the transaction. */
export const receiveSettlement: Machine<{ session: Session }, undefined> = compileSteps(
  'receiveSettlement',
  {
    variables: (input: { session: Session }) => input,
    flow: { ...SETTLE_PROTOCOL, hooks: { screen: requireOwnAcceptance } },
  },
  (steps) =>
    steps
      .invoke('RECEIVE_FINALITY', receiveFinality, ({ session }) => ({
        session,
        record: 'ours' as const,
        isSettlement: true,
      }))
      .output(() => undefined),
);
