import { z } from 'zod';
import { PartitureError, quote } from '../base/errors.js';
import { partySchema, type Party } from '../ledger/keys/party.js';

/** One side of a conversation with a peer. It is plain data, so it can be kept in a machine's context. */
export type Session = { readonly id: string; readonly peer: Party };

/** The schema of a {@link Session}, for the input of a subflow. */
export const sessionSchema: z.ZodType<Session, Session> = z.strictObject({ id: z.string(), peer: partySchema });

/** The name and version of the flow that speaks on a session. The name picks the peer's responder. */
export interface Protocol {
  readonly name: string;
  readonly version: number;
  /** Picks the handler among that responder's `roles`. */
  readonly role?: string;
}

/** The name of a role is sent to peers, and is that of a step in their responder. */
export const ROLE_NAME = /^[A-Za-z]\w{0,63}$/;

/** A node works these out from a transaction that it has verified. */
export const TRANSACTION_ROLES: readonly string[] = ['participant', 'signer', 'observer'];

/** Stands for each role in a transaction that has no handler of its own, and for a session without a role. */
export const DEFAULT_ROLE = 'default';

/** Whether it is a role that no peer may name. */
export function isReservedRole(role: string): boolean {
  return role === DEFAULT_ROLE || TRANSACTION_ROLES.includes(role);
}

/** Checks the role that a session is to be opened for. */
export function checkRole(role: string | undefined): void {
  if (role === undefined || (typeof role === 'string' && ROLE_NAME.test(role) && !isReservedRole(role))) return;
  const remedy = isReservedRole(role)
    ? 'The peer works that one out for itself, so open the session without a role'
    : 'Give a letter, then up to 63 letters, digits or underscores';
  const message = `A session cannot be opened for the role ${quote(String(role))}. ${remedy}.`;
  throw new PartitureError('ARGUMENT_INVALID', message);
}

export function isSession(value: unknown): value is Session {
  const { id, peer } = (value ?? {}) as Partial<Session>;
  return typeof id === 'string' && typeof peer?.key === 'string';
}

export function checkSession(session: Session | undefined): Session {
  if (typeof session?.id === 'string' && session.peer) return session;
  const message =
    session === undefined
      ? 'Expected a session, but got none. A step must name its session unless exactly one variable holds one.'
      : 'Expected a session itself, as a step that opens one gives it, and not an object around one.';
  throw new PartitureError('ARGUMENT_INVALID', message);
}
