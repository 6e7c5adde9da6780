import { assign, setup } from 'xstate';
import { z } from 'zod';
import { defined } from '../../../base/assert.js';
import { FlowError, PartitureError } from '../../../base/errors.js';
import { parseNow } from '../../../base/schema.js';
import { isValidSignature, signatureBytesSchema, type Statement } from '../../../ledger/keys/keys.js';
import type { Party } from '../../../ledger/keys/party.js';
import { FilteredTransaction } from '../../../ledger/transactions/filtered-transaction.js';
import { refusalSchema, refusalStatement } from '../../../ledger/transactions/refusal.js';
import { beginWait, listenTo, type Heard, type PeerFailed, type Waits } from '../../charts/listening.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../../charts/tasks.js';
import { hostOf, type FlowHost } from '../../host.js';
import { asMachine, type Machine } from '../../machine.js';
import type { Session } from '../../session.js';
import { tell } from '../messages.js';
import type { ProvenVerdict, RebuiltVerdicts, SecondSpend } from './verdicts.js';
import { VERDICTS_PROTOCOL, VERDICTS_TIMEOUT_MS, verdictsFact } from './verdicts.js';

const MOST_EVIDENCE = 10;

const shownSchema = z.union([refusalSchema, z.object({ tx: z.unknown(), signature: signatureBytesSchema })]);

type Evidence = RebuiltVerdicts['evidence'][number];

/** A verdict and, unless it is a refusal, what the member showed for it. */
type Shown = ProvenVerdict & { readonly proof?: Pick<Evidence, 'tx' | 'notarySignature'> };

/** Whether this node is or was a notary, and has ever lost data. */
export function hasLostVerdicts({ healing, network, services }: FlowHost): boolean {
  return healing.epoch !== undefined && network.isOrWasNotary(services.me);
}

function requireOwn(host: FlowHost, signature: string, statement: Statement, txId: string): void {
  if (isValidSignature({ key: host.services.me.key, signature }, statement)) return;
  const message = `The verdict that was shown for transaction ${txId} does not have this notary's signature.`;
  throw new FlowError(message, { code: 'SIGNATURE_INVALID' });
}

/** Nothing is taken on a member's word: a verdict counts only with this notary's own signature. */
function verifyShown(host: FlowHost, json: unknown): Shown {
  const shown = parseNow(shownSchema, json, { name: 'a verdict', code: 'PAYLOAD_INVALID' });
  const [{ signature }, networkId] = [shown, host.network.id];
  if ('reason' in shown) {
    requireOwn(host, signature, refusalStatement(networkId, shown), shown.txId);
    return { txId: shown.txId, isSigned: false, inputs: [] };
  }
  const tx = FilteredTransaction.parse(shown.tx, host.limits);
  requireOwn(host, signature, { purpose: 'notarisation', networkId, subject: tx.id }, tx.id);
  const proof = { tx: tx.toJSON(), notarySignature: signature };
  return { txId: tx.id, isSigned: true, inputs: tx.all('inputs'), proof };
}

function evidenceOf(spend: SecondSpend, page: readonly Shown[]): Evidence {
  const shown = page.find(({ txId, proof }) => proof && txId === spend.txId);
  return { ...spend, ...defined(shown?.proof, 'the proof of a second spend') };
}

function alarmOf({ ref, txId, consumedBy }: SecondSpend, { name: peer }: Party): PartitureError {
  const remedy = 'See the evidence with: partiture recover --status --json';
  const message = `${ref} is spent by ${consumedBy}, and also by ${txId}, which ${peer} holds. ${remedy}`;
  return new PartitureError('DOUBLE_SPEND', message, { peer });
}

interface Context extends RebuiltVerdicts, Waits {
  readonly peer: Party;
  readonly session?: Session;
  /** Verified, and not stored yet. */
  readonly page: readonly Shown[];
  readonly more: boolean;
}

type Page = Heard<'verdicts'> & { readonly page: readonly Shown[] };

function silence({ context: { peer } }: { readonly context: Context }): PartitureError {
  const message = `${peer.name} did not show the verdicts that it holds within ${VERDICTS_TIMEOUT_MS} ms. Check that it runs.`;
  return new PartitureError('PEER_SILENT', message, { peer: peer.name });
}

