import type { AnyActorRef } from 'xstate';
import { PartitureError, quote } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { AnyParty } from '../../ledger/keys/party.js';
import { enclosingFlow } from '../flow-meta.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Session } from '../session.js';
import { effectOf, type Effect } from './effect.js';

/** A party, a confidential identity whose owner is known, or a name. */
export type Peer = AnyParty | string;

export function keyOwnerUnknown(key: string): PartitureError {
  const remedy =
    'Have its owner send its certificate first (swapIdentities, syncIdentities), or check the network map.';
  return new PartitureError('KEY_OWNER_UNKNOWN', `This node does not know who owns the key ${quote(key)}. ${remedy}`);
}

export function openTo(peer: Peer, self: AnyActorRef): MaybePromise<Session> {
  const host = hostOf(self);
  const meta = enclosingFlow(self);
  if (typeof peer === 'string') return host.sessions.open(host.network.party(peer), meta);
  const { key } = peer;
  if (typeof key !== 'string') {
    throw new PartitureError('ARGUMENT_INVALID', 'A session needs one party. Open one to each member of the group.');
  }
  return andThen(host.keys.owners([key]), (owners) => {
    const owner = owners.get(key);
    if (!owner) throw keyOwnerUnknown(key);
    return host.sessions.open(owner.party, meta);
  });
}

/** One payload, for one session or for each of several. */
export interface Outgoing {
  readonly session: Session | readonly Session[];
  readonly payload: unknown;
}

export function listOf(sessions: Session | readonly Session[]): readonly Session[] {
  return Array.isArray(sessions) ? (sessions as readonly Session[]) : [sessions as Session];
}

export function sendNow({ session, payload }: Outgoing, host: FlowHost): void {
  const sessions = listOf(session);
  for (const each of sessions) host.sessions.requireOpen(each);
  for (const each of sessions) host.sessions.send(each, payload, true);
}

/** Opens a session, on which the peer runs its responder for the nearest enclosing flow. */
export const openSession: Effect<{ peer: Peer }, Session> = effectOf(({ peer }, _, self) => openTo(peer, self), {
  name: 'openSession',
  keys: ['peer'],
});

/** Sends JSON. It leaves once the turn has committed, and arrives once and in order. */
export const send: Effect<Outgoing, void> = effectOf(sendNow, { name: 'send', keys: ['session', 'payload'] });

/** Ends sessions before the flow ends, so that their peers stop waiting. */
export const closeSession: Effect<{ session: Session | readonly Session[] }, void> = effectOf(
  ({ session }, host) => {
    for (const each of listOf(session)) host.sessions.close(each);
  },
  { name: 'closeSession', keys: ['session'] },
);
