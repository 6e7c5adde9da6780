import { assign, setup, type AnyActorRef } from 'xstate';
import { defined } from '../../base/assert.js';
import { PartitureError } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { Signature } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type Heard, type PeerFailed, type Waits } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../charts/tasks.js';
import { hasHook, runHooks } from '../flow-meta.js';
import { holdingOnError } from '../hold.js';
import { hostOf, type FlowHost, type Role, type Visibility } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import type { Session } from '../session.js';
import { participantKeysOf, partiesTo } from './counterparties.js';
import { termsAround, termsText, voucherFor } from './healing/sharing.js';
import { protocolViolation, tell, type MessageOf } from './messages.js';
import { isRefused, notarise, refusalOf } from './notarise.js';
import { acceptProposal, receiveProposal, usualVisibility, type Proposal } from './proposal.js';
import { leaveToNode, type Duty } from './recipients.js';
import { validReceipts, withoutPadding } from './relayed.js';
import { recordShared } from './vouching.js';
import { strictestTerms } from './own-word.js';

const HOUR_MS = 3_600_000;

export interface FinalityWait {
  readonly session: Session;
  /** Fails unless it is this transaction. After `acceptProposal` on the same session, it is bound without this. */
  readonly txId?: string;
  /** Which of its outputs enter the vault. Default: `all` for an observer, `ours` for a participant. */
  readonly record?: Visibility;
  /** @internal Whether the node itself takes it, on the strength of an earlier acceptance. */
  readonly isSettlement?: boolean;
}

interface Context extends FinalityWait, Waits {
  /** Absent until a transaction has been agreed on the session. */
  readonly tx?: SignedTransaction;
  readonly role?: Role;
  /** Whether `tx` is known to be final. */
  readonly isFinal?: boolean;
  /** How long to wait for the peer before looking in the ledger. */
  readonly waitMs?: number;
  /** What the peer sealed for this node to keep. */
  readonly voucher?: string;
  /** As they came with `prepare` or `final`, until they are checked. */
  readonly receipts?: readonly Signature[];
  readonly inFlight?: Duty;
  /** Whether the peer fell silent with the transaction in flight, so that other participants may lack it. */
  readonly isOrphaned?: boolean;
  readonly hasHook?: boolean;
}

/** With the transaction as the message's signatures leave it. */
type Outcome = Heard<'prepare' | 'final'> & { readonly tx: SignedTransaction };

function txOf({ tx }: Context): SignedTransaction {
  return defined(tx, 'the transaction that was agreed');
}

function visibilityOf({ record, role }: Context): Visibility {
  return record ?? usualVisibility(role);
}

/** Gives the transaction that was agreed, with every signature that the message must bring. */
function verifyOutcome(
  message: MessageOf<'prepare' | 'final'>,
  session: Session,
  agreed: SignedTransaction,
): SignedTransaction {
  if (message.txId !== agreed.id)
    throw protocolViolation(session, `went on with transaction ${message.txId}, not with ${agreed.id} that was agreed`);
  const signed = withoutPadding(agreed.withSignatures(message.signatures));
  signed.requireSignatures();
  if (message.type === 'prepare') return signed;
  const whole = message.notarySignature === undefined ? signed : signed.withNotarySignature(message.notarySignature);
  whole.requireFinal();
  return whole;
}

function otherTransaction({ session, txId }: Context, sentId: string): Error | undefined {
  if (txId === undefined || txId === sentId) return undefined;
  return protocolViolation(session, `sent transaction ${sentId} in place of ${txId}`);
}

/** Why a proposal is not one that finality alone may take. */
function objection({ context, event }: { readonly context: Context; readonly event: object }): Error | undefined {
  const { keys, tx } = (event as { output: Proposal }).output;
  if (keys.length > 0) return protocolViolation(context.session, 'asked for a signature where only finality was due');
  return otherTransaction(context, tx.id);
}

/** Records the transaction. Gives a voucher for the peer, unless the one that went with this node's acceptance still holds. */
function record(self: AnyActorRef, context: Context): MaybePromise<string | undefined> {
  const [host, tx, { session, role, voucher, inFlight, receipts: relayed }] = [hostOf(self), txOf(context), context];
  const terms = termsAround(self, visibilityOf(context));
  const others = (): string[] =>
    participantKeysOf(host, tx.tx.outputs).filter(
      (key): key is string => typeof key === 'string' && key !== host.services.me.key,
    );
  const receipts = inFlight?.receipts ?? (relayed && validReceipts(tx, relayed, others()));
  const isVouched = !host.sessions.agreement(session)?.final && terms.visibility === usualVisibility(role);
  return andThen(isVouched ? undefined : voucherFor(host, tx.tx, session.peer, terms), (ours) =>
    andThen(recordShared(host, tx, terms, [{ peer: session.peer, voucher }], receipts), () => ours),
  );
}

