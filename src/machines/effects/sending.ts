import type { AnyActorRef } from 'xstate';
import { PartitureError, quote } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { AnyParty, Party } from '../../ledger/keys/party.js';
import { enclosingFlow } from '../flow-meta.js';
import { hostOf, type FlowHost } from '../host.js';
import { checkRole, type Session } from '../session.js';
import { effectOf, type Effect } from './effect.js';

/** A party, a confidential identity whose owner is known, or a name. */
export type Peer = AnyParty | string;

export function keyOwnerUnknown(key: string): PartitureError {
  const remedy =
    'Have its owner send its certificate first (swapIdentities, syncIdentities), or check the network map.';
  return new PartitureError('KEY_OWNER_UNKNOWN', `This node does not know who owns the key ${quote(key)}. ${remedy}`);
}

function openFor(role: string | undefined, peer: Party, self: AnyActorRef): Session {
  checkRole(role);
  const { name, version } = enclosingFlow(self);
  return hostOf(self).sessions.open(peer, { name, version, role });
}

/** Opens a session to a member of the network, which needs no look-up in the database. */
export function openToMember(peer: Party | string, self: AnyActorRef, role?: string): Session {
  return openFor(role, hostOf(self).network.party(typeof peer === 'string' ? peer : peer?.name), self);
}

export function openTo(peer: Peer, self: AnyActorRef, role?: string): MaybePromise<Session> {
  if (typeof peer === 'string') return openToMember(peer, self, role);
  const { key } = peer;
  if (typeof key !== 'string') {
    throw new PartitureError('ARGUMENT_INVALID', 'A session needs one party. Open one to each member of the group.');
  }
  return andThen(hostOf(self).keys.owners([key]), (owners) => {
    const owner = owners.get(key);
    if (!owner) throw keyOwnerUnknown(key);
    return openFor(role, owner.party, self);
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

/** Opens a session, on which the peer runs its responder for the nearest enclosing flow, in `role` if there is one. */
export const openSession: Effect<{ peer: Peer; role?: string }, Session> = effectOf(
  ({ peer, role }, _, self) => openTo(peer, self, role),
  { name: 'openSession', keys: ['peer', 'role'] },
);

/** Sends JSON. It leaves once the turn has committed, and arrives once and in order. */
export const send: Effect<Outgoing, void> = effectOf(sendNow, { name: 'send', keys: ['session', 'payload'] });

/** Ends sessions before the flow ends, so that their peers stop waiting. */
export const closeSession: Effect<{ session: Session | readonly Session[] }, void> = effectOf(
  ({ session }, host) => {
    for (const each of listOf(session)) host.sessions.close(each);
  },
  { name: 'closeSession', keys: ['session'] },
);
