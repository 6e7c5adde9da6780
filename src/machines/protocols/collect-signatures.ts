import { isSatisfied, leafKeys, type Key } from '../../ledger/keys/composite-key.js';
import { PartitureError, toPartitureError } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import { isValidSignature, type PublicKey } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { TransactionBuilder } from '../../ledger/transactions/builder.js';
import { effectOf, type Effect } from '../effects/effect.js';
import { keyOwnerUnknown } from '../effects/sending.js';
import { hostOf, type FlowHost, type Role } from '../host.js';
import type { Session } from '../session.js';
import { protocol, type Machine } from '../steps/compile.js';
import { checkParticipantNames, describeKey, ourKeyPairs, partiesOf, type Parties } from './counterparties.js';
import { awaitAnswers, grantFor, waitingOn, type Waiting } from './exchange.js';
import { expected, fromPeer, protocolViolation, tell, type Answer } from './messages.js';

/** Builds a transaction, verifies it, and signs it with each of this node's keys that a command names. */
export function signNow(host: FlowHost, builder: TransactionBuilder): MaybePromise<SignedTransaction> {
  const tx = builder.build();
  return andThen(host.ledger.verify(tx), (resolved) => {
    checkParticipantNames(host, resolved);
    return andThen(ourKeyPairs(host, tx.requiredSigners), (keys) =>
      // A signed transaction has a signature, so one that names no key of ours gets that of our legal key.
      SignedTransaction.sign(tx, host.network.id, keys.length > 0 ? keys : [host.keys.legal]),
    );
  });
}

/** Builds a transaction and signs it with this node's keys, unless its contracts reject it. */
export const signInitialTx: Effect<{ builder: TransactionBuilder }, SignedTransaction> = effectOf(({ builder }, host) =>
  signNow(host, builder),
);

export interface Collection {
  readonly tx: SignedTransaction;
  /** One to each party that must sign. Participants among them that need not sign are asked to accept. */
  readonly sessions: readonly Session[];
  /** Sessions to parties that are to see the final transaction. One that must also sign is told so. */
  readonly observers?: readonly Session[];
  /** @internal Certificates of this node's confidential keys, for the peers to learn. */
  readonly identities?: readonly KeyCertificate[];
}

/** What one peer was asked. It is `essential` if the transaction cannot do without it, whoever else agrees. */
interface Ask {
  readonly session: Session;
  readonly role: Role;
  readonly sign: PublicKey[];
  readonly essential: boolean;
}

export function checkSessions(host: FlowHost, sessions: readonly Session[]): void {
  const peers = new Set([host.services.me.key]);
  for (const { peer } of sessions) {
    const fault = peer.key === host.services.me.key ? 'a session to this node itself' : `two sessions to ${peer.name}`;
    if (peers.has(peer.key))
      throw new PartitureError('ARGUMENT_INVALID', `The transaction has ${fault}. Leave one out.`);
    peers.add(peer.key);
  }
}

/** Says why nobody can be asked for a key. */
export function noSessionFor(parties: Parties, key: Key, duty: string): PartitureError {
  const unknown = leafKeys([key]).find((leaf) => !parties.owners.has(leaf));
  if (unknown) return keyOwnerUnknown(unknown);
  return new PartitureError('SESSION_MISSING', `${describeKey(parties, key)} ${duty}, but has no session. Open one.`);
}

function unobtainable(tx: SignedTransaction, asks: readonly Ask[]): Key | undefined {
  const obtainable = new Set([...tx.signers, ...asks.flatMap(({ sign }) => sign)]);
  return tx.missingSigners.find((key) => !isSatisfied(key, obtainable));
}

/** For each participant with a composite key of which this node holds no part: the legal keys of its members. */
type Groups = readonly (readonly PublicKey[])[];

function groupsOf({ participantKeys, owners }: Parties): Groups {
  const members = participantKeys.flatMap((key) =>
    typeof key === 'string' ? [] : [leafKeys([key]).flatMap((leaf) => owners.get(leaf) ?? [])],
  );
  return members
    .filter((group) => group.length > 0 && !group.some(({ keys }) => keys))
    .map((group) => group.map(({ party }) => party.key));
}

