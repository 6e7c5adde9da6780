import type { AnyActorRef } from 'xstate';
import { PartitureError, toPartitureError } from '../../base/errors.js';
import type { Signature } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { hasHook, runHooks } from '../flow-meta.js';
import { holdingOnError } from '../hold.js';
import { hostOf, type Agreement, type FlowHost, type InFlight, type Visibility } from '../host.js';
import type { Session } from '../session.js';
import { protocol, type Machine } from '../steps/compile.js';
import { partiesOf } from './counterparties.js';
import { expected, fromPeer, nextAnswerWithin, protocolViolation, tell, type Answer } from './messages.js';
import { notarise } from './notarise.js';
import { acceptProposal, receiveProposal } from './proposal.js';
import { validReceipts, withoutPadding } from './relayed.js';

const HOUR_MS = 3_600_000;

export interface FinalityWait {
  readonly session: Session;
  /** Fails unless it is this transaction. After `acceptProposal` on the same session, it is bound without this. */
  readonly txId?: string;
  /** Which of its outputs enter the vault. Default: `all` for an observer, `ours` for a participant. */
  readonly record?: Visibility;
}

/** `accepted`: signatures are still being gathered. `inFlight`: fully signed. `orphaned`: the peer has fallen silent. */
type Phase = 'accepted' | 'inFlight' | 'orphaned' | 'final';

interface Standing {
  readonly tx: SignedTransaction;
  readonly phase: Phase;
  readonly role: Agreement['role'];
  readonly visibility: Visibility;
  readonly waitMs: number;
  readonly inFlight?: InFlight;
  readonly answer?: Answer;
}

function standingOf(host: FlowHost, { session, txId, record }: FinalityWait): Standing {
  const { tx, role, final } = host.sessions.agreement(session) as Agreement;
  if (txId !== undefined && txId !== tx.id)
    throw protocolViolation(session, `sent transaction ${tx.id} in place of ${txId}`);
  if (role === 'signer') {
    const message = `This node only signs transaction ${tx.id}, and will not be sent its outcome. Skip finality when the proposal's role is "signer".`;
    throw new PartitureError('NOT_A_PARTICIPANT', message);
  }
  const visibility = record ?? (role === 'observer' ? 'all' : 'ours');
  return { tx, role, phase: final ? 'final' : 'accepted', visibility, waitMs: host.settleAfterMs };
}

function store(self: AnyActorRef, session: Session, standing: Standing, relayed: Signature[]): MaybePromise<Standing> {
  const host = hostOf(self);
  const { tx, visibility } = standing;
  const parties = andThen(host.ledger.verify(tx.tx), (resolved) => partiesOf(host, resolved));
  return andThen(parties, ({ others }) => {
    // The peer sees its own side through. The others may never have been sent what this node now holds.
    const recipients = [...others.values()].flatMap(({ party, participant }): Party | [] =>
      participant && party.key !== session.peer.key ? party : [],
    );
    const receipts = validReceipts(
      tx,
      relayed,
      recipients.map(({ key }) => key),
    );
    const inFlight = { tx, visibility, receipts, recipients };
    host.ledger.keepInFlight(inFlight);
    host.ledger.countChange(self, 1);
    tell(host, session, { type: 'stored' });
    return merged(standing, { phase: 'inFlight', inFlight, waitMs: host.settleAfterMs });
  });
}

function follow(self: AnyActorRef, standing: Standing, answer: Answer): MaybePromise<Standing> {
  const { session } = answer;
  const message = standing.phase === 'accepted' ? expected(answer, 'prepare', 'final') : expected(answer, 'final');
  if (message.txId !== standing.tx.id) {
    throw protocolViolation(
      session,
      `went on with transaction ${message.txId}, not with ${standing.tx.id} that was agreed`,
    );
  }
  const tx = fromPeer(session, () => {
    const signed = withoutPadding(standing.tx.withSignatures(message.signatures));
    signed.requireSignatures();
    if (message.type === 'prepare') return signed;
    const whole = message.notarySignature === undefined ? signed : signed.withNotarySignature(message.notarySignature);
    whole.requireFinal();
    return whole;
  });
  if (message.type === 'final') return merged(standing, { tx, phase: 'final' });
  return store(self, session, merged(standing, { tx }), message.receipts);
}

