import { amendError, FlowError } from '../../base/errors.js';
import { limitExceeded } from '../../base/limits.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { blame } from '../effects/receiving.js';
import { HoldError, mapError } from '../hold.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Session } from '../session.js';
import type { Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { fetchAttachments, missingAttachments } from './fetch-attachments.js';
import { expected, fromPeer, nextAnswer, protocolViolation, tell, type Answer } from './messages.js';
import { withoutPadding } from './relayed.js';
import { MAX_BATCH, type Grant } from './serve.js';
import type { Json } from '../../base/json.js';
import { Spends, type DoubleSpend } from './double-spend.js';
import { CONTRACT_FAULTS } from '../../ledger/states/contract-set.js';

/** A short chain costs little, and a long one few round trips: batches start at this size and double. */
const FIRST_BATCH = 16;

/** Verifies what a peer sent. A contract that this node lacks is for its operator to mend, so it holds the flow. */
export function verifyReceived(
  session: Session,
  verify: () => MaybePromise<ResolvedTransaction>,
): MaybePromise<ResolvedTransaction> {
  return mapError(verify, (thrown) => {
    if (!(thrown instanceof FlowError)) return thrown;
    if (!CONTRACT_FAULTS.includes(thrown.code)) return blame(session, thrown);
    const { code, message, details } = thrown;
    return new HoldError(`${message} The flow then goes on by itself.`, { code, details, peer: session.peer.name });
  });
}

async function unrecorded(host: FlowHost, ids: Iterable<string>): Promise<Set<string>> {
  const missing = new Set(ids);
  for (const { id } of await host.ledger.links([...missing])) missing.delete(id);
  return missing;
}

interface Resolution {
  readonly session: Session;
  readonly wanted: Grant;
  /** A round of reconciliation goes on without what it cannot take, so it is failed rather than held, and for a second spend too. */
  readonly isForRound?: boolean;
}

interface Walk {
  /** The transactions that are needed and have not come. */
  readonly ids: readonly string[];
  readonly attachments: readonly string[];
  /** How many batches lie in the stash, and how many transactions have come. */
  readonly batches: number;
  readonly fetched: number;
}

function stashKey(session: Session, batch: number): string {
  return `chain:${session.id}:${batch}`;
}

/** Checks that a batch holds only ancestors, each fully signed, and puts aside those that this node lacks. */
async function keepBatch(host: FlowHost, answer: Answer, walk: Walk): Promise<Walk> {
  const { session } = answer;
  const given = expected(answer, 'transactions').txs;
  const fetched = walk.fetched + given.length;
  const txs = fromPeer(session, () => {
    const most = host.limits.resolvedTransactions;
    if (fetched > most)
      throw limitExceeded('resolvedTransactions', most, `The back-chain has ${fetched} transactions or more`);
    if (given.length > MAX_BATCH) throw protocolViolation(session, 'sent more transactions than were asked for');
    return given.map((json) => withoutPadding(SignedTransaction.parse(json, host.network.id, host.limits)));
  });
  const frontier = new Set(walk.ids);
  for (const tx of txs) {
    if (!frontier.delete(tx.id)) throw protocolViolation(session, `sent transaction ${tx.id}, which was not asked for`);
    fromPeer(session, () => tx.requireFinal());
    for (const parent of tx.tx.parents) frontier.add(parent);
  }
  const missing = await unrecorded(host, [...frontier, ...txs.map(({ id }) => id)]);
  const fresh = txs.filter(({ id }) => missing.has(id));
  const attachments = await missingAttachments(
    host,
    fresh.flatMap(({ tx }) => tx.attachments),
  );
  host.stash(stashKey(session, walk.batches), JSON.stringify(fresh));
  return { ids: [...frontier].filter((id) => missing.has(id)), attachments, batches: walk.batches + 1, fetched };
}

function inAncestor(error: FlowError, { id }: Transaction): FlowError {
  const message = `The back-chain holds the invalid transaction ${id}. ${error.message}`;
  return amendError(error, { message, details: { ...(error.details as object), ancestor: id } });
}

function spentTwice({ peer }: Session, { id }: Transaction, evidence: DoubleSpend): FlowError {
  const [first, second] = evidence.spends.map(({ txId }) => txId);
  const message = `The notary has signed both ${first} and ${second}, which spend ${evidence.ref}. Tell the network's operator.`;
  return new FlowError(message, {
    code: 'DOUBLE_SPEND',
    peer: peer.name,
    details: { ancestor: id, evidence } as unknown as Json,
  });
}

async function recordBatch(host: FlowHost, { session, isForRound }: Resolution, batch: number): Promise<void> {
  const stored = JSON.parse(await host.unstash(stashKey(session, batch))) as (SignedTransactionJson & { id: string })[];
  const txs = stored.reverse().map((json) => SignedTransaction.restoreJson(json.id, json, host.network.id));
  const states = new Map(await host.ledger.states(txs.flatMap(({ tx }) => [...tx.inputs, ...tx.references])));
  const spends = await Spends.among(host, [...states.keys()]);
  for (const signed of txs) {
    const { tx } = signed;
    const verify = (): MaybePromise<ResolvedTransaction> => host.ledger.verifyAncestor(tx, states);
    await mapError(isForRound ? verify : () => verifyReceived(session, verify), (thrown) =>
      thrown instanceof FlowError ? inAncestor(thrown, tx) : thrown,
    );
    const evidence = await spends.add(signed);
    if (evidence && isForRound) throw spentTwice(session, tx, evidence);
    if (evidence)
      host.warn(
        'A back-chain spends a state that this node has seen spent by another.',
        spentTwice(session, tx, evidence),
      );
    for (const output of tx.outputs) states.set(output.ref, output);
  }
  // Never all outputs: what an observer's vault shows would then depend on which transaction came first.
  await host.ledger.recordAncestors(txs, 'ours');
}

/**
 * Fetches the wanted transactions with all their ancestors and attachments, newest first, then verifies and records
 * them oldest first. Only one batch is in memory at a time.
 */
export const resolveBackChain: Machine<Resolution, undefined> = protocol<Resolution>('resolveBackChain')((steps) =>
  steps
    .let(({ wanted }): { walk: Walk; answer?: Answer } => ({ walk: { ...wanted, batches: 0, fetched: 0 } }))
    .update('FIND_MISSING', async ({ self, walk }) => {
      const host = hostOf(self);
      const ids = [...(await unrecorded(host, walk.ids))];
      return { walk: { ...walk, ids, attachments: await missingAttachments(host, walk.attachments) } };
    })
    .loop(
      'FETCH',
      ({ walk }) => walk.ids.length + walk.attachments.length > 0,
      (loop) =>
        loop.branch(
          'next',
          ({ walk }) => walk.attachments.length > 0,
          (then) =>
            then.invoke(
              'FETCH_ATTACHMENTS',
              fetchAttachments,
              ({ session, walk }) => ({ session, hashes: walk.attachments }),
              {
                update: (_, { walk }) => ({ walk: { ...walk, attachments: [] } }),
              },
            ),
          (otherwise) =>
            otherwise
              .update('ASK_FOR_BATCH', ({ self, session, walk }) => {
                const limit = Math.min(Math.max(FIRST_BATCH, walk.fetched, walk.ids.length), MAX_BATCH);
                tell(hostOf(self), session, { type: 'fetch', ids: [...walk.ids], limit });
              })
              .invoke('RECEIVE_BATCH', nextAnswer, ({ session }) => ({ sessions: [session] }), {
                update: (answer) => ({ answer }),
              })
              .update('CHECK_BATCH', async ({ self, answer, walk }) => ({
                walk: await keepBatch(hostOf(self), answer as Answer, walk),
                answer: undefined,
              })),
          { hidden: true },
        ),
    )
    .loop(
      'VERIFY_AND_RECORD',
      ({ walk }) => walk.batches > 0,
      (loop) =>
        loop.update(
          'BATCH',
          async ({ self, session, wanted, isForRound, walk }) => {
            await recordBatch(hostOf(self), { session, wanted, isForRound }, walk.batches - 1);
            return { walk: { ...walk, batches: walk.batches - 1 } };
          },
          { hidden: true },
        ),
    ),
);

/** Verifies a transaction if this node holds all that it needs for that; otherwise the back-chain must come first. */
export function verifyIfResolved(
  host: FlowHost,
  session: Session,
  tx: Transaction,
): MaybePromise<ResolvedTransaction | undefined> {
  const refs = [...tx.inputs, ...tx.references];
  return andThen(host.ledger.states(refs), (states) => {
    if (states.size < refs.length) return undefined;
    const lacking = tx.attachments.length > 0 ? missingAttachments(host, tx.attachments) : [];
    return andThen(lacking, ({ length }) =>
      length > 0 ? undefined : verifyReceived(session, () => host.ledger.verify(tx, states)),
    );
  });
}