const tasks = defineTasks<Context>()({
  async recall({ peer }, host) {
    const earlier = await host.fact(verdictsFact(peer.key, host.healing.epoch));
    return earlier === undefined ? undefined : { ...(JSON.parse(earlier) as RebuiltVerdicts), more: false };
  },
  ASK_FOR_PAGE({ peer, session: opened }, host) {
    const session = opened ?? host.sessions.open(peer, VERDICTS_PROTOCOL);
    tell(host, session, { type: 'showVerdicts', maxBytes: host.limits.messageBytes });
    return { session };
  },
  async STORE_PAGE(context, host) {
    const { peer, page, more } = context;
    const found = await host.healing.restoreVerdicts(page);
    for (const spend of found) host.warn('This notary has signed two spends of one state.', alarmOf(spend, peer));
    const added = found.slice(0, MOST_EVIDENCE - context.evidence.length).map((spend) => evidenceOf(spend, page));
    const rebuilt: RebuiltVerdicts = {
      verdicts: context.verdicts + page.length,
      doubleSpends: context.doubleSpends + found.length,
      evidence: [...context.evidence, ...added],
    };
    if (!more) host.setFact(verdictsFact(peer.key, host.healing.epoch), JSON.stringify(rebuilt));
    return { ...rebuilt, page: [] };
  },
});

const chart = setup({
  types: { input: {} as { peer: Party }, context: {} as Context, events: {} as Page | PeerFailed | TaskEvent },
  actors: tasks.actors,
  actions: {
    ...tasks.actions,
    beginWait,
    keepPage: assign(({ event }) => (event.type === 'verdicts' ? { page: event.page, more: event.more } : {})),
    // The flow around this machine goes on to other members, and must not keep a session for each attempt.
    hangUp({ context, self }) {
      const { session, error } = context as Context & { readonly error?: PartitureError };
      if (session) hostOf(self).sessions.close(session, error);
    },
  },
  guards: { hasMore: ({ context }) => context.more },
  delays: { timeout: VERDICTS_TIMEOUT_MS },
}).createMachine({
  id: 'rebuildVerdicts',
  meta: {
    builtIn: true,
    version: 1,
    onStart: listenTo<Context>({
      sessions: ({ session }) => (session ? [session] : []),
      verify: (message, _session, _context, host) =>
        message.type === 'verdicts' ? { page: message.verdicts.map((each) => verifyShown(host, each)) } : undefined,
    }),
  },
  context: ({ input }) => ({ peer: input.peer, page: [], more: true, verdicts: 0, doubleSpends: 0, evidence: [] }),
  on: tasks.on,
  initial: 'recall',
  states: {
    recall: {
      meta: hidden,
      description: 'See whether it has shown them already',
      entry: 'recall',
      on: { done: [{ guard: 'hasMore', target: 'ASK_FOR_PAGE' }, 'done'], failed: fail('') },
    },
    ASK_FOR_PAGE: { entry: 'ASK_FOR_PAGE', on: { done: 'AWAIT_PAGE', failed: fail('ASK_FOR_PAGE') } },
    AWAIT_PAGE: {
      entry: 'beginWait',
      tags: 'listening',
      on: { verdicts: { target: 'STORE_PAGE', actions: 'keepPage' }, peerFailed: fail('AWAIT_PAGE') },
      after: { timeout: fail('AWAIT_PAGE', silence) },
    },
    STORE_PAGE: {
      entry: 'STORE_PAGE',
      on: { done: [{ guard: 'hasMore', target: 'ASK_FOR_PAGE' }, 'done'], failed: fail('STORE_PAGE') },
    },
    done: { ...endings.done, entry: 'hangUp' },
    failed: { ...endings.failed, entry: 'hangUp' },
  },
  output: ({ context: { verdicts, doubleSpends, evidence } }) => ({ verdicts, doubleSpends, evidence }),
});

/**
 * Has one member show this notary each signature and refusal of the notary's that it holds, and stores those verdicts.
 * It holds one page at a time, and fails if the member falls silent. It can be run again, and asks no member that has
 * answered in full since the notary's latest loss.
 */
export const rebuildVerdicts: Machine<{ peer: Party }, RebuiltVerdicts> = asMachine(chart);