/**
 * Anyone who has the transaction can bring it this way, and no responder says what that peer may be served. So terms that
 * a responder has set stand, and a peer that is no party to the transaction gains no right to it.
 */
async function recordSettled(host: FlowHost, context: Context): Promise<undefined> {
  const [tx, { session, voucher }] = [txOf(context), context];
  const { others } = await partiesTo(host, tx.tx);
  const [shared] = await (await host.healing.read()).loadShares(session.peer.key, [tx.id]);
  await recordShared(host, tx, { visibility: 'ours' });
  const terms = termsText(strictestTerms(host, others.get(session.peer.key)));
  if (!shared) host.healing.share({ peer: session.peer.key, txId: tx.id, voucher, terms });
  return undefined;
}

const tasks = defineTasks<Context>()({
  bind(context, host) {
    const agreement = host.sessions.agreement(context.session);
    if (!agreement) return undefined;
    const { tx, role, final: isFinal, voucher } = agreement;
    const violation = otherTransaction(context, tx.id);
    if (violation) throw violation;
    if (role !== 'signer') return { tx, role, isFinal, voucher, waitMs: host.settleAfterMs };
    const message = `This node only signs transaction ${tx.id}, and will not be sent its outcome. Skip finality when the proposal's role is "signer".`;
    throw new PartitureError('NOT_A_PARTICIPANT', message);
  },
  // Another participant may have delivered it, if the peer fell silent after telling only some of us.
  async lookInLedger(context, host) {
    const { id } = txOf(context);
    const tx = (await host.ledger.transactions([id])).get(id);
    return tx ? { tx, isFinal: true } : { waitMs: Math.min(2 * (context.waitMs ?? 0), HOUR_MS) };
  },
  keepInFlight(context, host, self) {
    const [tx, { session, receipts: relayed = [] }] = [txOf(context), context];
    return andThen(partiesTo(host, tx.tx), ({ others }) => {
      // The peer sees its own side through. The others may never have been sent what this node now holds.
      const recipients = [...others.values()].flatMap(({ party, participant, isOnlyTold, keys }): Party | [] =>
        participant && (!isOnlyTold || keys.length > 0) && party.key !== session.peer.key ? party : [],
      );
      const receipts = validReceipts(
        tx,
        relayed,
        recipients.map(({ key }) => key),
      );
      const holders = [{ peer: session.peer, voucher: context.voucher }];
      const inFlight = { tx, receipts, recipients, holders, ...termsAround(self, visibilityOf(context)) };
      host.ledger.keepInFlight(inFlight);
      host.ledger.countChange(self, 1);
      tell(host, session, { type: 'stored' });
      return { inFlight, receipts: undefined };
    });
  },
  RECORD(context, host, self) {
    const [tx, { session, inFlight, isOrphaned }] = [txOf(context), context];
    const conclude = (voucher: string | undefined): Partial<Context> => {
      host.ledger.countChange(self, 1);
      if (isOrphaned && inFlight) leaveToNode(host, { ...inFlight, tx, isRecorded: true });
      host.ledger.release(tx.id);
      host.sessions.setAgreement(session, undefined);
      tell(host, session, { type: 'recorded', voucher });
      return { hasHook: hasHook(self, 'afterFinality') };
    };
    return holdingOnError(() =>
      andThen(context.isSettlement ? recordSettled(host, context) : record(self, context), conclude),
    );
  },
  async AFTER_FINALITY({ session, tx, role }, host, self) {
    await host.committed();
    await holdingOnError(() => runHooks(self, 'afterFinality', { tx, role, peer: session.peer }));
  },
});

