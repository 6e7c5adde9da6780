import type { Party } from '../../ledger/keys/party.js';
import type { Refusal } from '../../ledger/transactions/refusal.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { isStorageFault } from '../../machines/hold.js';
import type { HeldVerdicts, VerdictCursor } from '../../machines/protocols/healing/verdicts.js';
import { isMessage, type Message } from '../../machines/protocols/messages.js';
import { NOTARY_PROTOCOL, refusalFacts, verifyRefusal } from '../../machines/protocols/notarise.js';
import { loadCheckpoint, type Checkpoint } from '../checkpoint/checkpoint.js';
import type { FlowEnvironment } from '../environment.js';
import type { FlowRow } from '../rows.js';
import type { SessionState } from '../sessions/sessions.js';
import { valuesIn } from './in-checkpoints.js';

const BATCH = { rows: 256, bytes: 2 * 1024 * 1024 };

type Found = Omit<HeldVerdicts, 'next'>;

const NONE: Found = { signed: [], refused: [], awaited: [] };

/** Gives nothing if `check` throws: a message in an inbox has not been verified, and may be anything. */
function ifValid<T>(check: () => T | undefined): T[] {
  try {
    const result = check();
    return result === undefined ? [] : [result];
  } catch {
    return [];
  }
}

function transactionsIn(checkpoint: Checkpoint): SignedTransaction[] {
  return valuesIn(checkpoint).filter((value) => value instanceof SignedTransaction);
}

function unreadMessages({ inbox = [] }: SessionState): Message[] {
  return inbox.flatMap(({ text }) => ifValid(() => JSON.parse(text) as unknown)).filter(isMessage);
}

function withSignatureOf(message: Message, tx: SignedTransaction): SignedTransaction | undefined {
  if (message.type === 'notarised') return tx.withNotarySignature(message.signature);
  const isOutcome = message.type === 'final' && message.txId === tx.id;
  return isOutcome && message.notarySignature ? tx.withNotarySignature(message.notarySignature) : undefined;
}

/** A flow that is held, or has not had its turn, may have a verdict that it has not recorded or not even read. */
function inCheckpoint(checkpoint: Checkpoint, notary: Party): Found {
  const { sessions = [] } = checkpoint;
  const txs = transactionsIn(checkpoint).filter(({ tx }) => tx.notary.key === notary.key);
  const messages = txs.length > 0 ? sessions.flatMap(unreadMessages) : [];
  const fromMessages = <T>(verify: (message: Message, tx: SignedTransaction) => T | undefined): T[] =>
    messages.flatMap((message) => txs.flatMap((tx) => ifValid(() => verify(message, tx))));
  const isAwaited = ({ protocol, peer, ending }: SessionState): boolean =>
    protocol?.name === NOTARY_PROTOCOL.name && peer.key === notary.key && !ending;
  return {
    signed: [...txs, ...fromMessages(withSignatureOf)].filter(({ notarySignature }) => notarySignature),
    refused: fromMessages((message, tx) => (message.type === 'refused' ? verifyRefusal(tx, message) : undefined)),
    awaited: sessions.filter(isAwaited).map(({ id }) => id),
  };
}

async function inFlow(environment: FlowEnvironment, row: FlowRow | undefined, notary: Party): Promise<Found> {
  if (!row?.checkpoint) return NONE;
  try {
    return inCheckpoint((await loadCheckpoint(row, environment)).checkpoint, notary);
  } catch (thrown) {
    if (isStorageFault(thrown)) throw thrown;
    // It has changed while it was read, or is damaged. If it has asked the notary, nobody else may have the answer.
    return row.peers.includes(notary.name) ? { ...NONE, awaited: [row.id] } : NONE;
  }
}

type Cursor<In extends VerdictCursor['in']> = Extract<VerdictCursor, { in: In }>;

async function inFlows(environment: FlowEnvironment, notary: Party, { after }: Cursor<'flows'>): Promise<HeldVerdicts> {
  const { storage } = environment;
  const flows = await storage.listFlows({ status: ['running', 'held'] }, { limit: BATCH.rows, after });
  const found: Found[] = [];
  // One at a time, since a checkpoint may be large.
  for (const { id } of flows) found.push(await inFlow(environment, (await storage.loadFlows([id]))[0], notary));
  const last = flows[BATCH.rows - 1];
  return {
    signed: [...new Map(found.flatMap(({ signed }) => signed.map((tx) => [tx.id, tx]))).values()],
    refused: found.flatMap(({ refused }) => refused),
    awaited: found.flatMap(({ awaited }) => awaited),
    next: last
      ? { in: 'flows', after: { id: last.id, startedAtMs: last.startedAtMs } }
      : { in: 'transactions', after: 0 },
  };
}

async function inTransactions(
  { storage, network }: FlowEnvironment,
  notary: Party,
  { after }: Cursor<'transactions'>,
): Promise<HeldVerdicts> {
  const listed = await storage.listTransactions({ limit: BATCH.rows, after });
  const links = (await storage.loadLinks(listed.map(({ id }) => id))).sort((a, b) => a.position - b.position);
  let room = BATCH.bytes;
  const batch = links.filter(({ bytes }, index) => (room -= bytes) >= 0 || index === 0);
  const last = batch.at(-1);
  if (!last) return { ...NONE, next: { in: 'refusals' } };
  const signed = [...(await storage.loadTransactions(batch.map(({ id }) => id)))]
    .map(([id, text]) => SignedTransaction.restoreJson(id, JSON.parse(text) as SignedTransactionJson, network.id))
    .filter(({ tx, notarySignature }) => notarySignature && tx.notary.key === notary.key);
  return { ...NONE, signed, next: { in: 'transactions', after: last.position } };
}

async function inRefusals(
  { storage }: FlowEnvironment,
  notary: Party,
  { after }: Cursor<'refusals'>,
): Promise<HeldVerdicts> {
  const facts = await storage.listFacts(refusalFacts(notary.key), { limit: BATCH.rows, after });
  const last = facts[BATCH.rows - 1];
  const refused = facts.map(({ value }) => JSON.parse(value) as Refusal);
  return { ...NONE, refused, next: last && { in: 'refusals', after: last.name } };
}

/**
 * Reads one batch of the verdicts of a notary that this node holds. Flows come first: a verdict leaves a checkpoint in
 * the commit that records it, so in this order it is seen at least once. The outbox needs no search, since a flow sends
 * a signature on only in or after that commit.
 */
export function heldVerdicts(environment: FlowEnvironment, notary: Party, at: VerdictCursor): Promise<HeldVerdicts> {
  if (at.in === 'flows') return inFlows(environment, notary, at);
  return at.in === 'transactions' ? inTransactions(environment, notary, at) : inRefusals(environment, notary, at);
}
