import { FlowError, PartitureError } from '../../base/errors.js';
import { andThen } from '../../base/maybe-promise.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { listOf } from '../effects/sending.js';
import { runHooks } from '../flow-meta.js';
import { hostOf, type FlowHost, type Visibility } from '../host.js';
import { checkSession, type Session } from '../session.js';
import type { Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { grantFor, waitingOn } from './exchange.js';
import { termsAround, voucherFor } from './healing/sharing.js';
import { expected, fromPeer, protocolViolation, tell, type Answer, type Message } from './messages.js';
import { readOffer, receiving, type Offer, type Proposal } from './proposal.js';
import { withoutPadding } from './relayed.js';
import { sendAndServe } from './send-and-serve.js';
import { recordShared, vouchersFor } from './vouching.js';

export interface TransactionToSend {
  readonly session: Session | readonly Session[];
  readonly tx: SignedTransaction;
  /** Allows one that this node has not recorded. The peer must allow it too, and records only its back-chain. */
  readonly partlySigned?: boolean;
}

async function messageFor(host: FlowHost, { tx, partlySigned }: TransactionToSend): Promise<Message> {
  if (!(tx instanceof SignedTransaction)) {
    const message = 'sendTransaction needs a signed transaction as tx, such as services.findTransaction(id) gives.';
    throw new PartitureError('ARGUMENT_INVALID', message);
  }
  // An issuance is fully signed before it is final, so only the ledger can tell which this is.
  const final = (await host.ledger.transactions([tx.id])).get(tx.id);
  if (final) return { type: 'propose', tx: final.encoded, role: 'observer', sign: [], identities: [], final: true };
  if (partlySigned) return { type: 'draft', tx: tx.encoded };
  const message = `This node has not recorded transaction ${tx.id}. Finalize it first, or pass partlySigned: true.`;
  throw new PartitureError('TRANSACTION_NOT_FINAL', message);
}

/**
 * Sends a transaction, serves its back-chain and attachments, and ends once each peer has taken it. The peer runs
 * {@link receiveTransaction}, or for a final one any responder strategy, as an observer.
 *
 * @example
 * steps.invoke('report', sendTransaction, ({ regulator, tx }) => ({ session: regulator, tx }));
 */
export const sendTransaction: Machine<TransactionToSend, undefined> = sendAndServe(
  'sendTransaction',
  async (host, input, self) => {
    const [sessions, message] = [listOf(input.session), await messageFor(host, input)];
    const peers = message.type === 'propose' ? sessions.map((session) => checkSession(session).peer) : [];
    const vouchers = await vouchersFor(host, input.tx, peers, termsAround(self, 'ours'));
    for (const session of sessions)
      tell(
        host,
        session,
        message.type === 'propose' ? { ...message, voucher: vouchers.get(session.peer.key) } : message,
      );
    const finalTxId = message.type === 'propose' ? input.tx.id : undefined;
    return { waiting: waitingOn(sessions, grantFor(input.tx.tx)), finalTxId };
  },
);

export interface TransactionWait {
  readonly session: Session;
  /** Which outputs enter the vault. With `none`, the transaction is verified and not recorded. Default: `ours`. */
  readonly record?: Visibility | 'none';
  /** Also takes one that is not final. That one is never recorded. */
  readonly partlySigned?: boolean;
}

function readSent(host: FlowHost, answer: Answer, { session, partlySigned }: TransactionWait): Offer {
  const message = expected(answer, 'propose', 'draft');
  if (message.type === 'propose') {
    if (message.final) return readOffer(host, answer);
    throw protocolViolation(session, 'proposed a transaction where one was only to be sent. Use receiveProposal');
  }
  if (!partlySigned) {
    const refusal = `${session.peer.name} sent a transaction that is not final. To take it, pass partlySigned: true.`;
    throw new FlowError(refusal, { code: 'TRANSACTION_NOT_FINAL', peer: session.peer.name });
  }
  const signed = fromPeer(session, () =>
    withoutPadding(SignedTransaction.parse(message.tx, host.network.id, host.limits)),
  );
  const { peer } = session;
  return { session, peer, role: 'observer', signed, keys: [], final: false, receipts: [], identities: [] };
}

const receiveSent = receiving('receiveSent', readSent);

/** A transaction that a peer sent. Its back-chain is recorded, and its contracts accept it. */
export type ReceivedTransaction = Pick<Proposal, 'tx' | 'signed' | 'final'>;

/**
 * The other side of {@link sendTransaction}: resolves and verifies it, runs the responder's `checks`, and records it.
 *
 * @example
 * steps.invoke('received', receiveTransaction, ({ session }) => ({ session, record: 'all' as const }));
 */
export const receiveTransaction: Machine<TransactionWait, ReceivedTransaction> = protocol<TransactionWait>(
  'receiveTransaction',
)((steps) =>
  steps
    .invoke('RECEIVE', receiveSent, ({ session, partlySigned, record = 'ours' }) => {
      if (['ours', 'all', 'none'].includes(record)) return { session, partlySigned };
      throw new PartitureError('ARGUMENT_INVALID', "receiveTransaction needs 'ours', 'all' or 'none' as record.");
    })
    .update('CHECK', ({ self, RECEIVE }) => runHooks(self, 'check', RECEIVE))
    .update('RECORD', ({ self, session, RECEIVE: { signed, final, voucher }, record = 'ours' }) => {
      const host = hostOf(self);
      if (!final || record === 'none') return tell(host, session, { type: 'recorded' });
      const terms = termsAround(self, record);
      return andThen(voucherFor(host, signed.tx, session.peer, terms), (ours) =>
        andThen(recordShared(host, signed, terms, [{ peer: session.peer, voucher }]), () => {
          host.ledger.countChange(self, 1);
          tell(host, session, { type: 'recorded', voucher: ours });
        }),
      );
    })
    .output(({ RECEIVE: { tx, signed, final } }) => ({ tx, signed, final })),
);
