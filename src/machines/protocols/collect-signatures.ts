import { assign, setup } from 'xstate';
import { isSatisfied, leafKeys, type Key } from '../../ledger/keys/composite-key.js';
import { defined } from '../../base/assert.js';
import { FlowError, PartitureError } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import { isValidSignature, type PublicKey } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { TransactionBuilder } from '../../ledger/transactions/builder.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { effectOf, type Effect } from '../effects/effect.js';
import { keyOwnerUnknown } from '../effects/sending.js';
import { hostOf, type FlowHost, type Role } from '../host.js';
import type { Session } from '../session.js';
import { asMachine, type Machine } from '../machine.js';
import {
  declaredRecipients,
  checkParticipantNames,
  declaredObservers,
  describeKey,
  ourKeyPairs,
} from './counterparties.js';
import { partiesTo, type Parties } from './counterparties.js';
import {
  allHaveAnswered,
  grantFor,
  noteAnswer,
  onRequests,
  SERVE,
  serving,
  sessionsOf,
  waitingOn,
} from './exchange.js';
import type { Exchange, ExchangeEvent } from './exchange.js';
import { termsAround } from './healing/sharing.js';
import { protocolViolation, tell, type MessageOf } from './messages.js';
import { hasAgreed, isRefusal } from './recipients.js';
import { vouchersFor } from './vouching.js';
import { enclosingFlow } from '../flow-meta.js';
import { requirePeersCanVerify } from './peer-versions.js';
import { checkExact } from '../../base/schema.js';
import { BUILT_IN_CONTRACT } from '../../ledger/states/contract.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { mapError } from '../hold.js';

/** A field that a command's schema lacks may come from a later app. In what this node has built, it is just a mistake. */
function asOwnFault({ contracts }: FlowHost, tx: Transaction, thrown: unknown): unknown {
  if (!(thrown instanceof FlowError) || thrown.code !== 'CONTRACT_UNKNOWN') return thrown;
  for (const { contract, name, version, data } of tx.components.commands) {
    const { schema } = contract === BUILT_IN_CONTRACT ? {} : contracts.command(contract, name, version);
    if (schema) checkExact(schema, data, { name: `${contract}.${name}`, code: 'TRANSACTION_INVALID' });
  }
  return thrown;
}