/** Another participant may have delivered it, if the peer fell silent after telling only some of us. */
async function lookInLedger(host: FlowHost, standing: Standing, otherwise: () => Standing): Promise<Standing> {
  const tx = (await host.ledger.transactions([standing.tx.id])).get(standing.tx.id);
  return tx ? merged(standing, { tx, phase: 'final' }) : otherwise();
}

function advance(self: AnyActorRef, { answer, ...standing }: Standing): MaybePromise<Standing> {
  const host = hostOf(self);
  const orphaned: Standing = merged(standing, { phase: 'orphaned' });
  if (!answer) {
    if (standing.inFlight) return orphaned;
    return lookInLedger(host, standing, () => merged(standing, { waitMs: Math.min(standing.waitMs * 2, HOUR_MS) }));
  }
  try {
    return follow(self, standing, answer);
  } catch (thrown) {
    if (!standing.inFlight) throw thrown;
    // Whatever the peer says, only the notary can tell that a fully signed transaction will never be final.
    if (!answer.error) host.sessions.close(answer.session, toPartitureError(thrown));
    return orphaned;
  }
}

function record(
  self: AnyActorRef,
  session: Session,
  { tx, visibility, phase, inFlight }: Standing,
): MaybePromise<void> {
  const host = hostOf(self);
  return andThen(host.ledger.record(tx, visibility), () => {
    host.ledger.countChange(self, 1);
    if (phase === 'orphaned' && inFlight?.recipients.length) {
      host.ledger.keepInFlight({ ...inFlight, tx });
      host.ledger.handOver(tx.id);
    } else host.ledger.release(tx.id);
    host.sessions.setAgreement(session, undefined);
    tell(host, session, { type: 'recorded' });
  });
}

/**
 * The other side of `finalize`: records the transaction that was agreed on this session. If none was, it first takes
 * one that needs no signature of this node. Left with a transaction in flight, it asks the notary itself.
 */
export const receiveFinality: Machine<FinalityWait, SignedTransaction> = protocol<FinalityWait>('receiveFinality', {
  carries: (variables) => (variables as { standing?: Standing }).standing?.tx.id,
})((steps) =>
  steps
    .branch(
      'unseen',
      ({ self, session }) => !hostOf(self).sessions.agreement(session),
      (then) =>
        then
          .invoke('proposal', receiveProposal, ({ session }) => ({ session }), {
            description: 'Receive the transaction',
          })
          .invoke('ACCEPT', acceptProposal, ({ session, proposal, txId = proposal.tx.id }) => {
            if (proposal.keys.length > 0)
              throw protocolViolation(session, 'asked for a signature where only finality was due');
            if (txId !== proposal.tx.id)
              throw protocolViolation(session, `sent transaction ${proposal.tx.id} in place of ${txId}`);
            return { proposal };
          }),
      undefined,
      { hidden: true },
    )
    .let((args) => ({ standing: standingOf(hostOf(args.self), args) }))
    .loop(
      'AWAIT_OUTCOME',
      ({ standing }) => standing.phase === 'accepted' || standing.phase === 'inFlight',
      (loop) =>
        loop
          .invoke(
            'NEXT',
            nextAnswerWithin,
            ({ session, standing }) => ({ sessions: [session], timeoutMs: standing.waitMs }),
            {
              hidden: true,
              update: (answer, { standing }) => ({ standing: merged(standing, { answer }) }),
            },
          )
          .update('FOLLOW', ({ self, standing }) => andThen(advance(self, standing), (next) => ({ standing: next })), {
            hidden: true,
          }),
    )
    .invoke('ASK_NOTARY', notarise, ({ standing }) => ({ tx: standing.tx }), {
      when: ({ standing }) => standing.phase === 'orphaned' && standing.tx.tx.needsNotary,
      update({ tx, refusal }, { self, standing }) {
        if (!refusal) return { standing: merged(standing, { tx }) };
        hostOf(self).ledger.release(tx.id);
        hostOf(self).ledger.countChange(self, -1);
        throw refusal;
      },
    })
    .update('RECORD', ({ self, session, standing }) => holdingOnError(() => record(self, session, standing)))
    .update(
      'AFTER_FINALITY',
      async ({ self, session, standing: { tx, role } }) => {
        await hostOf(self).committed();
        await holdingOnError(() => runHooks(self, 'afterFinality', { tx, role, peer: session.peer }));
      },
      { when: ({ self }) => hasHook(self, 'afterFinality') },
    )
    .output(({ standing }) => standing.tx),
);