/** The groups without the peers of some asks, or nothing if the transaction cannot do without those. */
function without(
  dropped: readonly Ask[],
  rest: readonly Ask[],
  tx: SignedTransaction,
  groups: Groups,
): Groups | undefined {
  if (dropped.some(({ essential }) => essential) || unobtainable(tx, rest)) return undefined;
  const left = groups.map((group) => group.filter((key) => !dropped.some(({ session }) => session.peer.key === key)));
  return left.every((group) => group.length > 0) ? left : undefined;
}

function plan(host: FlowHost, { tx, sessions, observers = [] }: Collection, parties: Parties): Ask[] {
  checkSessions(host, [...sessions, ...observers]);
  const missing = new Set(leafKeys(tx.missingSigners));
  const signed = tx.signers;
  const asks = [...sessions, ...observers].flatMap((session, index): Ask[] => {
    const { participant = false, keys = [] } = parties.others.get(session.peer.key) ?? {};
    const sign = keys.filter((key) => missing.has(key) && !signed.has(key));
    if (sign.length === 0 && (!participant || host.sessions.agreement(session)?.tx.id === tx.id)) return [];
    const isTheirs = (key: Key): boolean =>
      typeof key === 'string' && parties.owners.get(key)?.party.key === session.peer.key;
    const role = participant ? 'participant' : index < sessions.length ? 'signer' : 'observer';
    return [{ session, role, sign, essential: parties.participantKeys.some(isTheirs) }];
  });
  const lacking = unobtainable(tx, asks);
  if (lacking) throw noSessionFor(parties, lacking, 'must sign');
  return asks;
}

function accepted(
  host: FlowHost,
  tx: SignedTransaction,
  { session, role, sign }: Ask,
  answer: Answer,
): SignedTransaction {
  const { signatures, receipt } = expected(answer, 'accept');
  if (signatures.length !== sign.length || signatures.some(({ key }, index) => key !== sign[index])) {
    throw protocolViolation(session, 'did not sign with the keys that it was asked for');
  }
  const isOwnReceipt = receipt?.key === session.peer.key && isValidSignature(receipt, tx.statement('acceptance'));
  if (sign.length === 0 ? !isOwnReceipt : receipt !== undefined)
    throw protocolViolation(session, 'must give its own valid receipt if it signs nothing, and none otherwise');
  const signed = fromPeer(session, () => tx.withSignatures(signatures));
  host.sessions.setAgreement(session, { tx: signed, role, receipt });
  return signed;
}

/**
 * Proposes a transaction to its signers and participants side by side, serves them its back-chain, and gives it with
 * their signatures. The first refusal fails it, unless the other members of a composite key can still make up for it.
 * Once they have, a member that stays silent for `settleAfterMs` is left out.
 */
export const collectSignatures: Machine<Collection, SignedTransaction> = protocol<Collection>('collectSignatures')(
  (steps) =>
    steps
      .let((): { asks: readonly Ask[]; groups: Groups; waiting: Waiting } => ({ asks: [], groups: [], waiting: [] }))
      .update('PROPOSE', (args) => {
        const { tx, identities = [] } = args;
        const host = hostOf(args.self);
        const parties = andThen(host.ledger.verify(tx.tx), (resolved) => partiesOf(host, resolved));
        return andThen(parties, (known) => {
          const asks = plan(host, args, known);
          for (const { session, role, sign } of asks) {
            tell(host, session, { type: 'propose', tx: tx.encoded, role, sign, identities: [...identities] });
          }
          return {
            asks,
            groups: groupsOf(known),
            waiting: waitingOn(
              asks.map(({ session }) => session),
              grantFor(tx.tx),
            ),
          };
        });
      })
      .use((list) =>
        awaitAnswers(
          list,
          'AWAIT_SIGNATURES',
          (answer, { self, tx, asks, groups }) => {
            const host = hostOf(self);
            const ask = asks.find(({ session }) => session.id === answer.session.id) as Ask;
            const rest = asks.filter((each) => each !== ask);
            try {
              return { tx: accepted(host, tx, ask, answer), asks: rest };
            } catch (thrown) {
              const left = without([ask], rest, tx, groups);
              if (!left) throw thrown;
              host.sessions.close(ask.session, toPartitureError(thrown));
              return { asks: rest, groups: left };
            }
          },
          ({ self, tx, asks, groups }) => without(asks, [], tx, groups) && hostOf(self).settleAfterMs,
        ),
      )
      .output(({ tx }) => tx),
);