const chart = setup({
  types: { input: {} as FinalityWait, context: {} as Context, events: {} as Outcome | PeerFailed | TaskEvent },
  actors: { ...tasks.actors, proposal: receiveProposal, ACCEPT: acceptProposal, ASK_NOTARY: notarise },
  actions: {
    ...tasks.actions,
    beginWait,
    keepOutcome: assign(({ event }) => ({
      tx: (event as Outcome).tx,
      receipts: (event as { receipts?: Signature[] }).receipts,
    })),
    hangUp({ context: { session }, event, self }) {
      const { sessions } = hostOf(self);
      if (event.type === 'peerFailed' && !sessions.ending(session)) sessions.close(session, event.error);
    },
    release({ context, self }) {
      hostOf(self).ledger.release(txOf(context).id);
      hostOf(self).ledger.countChange(self, -1);
    },
  },
  guards: {
    isRefused,
    nothingIsAgreed: ({ context }) => context.tx === undefined,
    isUnfit: (args) => objection(args) !== undefined,
    isFinal: ({ context }) => context.isFinal === true,
    hasHook: ({ context }) => context.hasHook === true,
  },
  delays: { silence: ({ context }) => context.waitMs ?? 0, settleAfter: ({ self }) => hostOf(self).settleAfterMs },
}).createMachine({
  id: 'receiveFinality',
  meta: {
    builtIn: true,
    version: 2,
    carries: ({ tx }: Context) => tx?.id,
    onStart: listenTo<Context>({
      sessions: ({ session }) => [session],
      undecided: (context) => (context.inFlight ? undefined : { tx: txOf(context).tx, stage: 'accepted' }),
      verify: (message, session, context) =>
        message.type === 'prepare' || message.type === 'final'
          ? { tx: verifyOutcome(message, session, txOf(context)) }
          : undefined,
    }),
  },
  context: ({ input: { session, txId, record, isSettlement } }) => ({ session, txId, record, isSettlement }),
  on: tasks.on,
  initial: 'bind',
  states: {
    bind: {
      meta: hidden,
      description: 'Look up what was agreed',
      entry: 'bind',
      on: {
        done: [{ guard: 'nothingIsAgreed', target: 'unseen' }, { guard: 'isFinal', target: 'RECORD' }, 'AWAIT_OUTCOME'],
        failed: fail(''),
      },
    },
    unseen: {
      meta: { ...hidden, optional: true },
      initial: 'proposal',
      states: {
        proposal: {
          description: 'Receive the transaction',
          invoke: {
            id: 'proposal',
            src: 'proposal',
            input: ({ context: { session } }) => ({ session }),
            onDone: [{ guard: 'isUnfit', ...fail('ACCEPT', objection) }, 'ACCEPT'],
            onError: fail('proposal'),
          },
        },
        ACCEPT: {
          invoke: {
            id: 'ACCEPT',
            src: 'ACCEPT',
            input: ({ event }) => ({ proposal: (event as unknown as { output: Proposal }).output }),
            onDone: '#receiveFinality.bind',
            onError: fail('ACCEPT'),
          },
        },
      },
    },
    AWAIT_OUTCOME: {
      entry: 'beginWait',
      initial: 'accepted',
      states: {
        accepted: {
          tags: 'listening',
          on: {
            prepare: { target: 'storing', actions: 'keepOutcome' },
            final: { target: '#RECORD', actions: 'keepOutcome' },
            peerFailed: fail('AWAIT_OUTCOME'),
          },
          after: { silence: 'looking' },
        },
        looking: {
          meta: hidden,
          description: 'Look in the ledger',
          entry: 'lookInLedger',
          on: { done: [{ guard: 'isFinal', target: '#RECORD' }, 'accepted'], failed: fail('AWAIT_OUTCOME') },
        },
        storing: { meta: hidden, entry: 'keepInFlight', on: { done: 'inFlight', failed: fail('AWAIT_OUTCOME') } },
        inFlight: {
          tags: 'listening',
          // Whatever the peer says or fails to say, only the notary can tell that the transaction will never be final.
          on: {
            final: { target: '#RECORD', actions: 'keepOutcome' },
            peerFailed: { target: '#ASK_NOTARY', actions: 'hangUp' },
          },
          after: { settleAfter: '#ASK_NOTARY' },
        },
      },
    },
    ASK_NOTARY: {
      id: 'ASK_NOTARY',
      entry: assign({ isOrphaned: true }),
      invoke: {
        id: 'ASK_NOTARY',
        src: 'ASK_NOTARY',
        input: ({ context }) => ({ tx: txOf(context) }),
        onDone: [
          { guard: 'isRefused', ...fail('ASK_NOTARY', refusalOf, 'release') },
          { target: 'RECORD', actions: assign(({ event }) => ({ tx: event.output.tx })) },
        ],
        onError: fail('ASK_NOTARY'),
      },
    },
    RECORD: {
      id: 'RECORD',
      entry: 'RECORD',
      on: { done: [{ guard: 'hasHook', target: 'AFTER_FINALITY' }, 'done'], failed: fail('RECORD') },
    },
    AFTER_FINALITY: { entry: 'AFTER_FINALITY', on: { done: 'done', failed: fail('AFTER_FINALITY') } },
    ...endings,
  },
  output: ({ context }) => context.tx,
});

/**
 * The other side of `finalize`: records the transaction that was agreed on this session. If none was, it first takes
 * one that needs no signature of this node. Left with a transaction in flight, it asks the notary itself.
 */
export const receiveFinality: Machine<FinalityWait, SignedTransaction> = asMachine(chart);
