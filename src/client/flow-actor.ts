import type { ActorLogic, AnyActorRef, AnyEventObject, EventObject, Snapshot } from 'xstate';
import { parseDeadline, type Deadline } from '../base/deadline.js';
import { PartitureError } from '../base/errors.js';
import type { Flow } from '../strategies/define-flow.js';
import { requireNow } from '../base/maybe-promise.js';
import { randomClientId } from './client-id.js';
import { Follower, type FlowContext, type FlowSource, type News } from './follower.js';

type InputOf<Definition> = Definition extends Flow<infer Given, unknown> ? Given : never;
type OutputOf<Definition> = Definition extends Flow<unknown, infer Output> ? Output : never;
type EventOf<Definition> =
  Definition extends Flow<unknown, unknown, infer Event extends EventObject>
    ? string extends Event['type']
      ? AnyEventObject
      : Event
    : AnyEventObject;

export type FlowSnapshot<Input, Output> = Snapshot<Output> & { readonly context: FlowContext<Input> };

/** Actor logic that stands for one run of a flow. */
export type FlowLogic<Input, Output, Event extends EventObject = AnyEventObject> = ActorLogic<
  FlowSnapshot<Input, Output>,
  Event,
  Input
>;

export interface FromFlowOptions<Input> {
  /** Actors with the same one share one flow, even if the parent's snapshot was lost. Default: a random one. */
  readonly clientId?: (input: Input) => string;
  /** The deadline of each run, in place of the definition's. */
  readonly deadline?: Deadline;
}

/** Not a type that a flow can wait for, so that no event of the parent's is mistaken for it. */
const NEWS = 'partiture:news';

/**
 * Actor logic with which your own machine invokes a flow, on a node or through a client. The actor is done with the
 * flow's output, has its progress in `snapshot.context`, and passes the events that it gets on to the flow. A restored
 * actor follows the same flow again. Stopping the actor does not stop the flow.
 *
 * @example
 * setup({ actors: { send: fromFlow(node, sendYo) } }).createMachine({
 *   invoke: { src: 'send', input: { to: ['Bolt'] }, onDone: '.sent', onError: '.failed' },
 * });
 * @example
 * // In a browser, with only the flow's type imported:
 * fromFlow<typeof sendYo>(client, 'yo.send');
 */
export function fromFlow<Definition extends Flow = Flow>(
  source: FlowSource,
  flow: Definition | string,
  { clientId = randomClientId, deadline }: FromFlowOptions<InputOf<Definition>> = {},
): FlowLogic<InputOf<Definition>, OutputOf<Definition>, EventOf<Definition>> {
  type State = FlowSnapshot<InputOf<Definition>, OutputOf<Definition>>;
  if (typeof source !== 'function' && typeof source?.start !== 'function')
    throw new PartitureError('ARGUMENT_INVALID', 'fromFlow needs a node, a client, or a function that gives one.');
  if (typeof flow !== 'string' && typeof flow?.name !== 'string')
    throw new PartitureError('ARGUMENT_INVALID', 'fromFlow needs a flow, or its name, as its second argument.');
  if (deadline !== undefined) parseDeadline(deadline);

  // React's strict mode stops an actor and starts it again, so a follower and its unsent events outlast a stop.
  const followers = new WeakMap<AnyActorRef, Follower>();
  const followerOf = (self: AnyActorRef, isNew = false): Follower => {
    const follower =
      followers.get(self) ?? new Follower(source, flow, isNew, (news) => self.send({ type: NEWS, news }), deadline);
    followers.set(self, follower);
    return follower;
  };

  return {
    getInitialSnapshot({ self }, input) {
      followerOf(self, true);
      const context = { clientId: requireNow(clientId(input), 'The option clientId'), input, waits: [] };
      return { status: 'active', output: undefined, error: undefined, context };
    },
    start({ status, context }, { self }) {
      if (status === 'active') followerOf(self).start(context);
    },
    transition(snapshot, event: AnyEventObject, { self, defer }) {
      if (snapshot.status !== 'active') return snapshot;
      if (event.type === 'xstate.stop') {
        followerOf(self).stop();
        return { ...snapshot, status: 'stopped' };
      }
      if (event.type !== NEWS) {
        defer(() => followerOf(self).pass(event));
        return snapshot;
      }
      const { context, ending } = event.news as News;
      return { ...snapshot, ...ending, context: { ...snapshot.context, ...context } } as State;
    },
    getPersistedSnapshot({ context: { problem, refused, ...context }, ...snapshot }) {
      return { ...snapshot, context };
    },
    restoreSnapshot: (persisted) => persisted as State,
  };
}
