import { z } from 'zod';
import { PartitureError } from '../base/errors.js';
import { partySchema, type Party } from '../ledger/keys/party.js';

/** One side of a conversation with a peer. It is plain data, so it can be kept in a machine's context. */
export type Session = { readonly id: string; readonly peer: Party };

/** The schema of a {@link Session}, for the input of a subflow. */
export const sessionSchema: z.ZodType<Session, Session> = z.strictObject({ id: z.string(), peer: partySchema });

/** The name and version of the flow that speaks on a session. The name picks the peer's responder. */
export interface Protocol {
  readonly name: string;
  readonly version: number;
}

export function checkSession(session: Session): Session {
  if (typeof session?.id === 'string' && session.peer) return session;
  const message = 'Expected a session itself, as a step that opens one gives it, and not an object around one.';
  throw new PartitureError('ARGUMENT_INVALID', message);
}
