import { FlowError, PartitureError } from '../../base/errors.js';
import type { Party } from '../../ledger/keys/party.js';
import { errorRecord } from '../checkpoint/stored-error.js';
import type { Header } from './wire.js';

const MAX_MESSAGE = 4_000;
const MAX_DETAILS = 32_000;

/** What a peer may know of an error: all of a FlowError, unless it is about another peer; of any other, only its id. */
export function errorFor(peer: Party, error: PartitureError, newId: () => string): Header['error'] {
  const errorId = /^[\w-]{1,64}$/.test(error.errorId ?? '') ? (error.errorId as string) : newId();
  if (!(error instanceof FlowError) || (error.peer !== undefined && error.peer !== peer.name)) return { errorId };
  const { code, message, details } = errorRecord(error);
  return {
    errorId,
    code: /^[\w.-]{1,64}$/.test(code) ? code : 'FLOW_ERROR',
    message: message.slice(0, MAX_MESSAGE).replace(/[\ud800-\udbff]$/, ''),
    details: JSON.stringify(details ?? null).length <= MAX_DETAILS ? details : undefined,
  };
}

/** What a flow gets when it turns to a session whose peer has ended. */
export function endingError({ name: peer }: Party, error: Header['error']): PartitureError {
  if (!error) {
    const message = `The flow of ${peer} has ended, and takes no further part. Check that both sides take the same steps.`;
    return new PartitureError('PEER_ENDED', message, { peer });
  }
  const { errorId, code, message = '', details } = error;
  if (code !== undefined) return new FlowError(message.slice(0, MAX_MESSAGE), { code, details, errorId, peer });
  const failed = `The flow of ${peer} failed or was killed. Its operator can find the cause under the error id ${errorId}.`;
  return new PartitureError('PEER_FAILED', failed, { errorId, peer });
}

/** @param name of the party, at either end of a session with `peer`, whose node has lost data */
export function sessionForgotten(name: string, peer: Party, errorId: string): FlowError {
  const message = `${name} has lost data, and with it this session. See what the vault holds once it has recovered, before you start the flow again.`;
  return new FlowError(message, { code: 'SESSION_FORGOTTEN', peer: peer.name, errorId });
}
