import { checkStateRefs } from '../../ledger/transactions/components.js';
import { leafKeys } from '../../ledger/keys/composite-key.js';
import { FlowError, PartitureError } from '../../base/errors.js';
import { firstDifference } from '../../base/json.js';
import { txIdOf, type StateAndRef, type StateRef, type StateType } from '../../ledger/states/state.js';
import { listOf } from '../effects/sending.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Session } from '../session.js';
import type { Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { learnKeys, ourCertificates, participantKeysOf } from './counterparties.js';
import { waitingOn, type Waiting } from './exchange.js';
import { expected, fromPeer, nextAnswer, protocolViolation, tell, type MessageOf } from './messages.js';
import { resolveBackChain } from './resolve.js';
import { sendAndServe } from './send-and-serve.js';
import type { Grant } from './serve.js';
import { requireReadableAs } from '../vault/readable.js';

export interface StatesToSend {
  readonly session: Session | readonly Session[];
  readonly states: readonly StateAndRef[];
}

function makersOf(refs: readonly StateRef[]): Grant {
  return { ids: [...new Set(refs.map(txIdOf))], attachments: [] };
}

async function offerStates(host: FlowHost, { session, states }: StatesToSend): Promise<Waiting> {
  if (!Array.isArray(states) || !states.every((state: StateAndRef) => typeof state?.ref === 'string')) {
    const message = 'sendStates needs a list of states with their refs, as the vault gives them.';
    throw new PartitureError('ARGUMENT_INVALID', message);
  }
  const refs = states.map(({ ref }: StateAndRef) => ref);
  checkStateRefs(refs, [], host.limits);
  const recorded = await host.ledger.states(refs);
  for (const state of states as readonly StateAndRef[]) {
    const { ref, data } = state;
    const made = recorded.get(ref);
    if (made && [made, host.contracts.newest(made)].some((shape) => !firstDifference(shape.data, data))) continue;
    const message = `No transaction of this node made the state ${ref} with that data. Send it as the vault gives it.`;
    throw new PartitureError('STATE_UNKNOWN', message);
  }
  const identities = await ourCertificates(host, participantKeysOf(host, [...recorded.values()]));
  for (const each of listOf(session)) tell(host, each, { type: 'states', refs, identities });
  return waitingOn(listOf(session), makersOf(refs));
}

/**
 * Shows states to peers, with the transactions that made them, so that they can build on them. The peers learn which
 * confidential keys among the participants are this node's own, and of no others.
 *
 * @example
 * steps.invoke('offer', sendStates, ({ buyer, bond }) => ({ session: buyer, states: [bond] }));
 */
export const sendStates: Machine<StatesToSend, undefined> = sendAndServe('sendStates', offerStates);

/** Only refs travel. The data comes from the verified transactions, so the sender has no say in it. */
async function takeStates<Data>(
  host: FlowHost,
  session: Session,
  { refs, identities }: MessageOf<'states'>,
  type: StateType<Data>,
): Promise<StateAndRef<Data>[]> {
  const found = await host.ledger.states(refs);
  const states = refs.map((ref) => {
    const state = found.get(ref);
    if (!state) throw protocolViolation(session, `sent the state ${ref}, which its transaction did not make`);
    if (state.type === type.name) {
      const newest = host.contracts.newest(state);
      requireReadableAs(type, newest);
      return newest as StateAndRef<Data>;
    }
    const message = `${session.peer.name} sent a ${state.type} where a ${type.name} was due.`;
    throw new FlowError(message, { code: 'TYPE_REFUSED', peer: session.peer.name });
  });
  const participants = new Set(leafKeys(participantKeysOf(host, states)));
  if (identities.some(({ key }) => !participants.has(key)))
    throw protocolViolation(session, 'sent the certificate of a key that takes no part in the states');
  await learnKeys(host, session, identities);
  tell(host, session, { type: 'recorded' });
  return states;
}

/**
 * The other side of {@link sendStates}. It gives the states as their verified transactions made them. Whether they are
 * still unconsumed only their notary knows, and whose they are is for the flow to check.
 *
 * @example
 * steps.invoke('bonds', receiveStates(Bond), ({ session }) => ({ session }));
 */
export function receiveStates<Data>(type: StateType<Data>): Machine<{ session: Session }, StateAndRef<Data>[]> {
  if (typeof type?.name !== 'string')
    throw new PartitureError('DEFINITION_INVALID', 'receiveStates needs a state type, as defineState gives it.');
  return protocol<{ session: Session }>('receiveStates')((steps) =>
    steps
      .let(() => ({ offer: undefined as unknown as MessageOf<'states'> }))
      .invoke('AWAIT_STATES', nextAnswer, ({ session }) => ({ sessions: [session] }), {
        update(answer, { self, session }) {
          const offer = expected(answer, 'states');
          fromPeer(session, () => checkStateRefs(offer.refs, [], hostOf(self).limits));
          return { offer };
        },
      })
      .invoke('RESOLVE_BACK_CHAIN', resolveBackChain, ({ session, offer }) => ({
        session,
        wanted: makersOf(offer.refs),
      }))
      .step('CHECK', ({ self, session, offer }) => takeStates(hostOf(self), session, offer, type)),
  );
}
