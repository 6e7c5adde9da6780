// What a node does with the transactions that a peer gives it in reconciliation. No responder has a say here, so each must
// carry this node's own word that it was accepted: its signature, its receipt or its voucher.

import { FlowError, type PartitureError } from '../../../base/errors.js';
import { isValidSignature } from '../../../ledger/keys/keys.js';
import type { StateAndRef, StateRef } from '../../../ledger/states/state.js';
import type { ResolvedTransaction } from '../../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction } from '../../../ledger/transactions/signed-transaction.js';
import type { FlowHost, Visibility } from '../../host.js';
import type { Session } from '../../session.js';
import { declaredRecipients, partiesOf } from '../counterparties.js';
import { missingAttachments } from '../fetch-attachments.js';
import { protocolViolation, type MessageOf } from '../messages.js';
import { withoutPadding } from '../relayed.js';
import type { Grant } from '../serve.js';
import type { Difference } from './report.js';
import { readVoucher, termsText, voucherFor, type Terms, type Voucher } from './sharing.js';
import { hasSigned, strictestTerms } from '../own-word.js';
import { Spends, type DoubleSpend } from '../double-spend.js';

/** A final transaction that a peer has given. */
export interface Given {
  readonly tx: SignedTransaction;
  /** The peer's own, to keep. */
  readonly voucher: string;
  /** What this node's own voucher says, if the peer had one. */
  readonly own?: Voucher;
  /** Whether this node's voucher, receipt or signature came with it. */
  readonly isProven: boolean;
}

type Reason = Difference['reason'];
type Left = MessageOf<'taken'>['left'];

/** What came of one message of transactions. */
export interface Taking {
  readonly vouchers: MessageOf<'taken'>['vouchers'];
  readonly left: Left;
  readonly doubleSpends: readonly DoubleSpend[];
}

/** Checks every id and signature as the message arrives. */
export function readGiven(
  host: FlowHost,
  session: Session,
  { items }: MessageOf<'give'>,
  wanted: readonly string[],
): Given[] {
  const [due, me] = [new Set(wanted), host.services.me.key];
  return items.map(({ tx: json, voucher, yours, receipt }): Given => {
    const tx = withoutPadding(SignedTransaction.parse(json, host.network.id, host.limits));
    if (!due.delete(tx.id)) throw protocolViolation(session, `sent transaction ${tx.id}, which was not asked for`);
    tx.requireFinal();
    const own = yours === undefined ? undefined : readVoucher(host, yours, tx.id, session.peer);
    const isProven =
      !!own || (!!receipt && isValidSignature({ key: me, signature: receipt }, tx.statement('acceptance')));
    return { tx, voucher, own, isProven };
  });
}

/**
 * Takes back the keys in this node's vouchers, and drops what it has no reason to look at. This comes before any
 * ancestor is fetched, since those are recorded.
 */
export async function screen(
  host: FlowHost,
  all: readonly Given[],
  acceptsUnproven: boolean,
): Promise<{ given: Given[]; left: Left; lacking: Grant }> {
  const vouchers = all.flatMap(({ own }) => own ?? []);
  await host.keys.recall(
    Math.max(0, ...vouchers.map(({ position }) => position)),
    vouchers.flatMap(({ keys }) => keys),
  );
  const doubtful = all.filter(({ isProven }) => !isProven).map(({ tx }) => tx);
  const signers = await host.keys.owners([...new Set(doubtful.flatMap((tx) => [...tx.signers]))]);
  const held = new Set((await host.ledger.links(doubtful.map(({ id }) => id))).map(({ id }) => id));
  const [given, left]: [Given[], Left] = [[], []];
  for (const { tx, voucher, own, isProven: hasProof } of all) {
    const isProven = hasProof || hasSigned(host, tx, signers);
    if (isProven || acceptsUnproven || held.has(tx.id))
      given.push({ tx, voucher, own: own && { ...own, keys: [] }, isProven });
    else left.push({ txId: tx.id, reason: 'unproven' });
  }
  const parents = new Set(given.flatMap(({ tx }) => tx.tx.parents));
  for (const { tx } of given) parents.delete(tx.id);
  for (const { id } of await host.ledger.links([...parents])) parents.delete(id);
  const attachments = await missingAttachments(
    host,
    given.flatMap(({ tx }) => tx.tx.attachments),
  );
  return { given, left, lacking: { ids: [...parents], attachments } };
}

