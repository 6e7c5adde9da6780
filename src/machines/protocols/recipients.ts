import { FlowError, type PartitureError } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { Signature } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { FlowHost, InFlight } from '../host.js';
import type { Protocol, Session } from '../session.js';
import { grantFor, NOTHING } from './exchange.js';
import type { Holder } from './healing/sharing.js';
import { tell } from './messages.js';
import type { Grant, Request } from './serve.js';

// Who is owed a transaction, and how that debt passes from a flow to the node.

/** The node's flow that sees a transaction in flight through to its outcome. Its peer runs no responder of an app. */
export const SETTLE_PROTOCOL: Protocol = { name: 'partiture.settle', version: 1 };
/** The node's flow that gives one final transaction to one peer. */
export const DELIVER_FLOW: Protocol = { name: 'partiture.deliver', version: 1 };

/** A party that must be given a transaction once it is final. */
export interface Recipient {
  readonly party: Party;
  /** Absent for a participant that has accepted it. Any other party's responder to this flow has yet to decide. */
  readonly offer?: {
    readonly flow: Protocol;
    readonly identities?: readonly KeyCertificate[];
    /** What the flow sent that responder first, which a new one gets too. */
    readonly introduction?: readonly string[];
  };
  /** A session for the node to take over, so that the responder that waits on it goes on where it is. */
  readonly session?: Session;
  /** Present once the transaction has been sent on that session: how far the peer has come with its back-chain. */
  readonly sent?: { readonly grant: Grant; readonly request?: Request };
}

/** A transaction in flight, with all that the node needs to take it over. */
export interface Duty extends InFlight {
  /** The first release stored bare parties, all of them participants that had accepted. */
  readonly recipients: readonly (Recipient | Party)[];
  /** See {@link Grant.guards}. */
  readonly guards?: readonly string[];
  /** The peers that have accepted it or have sent it. */
  readonly holders?: readonly Holder[];
  /** Whether this node has recorded it, so that only delivering it is left. */
  readonly isRecorded?: boolean;
}

/** The input of the flow that delivers. */
export interface Delivery extends Recipient, Pick<Duty, 'visibility' | 'receipts' | 'guards'> {
  readonly txId: string;
  /** Present if the transaction may not be final yet. */
  readonly unsettled?: Duty;
}

function recipientOf(host: FlowHost, given: Recipient | Party): Recipient {
  if (!('party' in given)) return { party: given };
  const { party, offer, session } = given;
  return session && host.sessions.ending(session)?.code === 'SESSION_CLOSED' ? { party, offer } : given;
}

/** Starts the node's own flows for a duty, in the commit of this turn. Each peer has one, so that none holds up another. */
export function leaveToNode(host: FlowHost, duty: Duty): void {
  const { tx, visibility, receipts, guards, isRecorded } = duty;
  const unsettled = isRecorded ? undefined : { ...duty, recipients: [] };
  const later: Recipient[] = [];
  for (const recipient of duty.recipients.map((given) => recipientOf(host, given))) {
    const delivery: Delivery = { ...recipient, txId: tx.id, visibility, receipts, guards, unsettled };
    // A session cannot wait for the outcome anywhere but in the flow that is to speak on it.
    if (isRecorded || recipient.session) host.spawnWith(recipient.party, DELIVER_FLOW, delivery, recipient.session);
    else later.push(recipient);
  }
  if (!isRecorded) host.spawn(SETTLE_PROTOCOL, { ...duty, recipients: later }, tx.tx.inputs);
}

export function hasAgreed(host: FlowHost, session: Session, tx: SignedTransaction): boolean {
  return host.sessions.agreement(session)?.tx.id === tx.id;
}

/** What goes with a final transaction to a peer that has not agreed to it on the session. */
interface Enclosures {
  readonly voucher: string | undefined;
  readonly identities?: readonly KeyCertificate[];
  /** Present for a participant that accepted it on another session: its own is among them, unless it signed. */
  readonly receipts?: readonly Signature[];
}

/** Tells the last signatures to a peer that has agreed to a transaction on this session. */
export function tellFinal(
  host: FlowHost,
  session: Session,
  { id: txId, signatures, notarySignature }: SignedTransaction,
  receipts?: Signature[],
): Grant {
  tell(host, session, { type: 'final', txId, signatures: [...signatures], notarySignature, receipts });
  return NOTHING;
}

/** Sends a whole final transaction, and gives what the peer may fetch for it. */
export function offerFinal(host: FlowHost, session: Session, tx: SignedTransaction, enclosures: Enclosures): Grant {
  const { voucher, identities = [], receipts } = enclosures;
  const offer = { tx: tx.encoded, sign: [], identities: [...identities], receipts: receipts && [...receipts], voucher };
  tell(host, session, { type: 'propose', role: receipts ? 'participant' : 'observer', final: true, ...offer });
  return grantFor(tx.tx);
}

/** What a peer's node says when a session could not run its course. Its responder has not judged the transaction. */
const MISHAPS = ['SESSION_EXPIRED', 'SESSION_FORGOTTEN', 'DEADLINE_PASSED', 'TIME_WINDOW_CLOSED'];

/** Whether the two sides did not understand each other, as when a responder waits for a message of its own flow. */
export function isMisunderstanding({ code }: PartitureError): boolean {
  return code === 'PAYLOAD_INVALID' || code === 'PROTOCOL_VIOLATED' || code === 'ROLE_UNKNOWN';
}

/** Whether a responder that ended with this error does not want the transaction, rather than failed to take it. */
export function isRefusal(error: PartitureError): boolean {
  if (!(error instanceof FlowError)) return error.code === 'PEER_ENDED';
  const isBusy = (error.details as { limit?: unknown } | null | undefined)?.limit === 'sessionsPerPeer';
  return !isBusy && !MISHAPS.includes(error.code) && !isMisunderstanding(error);
}