/** Builds a transaction, verifies it, and signs it with each of this node's keys that a command names. */
export function signNow(host: FlowHost, builder: TransactionBuilder): MaybePromise<SignedTransaction> {
  const tx = builder.build();
  host.deadlines.requireTime(tx);
  host.deadlines.follow(tx, 'open');
  const verified = mapError(
    () => host.ledger.verify(tx),
    (thrown) => asOwnFault(host, tx, thrown),
  );
  return andThen(verified, (resolved) => {
    checkParticipantNames(host, resolved);
    const pairs = andThen(requirePeersCanVerify(host, resolved), () => ourKeyPairs(host, tx.requiredSigners));
    return andThen(pairs, (keys) =>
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
  /** One to each party that must sign. Participants among them that need not sign accept, unless only told. */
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

function groupsOf({ awaitedKeys, owners }: Parties): Groups {
  const members = awaitedKeys.flatMap((key) =>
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
    const { participant = false, isOnlyTold = false, keys = [] } = parties.others.get(session.peer.key) ?? {};
    const sign = keys.filter((key) => missing.has(key) && !signed.has(key));
    if (sign.length === 0 && (!participant || isOnlyTold || hasAgreed(host, session, tx))) return [];
    const isTheirs = (key: Key): boolean =>
      typeof key === 'string' && parties.owners.get(key)?.party.key === session.peer.key;
    const observes = index >= sessions.length || declaredObservers(parties).some(({ key }) => key === session.peer.key);
    const role = participant ? 'participant' : observes ? 'observer' : 'signer';
    return [{ session, role, sign, essential: parties.awaitedKeys.some(isTheirs) }];
  });
  const lacking = unobtainable(tx, asks);
  if (lacking) throw noSessionFor(parties, lacking, 'must sign');
  return asks;
}

interface Context extends Collection, Exchange {
  /** Those that have not answered. */
  readonly asks: readonly Ask[];
  readonly groups: Groups;
}

/** With the transaction as the acceptance leaves it. */
type Acceptance = Heard<'accept'> & { readonly tx: SignedTransaction };

function askOf({ asks }: Context, session: Session): Ask {
  return defined(
    asks.find((ask) => ask.session.id === session.id),
    'what a peer was asked',
  );
}

function verifyAcceptance(
  { signatures, receipt }: MessageOf<'accept'>,
  session: Session,
  context: Context,
): SignedTransaction {
  const { tx } = context;
  const { sign } = askOf(context, session);
  if (signatures.length !== sign.length || signatures.some(({ key }, index) => key !== sign[index]))
    throw protocolViolation(session, 'did not sign with the keys that it was asked for');
  const isOwnReceipt = receipt?.key === session.peer.key && isValidSignature(receipt, tx.statement('acceptance'));
  if (sign.length === 0 ? !isOwnReceipt : receipt !== undefined)
    throw protocolViolation(session, 'must give its own valid receipt if it signs nothing, and none otherwise');
  return tx.withSignatures(signatures);
}

/** The asks and groups once a peer is left out. There are no groups if the transaction cannot do without it. */
function withoutPeer(context: Context, session: Session): { asks: Ask[]; groups?: Groups } {
  const ask = askOf(context, session);
  const asks = context.asks.filter((each) => each !== ask);
  return { asks, groups: without([ask], asks, context.tx, context.groups) };
}

function leftOut({ peer }: Session): FlowError {
  const message = `${peer.name} did not answer in time, and the transaction goes on without it.`;
  return new FlowError(message, { code: 'LEFT_OUT', peer: peer.name });
}

/** A session that has ended in a refusal is left as it is, so that finality can tell that its peer is owed nothing. */
function leaveOut({ sessions }: FlowHost, { session, error }: PeerFailed): void {
  const failure = sessions.failure(session);
  if (!failure || !isRefusal(failure)) sessions.close(session, error);
}

const tasks = defineTasks<Context>()({
  PROPOSE(context, host, self) {
    const { tx, identities = [] } = context;
    return andThen(partiesTo(host, tx.tx), (parties) => {
      const asks = plan(host, context, parties);
      const holders = asks.flatMap(({ session, role }) => (role === 'signer' ? [] : session.peer));
      const terms = termsAround(self, 'ours');
      const { name, version } = enclosingFlow(self);
      const sealed = declaredRecipients(parties).length > 0 ? { ...terms, owedBy: { name, version } } : terms;
      return andThen(vouchersFor(host, tx, holders, sealed), (vouchers) => {
        for (const { session, role, sign } of asks) {
          const voucher = vouchers.get(session.peer.key);
          tell(host, session, { type: 'propose', tx: tx.encoded, role, sign, identities: [...identities], voucher });
        }
        const waiting = waitingOn(
          asks.map(({ session }) => session),
          grantFor(tx.tx),
        );
        return { asks, groups: groupsOf(parties), waiting, sessions: [], observers: undefined, identities: undefined };
      });
    });
  },
  SERVE,
});

const chart = setup({
  types: { input: {} as Collection, context: {} as Context, events: {} as Acceptance | ExchangeEvent },
  actors: tasks.actors,
  actions: { ...tasks.actions, beginWait, noteAnswer },
  guards: {
    allHaveAnswered,
    canDoWithoutPeer: ({ context, event }) =>
      'session' in event && withoutPeer(context, event.session).groups !== undefined,
    canDoWithoutTheRest: ({ context: { asks, tx, groups } }) =>
      asks.length > 0 && without(asks, [], tx, groups) !== undefined,
  },
  delays: { settleAfter: ({ self }) => hostOf(self).settleAfterMs },
}).createMachine({
  id: 'collectSignatures',
  meta: {
    builtIn: true,
    version: 2,
    onStart: listenTo<Context>({
      sessions: sessionsOf,
      undecided: ({ tx }) => ({ tx: tx.tx, stage: 'open' }),
      verify: (message, session, context) =>
        message.type === 'accept' ? { tx: verifyAcceptance(message, session, context) } : undefined,
    }),
  },
  context: ({ input }) => ({ ...input, asks: [], groups: [], waiting: [] }),
  on: tasks.on,
  initial: 'PROPOSE',
  states: {
    PROPOSE: { entry: 'PROPOSE', on: { done: 'AWAIT_SIGNATURES', failed: fail('PROPOSE') } },
    AWAIT_SIGNATURES: {
      entry: 'beginWait',
      always: { guard: 'allHaveAnswered', target: 'done' },
      on: {
        ...onRequests,
        accept: {
          target: '.needed',
          actions: [
            ({ context, event: { session, tx, receipt, voucher }, self }) =>
              hostOf(self).sessions.setAgreement(session, { tx, receipt, voucher, role: askOf(context, session).role }),
            assign(({ context, event: { session, tx } }) => ({
              tx,
              asks: context.asks.filter((ask) => ask.session.id !== session.id),
            })),
            'noteAnswer',
          ],
        },
        peerFailed: [
          {
            guard: 'canDoWithoutPeer',
            target: '.needed',
            actions: [
              ({ event, self }) => leaveOut(hostOf(self), event),
              assign(({ context, event }) => withoutPeer(context, event.session)),
              'noteAnswer',
            ],
          },
          fail('AWAIT_SIGNATURES'),
        ],
      },
      initial: 'needed',
      states: {
        needed: { meta: hidden, tags: 'listening', always: { guard: 'canDoWithoutTheRest', target: 'optional' } },
        optional: {
          meta: hidden,
          tags: 'listening',
          after: {
            settleAfter: {
              target: '#done',
              actions: ({ context, self }) => {
                for (const session of sessionsOf(context)) hostOf(self).sessions.close(session, leftOut(session));
              },
            },
          },
        },
        serving: serving('AWAIT_SIGNATURES', 'needed'),
      },
    },
    ...endings,
  },
  output: ({ context }) => context.tx,
});

/**
 * Proposes a transaction to its signers and participants side by side, serves them its back-chain, and gives it with
 * their signatures. The first refusal fails it, unless the other members of a composite key can still make up for it.
 * Once they have, a member that stays silent for `settleAfterMs` is left out.
 */
export const collectSignatures: Machine<Collection, SignedTransaction> = asMachine(chart);
