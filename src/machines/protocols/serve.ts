import type { AnyActorRef } from 'xstate';
import { FlowError } from '../../base/errors.js';
import { bytesAbove } from '../../base/json.js';
import { toBase64 } from '../../base/platform.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { hooksAround, type Hook } from '../flow-meta.js';
import { hostOf, type FlowHost, type TransactionLink } from '../host.js';
import type { Session } from '../session.js';
import { tell, type MessageOf } from './messages.js';

/** What a peer may ask for next: only what it was sent names, so only ancestors and their attachments. */
export interface Grant {
  readonly ids: readonly string[];
  readonly attachments: readonly string[];
  /** A validating notary that is asked for a verdict gets the whole back-chain, or the transaction would never settle. */
  readonly toNotary?: boolean;
  /** The names of flows whose `mayServe` must allow each ancestor, for a machine that serves in their place. */
  readonly guards?: readonly string[];
}

export type Request = MessageOf<'fetch' | 'fetchChunk'>;

export const MAX_BATCH = 512;
const BATCH_BYTES = 2 * 1024 * 1024;
const CHUNK_BYTES = 768 * 1024;

function notServed(session: Session, what: string, why: string): FlowError {
  const message = `${session.peer.name} asked for ${what}, which ${why}.`;
  return new FlowError(message, { code: 'NOT_SERVED', peer: session.peer.name });
}

/**
 * The latest of the wanted transactions and their ancestors. Going by position puts every child before its parents, in
 * this batch and across batches, so that the receiver can verify in reverse without sorting anything.
 */
async function latestAncestors(host: FlowHost, wanted: readonly TransactionLink[], limit: number): Promise<string[]> {
  const queue = wanted.toSorted((a, b) => a.position - b.position);
  const seen = new Set(queue.map(({ id }) => id));
  const ids: string[] = [];
  let bytes = 0;
  for (let link = queue.pop(); link && ids.length < limit && bytes < BATCH_BYTES; link = queue.pop()) {
    ids.push(link.id);
    bytes += link.bytes;
    const parents = link.parents.filter((id) => !seen.has(id) && seen.add(id));
    if (parents.length === 0) continue;
    for (const parent of await host.ledger.links(parents)) queue.push(parent);
    queue.sort((a, b) => a.position - b.position);
  }
  return ids;
}

/** Each definition up the tree has a say, so that a subflow cannot serve what the flow around it withholds. */
async function allAllow(guards: readonly Hook[], tx: SignedTransaction, { peer }: Session): Promise<boolean> {
  for (const guard of guards) if ((await guard({ tx, peer })) !== true) return false;
  return true;
}

function guardsOf(self: AnyActorRef, { toNotary, guards = [] }: Grant): Hook[] {
  if (toNotary) return [];
  // What a flow that is not installed would allow cannot be known.
  const named = guards.flatMap((name) => hostOf(self).mayServeOf(name) ?? ((): boolean => false));
  return [...hooksAround(self, 'mayServe'), ...named];
}

async function serveTransactions(
  self: AnyActorRef,
  session: Session,
  { ids, limit }: MessageOf<'fetch'>,
  grant: Grant,
  onServed?: (txId: string) => void,
): Promise<Grant> {
  const host = hostOf(self);
  const granted = new Set(grant.ids);
  const stranger = ids.find((id) => !granted.has(id));
  if (stranger) throw notServed(session, `transaction ${stranger}`, 'is no ancestor of what it was sent');
  const wanted = new Set(ids);
  const links = await host.ledger.links([...wanted]);
  if (links.length < wanted.size) throw notServed(session, 'a transaction', 'this node has not recorded');
  const order = await latestAncestors(host, links, Math.min(limit, MAX_BATCH));
  const found = await host.ledger.transactions(order);
  const guards = guardsOf(self, grant);
  const txs: SignedTransaction[] = [];
  let room = host.limits.messageBytes - 64;
  for (const id of order) {
    const tx = found.get(id) as SignedTransaction;
    const allowed = guards.length === 0 || (await allAllow(guards, tx, session));
    // The peer may hold the later ones already, so a batch just ends before one that it cannot have.
    if (!allowed && txs.length === 0) throw notServed(session, `transaction ${id}`, 'this flow does not serve');
    room -= (bytesAbove(tx.encoded.text, 0) ?? 0) + 1;
    if (!allowed || (room < 0 && txs.length > 0)) break;
    txs.push(tx);
    onServed?.(id);
    for (const parent of tx.tx.parents) wanted.add(parent);
    wanted.delete(id);
  }
  tell(host, session, { type: 'transactions', txs: txs.map((tx) => tx.encoded) });
  return { ...grant, ids: [...wanted], attachments: [...new Set(txs.flatMap(({ tx }) => tx.attachments))] };
}

async function serveChunk(
  host: FlowHost,
  session: Session,
  request: MessageOf<'fetchChunk'>,
  grant: Grant,
): Promise<Grant> {
  const { hash, offset } = request;
  if (!grant.attachments.includes(hash))
    throw notServed(session, `attachment ${hash}`, 'nothing that it was sent names');
  const size = (await host.attachments.sizes([hash])).get(hash);
  if (size === undefined) throw notServed(session, `attachment ${hash}`, 'this node does not hold');
  const length = Math.min(CHUNK_BYTES, Math.ceil(host.limits.messageBytes / 2));
  tell(host, session, { type: 'chunk', size, base64: toBase64(await host.attachments.read(hash, { offset, length })) });
  return grant;
}

/** Answers one request, and gives what the peer may ask for after it. */
export function serve(
  self: AnyActorRef,
  session: Session,
  request: Request,
  grant: Grant,
  onServed?: (txId: string) => void,
): Promise<Grant> {
  if (request.type === 'fetch') return serveTransactions(self, session, request, grant, onServed);
  return serveChunk(hostOf(self), session, request, grant);
}
