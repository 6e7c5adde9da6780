import { PartitureError } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { FlowHost } from '../host.js';
import type { Session } from '../session.js';
import { checkSessions, noSessionFor } from './collect-signatures.js';
import { declaredObservers, unreached, type Parties } from './counterparties.js';
import { hasAgreed, isRefusal } from './recipients.js';

export interface Finality {
  /** With every signature but the notary's. */
  readonly tx: SignedTransaction;
  /**
   * One to each other participant that is not only told. A session to anyone else makes it an observer, unless it was
   * asked only to sign.
   */
  readonly sessions: readonly Session[];
  /**
   * With `false`, it ends once this node has recorded the transaction, and the node takes over the sessions to deliver
   * it. Default: as the flow's definition says, or else `true`.
   */
  readonly awaitDelivery?: boolean;
  /** @internal Certificates of this node's confidential keys, for peers that hear of the transaction only now. */
  readonly identities?: readonly KeyCertificate[];
  /** @internal The same for participants, if they are to learn more than observers. */
  readonly participantIdentities?: readonly KeyCertificate[];
  /** @internal Parties that observe, whatever has become of their sessions. */
  readonly observers?: readonly Party[];
}

export function checkAwaitDelivery(owner: string, given: unknown, code = 'ARGUMENT_INVALID'): void {
  if (given !== undefined && typeof given !== 'boolean')
    throw new PartitureError(code, `${owner} needs true or false as its awaitDelivery.`);
}

/** A party that only the node gives the transaction to, on the flow's session with it if there is one. */
export interface Bystander {
  readonly party: Party;
  readonly isParticipant: boolean;
  readonly session?: Session;
  /** That of a session that is over. */
  readonly introduction?: readonly string[];
  /** That of a session that is over. */
  readonly role?: string;
}

/** Who gets a final transaction. */
export interface Audience {
  /** They accept it before it is final. */
  readonly participants: readonly Session[];
  /** The flow sends it to them once it is final. */
  readonly observers: readonly Session[];
  /** Participants that are only told or were left out, and observers that only a state's type names. */
  readonly bystanders?: readonly Bystander[];
}

/** Whether the peer was asked on this session, and said no. */
function hasRefused(host: FlowHost, session: Session, tx: SignedTransaction): boolean {
  const failure = hasAgreed(host, session, tx) ? undefined : host.sessions.failure(session);
  return failure !== undefined && isRefusal(failure);
}

function bystandersOf(host: FlowHost, finality: Finality, parties: Parties, served: readonly Session[]): Bystander[] {
  const { tx, sessions, observers = [] } = finality;
  const participants = [...parties.others.values()].flatMap(({ party, participant }) => (participant ? party : []));
  const seen = new Set([host.services.me.key, ...served.map(({ peer }) => peer.key)]);
  return [...participants, ...declaredObservers(parties), ...observers].flatMap((party): Bystander | [] => {
    if (seen.has(party.key)) return [];
    seen.add(party.key);
    const session = sessions.find(({ peer }) => peer.key === party.key);
    const isParticipant = participants.includes(party);
    if (!session) return { party, isParticipant };
    const { isOnlyTold, keys = [] } = parties.others.get(party.key) ?? {};
    const wasAsked = !isOnlyTold || keys.length > 0;
    if (wasAsked && hasRefused(host, session, tx)) return [];
    // The responder of a mere signer ends with its signature.
    const isOver = hasAgreed(host, session, tx) || host.sessions.failure(session) !== undefined;
    if (!isOver) return { party, isParticipant, session };
    const role = host.sessions.protocolOf(session)?.role;
    return { party, isParticipant, introduction: host.sessions.introductionOf(session), role };
  });
}

function warnOfStrangers(host: FlowHost, { id }: SignedTransaction, { observerKeys, owners }: Parties): void {
  for (const key of observerKeys.filter((each) => !owners.has(each))) {
    const message = `A state of transaction ${id} names the observer ${key}, which is not known to be a member's key.`;
    host.warn('An observer is not given a transaction.', new PartitureError('KEY_OWNER_UNKNOWN', message));
  }
}

/** Sorts the parties of a transaction by how they get it. Throws if a participant would not. */
export function audienceOf(host: FlowHost, finality: Finality, parties: Parties): Audience {
  const { tx, sessions } = finality;
  checkSessions(host, sessions);
  checkAwaitDelivery('finalize', finality.awaitDelivery);
  const takesPart = ({ peer }: Session): boolean => parties.others.get(peer.key)?.participant === true;
  // A member of a composite key that failed is left out. One that agreed and then failed is still owed the outcome.
  const gone = (session: Session): boolean =>
    !hasAgreed(host, session, tx) && host.sessions.failure(session) !== undefined;
  const isOnlyTold = (session: Session): boolean =>
    parties.others.get(session.peer.key)?.isOnlyTold === true && !hasAgreed(host, session, tx);
  const onlySigns = (session: Session): boolean =>
    hasAgreed(host, session, tx) && host.sessions.agreement(session)?.role === 'signer';
  const participants = sessions.filter((session) => takesPart(session) && !gone(session) && !isOnlyTold(session));
  const leftOut = unreached(parties, new Set(participants.map(({ peer }) => peer.key)));
  if (leftOut) {
    const failed = sessions.find((session) => takesPart(session) && gone(session));
    throw (failed && host.sessions.failure(failed)) ?? noSessionFor(parties, leftOut, 'takes part in the transaction');
  }
  const failedToSign = (session: Session): boolean => gone(session) && parties.others.has(session.peer.key);
  const observers = sessions.filter((each) => !takesPart(each) && !onlySigns(each) && !failedToSign(each));
  const bystanders = bystandersOf(host, finality, parties, [...participants, ...observers]);
  warnOfStrangers(host, tx, parties);
  return { participants, observers, bystanders: bystanders.length > 0 ? bystanders : undefined };
}

/** The audience once its participants have been asked to accept. Members of a composite key may have been left out. */
export function afterOffer(host: FlowHost, tx: SignedTransaction, audience: Audience): Audience {
  const { participants, bystanders = [] } = audience;
  const silent = participants.filter((each) => !hasAgreed(host, each, tx) && !hasRefused(host, each, tx));
  return {
    ...audience,
    participants: participants.filter((each) => hasAgreed(host, each, tx)),
    bystanders: [...bystanders, ...silent.map(({ peer }) => ({ party: peer, isParticipant: true }))],
  };
}