/** The terms on which a transaction that came without this node's voucher is shared, or nothing if it is not taken. */
async function termsWithoutVoucher(
  host: FlowHost,
  { peer }: Session,
  resolved: ResolvedTransaction,
  isProven: boolean,
  acceptsUnproven: boolean,
): Promise<Terms | undefined> {
  const { weParticipate, others } = await partiesOf(host, resolved);
  const isNamed = others.has(peer.key);
  // One that is not proven has come this far because the operator says so, or because this node holds it already.
  if (!isProven && !(weParticipate && (acceptsUnproven || isNamed))) return undefined;
  return strictestTerms(host, others.get(peer.key));
}

/** Gives why a transaction cannot be taken, if it cannot. `obstacle` is what kept this node from getting its ancestors. */
async function verified(
  host: FlowHost,
  { tx }: SignedTransaction,
  states: ReadonlyMap<StateRef, StateAndRef>,
  obstacle: Reason | undefined,
): Promise<ResolvedTransaction | Reason> {
  try {
    return await host.ledger.verifyAncestor(tx, states);
  } catch (thrown) {
    if (!(thrown instanceof FlowError)) throw thrown;
    return ['STATE_UNKNOWN', 'ATTACHMENT_UNKNOWN'].includes(thrown.code) ? (obstacle ?? 'invalid') : reasonOf(thrown);
  }
}

export function reasonOf({ code }: PartitureError): Reason {
  const reasons: Record<string, Reason> = {
    CONTRACT_UNKNOWN: 'unknown-contract',
    STATE_UPGRADE_FAILED: 'unknown-contract',
    DOUBLE_SPEND: 'double-spend',
    NOT_SERVED: 'withheld',
  };
  return reasons[code] ?? 'invalid';
}

/**
 * A delivery that was still owed is lost with the database. So each party that the states declare gets a share, which a
 * round confirms if it holds the transaction, and otherwise turns into a delivery again.
 */
async function noteOwed(host: FlowHost, resolved: ResolvedTransaction, terms: Terms): Promise<void> {
  for (const { key } of declaredRecipients(await partiesOf(host, resolved)))
    host.healing.share({ peer: key, txId: resolved.id, terms: termsText(terms), isInferred: true });
}

/** Verifies and records transactions whose ancestors are recorded, or come before them. */
export async function recordGiven(
  host: FlowHost,
  session: Session,
  given: readonly Given[],
  { acceptsUnproven, obstacle: first }: { readonly acceptsUnproven: boolean; readonly obstacle?: Reason },
): Promise<Taking> {
  const { peer } = session;
  const states = new Map(await host.ledger.states(given.flatMap(({ tx: { tx } }) => [...tx.inputs, ...tx.references])));
  const spends = await Spends.among(host, [...states.keys()]);
  const [vouchers, left, doubleSpends]: [Taking['vouchers'], Left, DoubleSpend[]] = [[], [], []];
  const taken: (Given & { terms: Terms; resolved: ResolvedTransaction })[] = [];
  for (const { tx, voucher, own, isProven } of given) {
    const parent = left.find(({ txId }) => tx.tx.parents.includes(txId));
    const resolved = await verified(host, tx, states, parent?.reason ?? first);
    if (typeof resolved === 'string') {
      left.push({ txId: tx.id, reason: isProven ? resolved : 'unproven' });
      continue;
    }
    const terms = own?.terms ?? (await termsWithoutVoucher(host, session, resolved, isProven, acceptsUnproven));
    const evidence = terms && (await spends.add(tx));
    if (evidence) doubleSpends.push(evidence);
    if (!terms || evidence) {
      left.push({ txId: tx.id, reason: evidence ? 'double-spend' : 'unproven' });
      continue;
    }
    taken.push({ tx, voucher, isProven, terms, resolved });
    for (const output of tx.outputs) states.set(output.ref, output);
    if (!own) vouchers.push({ txId: tx.id, voucher: await voucherFor(host, tx.tx, peer, terms) });
  }
  const runs: { visibility: Visibility; txs: SignedTransaction[] }[] = [];
  for (const { tx, terms } of taken) {
    if (runs.at(-1)?.visibility !== terms.visibility) runs.push({ visibility: terms.visibility, txs: [] });
    runs.at(-1)?.txs.push(tx);
  }
  for (const run of runs) await host.ledger.recordAncestors(run.txs, run.visibility);
  for (const { tx, voucher, terms, resolved } of taken) {
    host.healing.share({
      peer: peer.key,
      txId: tx.id,
      voucher,
      terms: termsText(terms.owedBy ? { ...terms, owedBy: undefined } : terms),
    });
    if (terms.owedBy) await noteOwed(host, resolved, terms);
  }
  return { vouchers, left, doubleSpends };
}
