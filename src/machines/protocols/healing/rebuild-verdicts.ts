import { assign, setup } from 'xstate';
import { z } from 'zod';
import { defined } from '../../../base/assert.js';
import { FlowError, PartitureError } from '../../../base/errors.js';
import type { Json } from '../../../base/json.js';
import { parseNow } from '../../../base/schema.js';
import { isValidSignature, signatureBytesSchema, type Statement } from '../../../ledger/keys/keys.js';
import type { Party } from '../../../ledger/keys/party.js';
import { FilteredTransaction } from '../../../ledger/transactions/filtered-transaction.js';
import { refusalSchema, refusalStatement } from '../../../ledger/transactions/refusal.js';
import { beginWait, listenTo, type Heard, type PeerFailed, type Waits } from '../../charts/listening.js';
import { defineTasks, endings, fail, type TaskEvent } from '../../charts/tasks.js';
import { hostOf, type FlowHost } from '../../host.js';
import { asMachine, type Machine } from '../../machine.js';
import type { Session } from '../../session.js';
import { tell } from '../messages.js';
import { VERDICTS_PROTOCOL, VERDICTS_TIMEOUT_MS, type DoubleSpend, type ProvenVerdict } from './verdicts.js';

const shownSchema = z.union([refusalSchema, z.object({ tx: z.custom<Json>(), signature: signatureBytesSchema })]);

/** A verdict with what the member showed for it. */
type Shown = ProvenVerdict & { readonly proof: Json };

/** Nothing is taken on a member's word: a verdict counts only with this notary's own signature. */
function verifyShown(host: FlowHost, json: unknown): Shown {
  const proof = parseNow(shownSchema, json, { name: 'a verdict', code: 'PAYLOAD_INVALID' });
  const networkId = host.network.id;
  const proven = (verdict: ProvenVerdict, statement: Statement): Shown => {
    if (isValidSignature({ key: host.services.me.key, signature: proof.signature }, statement))
      return { ...verdict, proof };
    const message = `The verdict that was shown for transaction ${verdict.txId} does not have this notary's signature.`;
    throw new FlowError(message, { code: 'SIGNATURE_INVALID' });
  };
  if ('reason' in proof)
    return proven({ txId: proof.txId, isSigned: false, inputs: [] }, refusalStatement(networkId, proof));
  const tx = FilteredTransaction.parse(proof.tx, host.limits);
  const statement = { purpose: 'notarisation', networkId, subject: tx.id } as const;
  return proven({ txId: tx.id, isSigned: true, inputs: tx.all('inputs') }, statement);
}

function raiseAlarm(host: FlowHost, peer: Party, { ref, txId, consumedBy }: DoubleSpend, proof: Json): void {
  const message = `This notary has signed two spends of ${ref}: ${consumedBy}, and ${txId}, which ${peer.name} holds.`;
  host.warn(message, new PartitureError('DOUBLE_SPEND', message, { peer: peer.name, details: { ref, proof } }));
}

/** What one member has shown. */
export interface RebuiltVerdicts {
  /** Signatures and refusals, whether or not the notary had them already. */
  readonly verdicts: number;
  /** The inputs among them that another signed transaction has spent too. Each has raised an alarm. */
  readonly doubleSpends: number;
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
  return new PartitureError('RECEIVE_TIMEOUT', message, { peer: peer.name });
}

const tasks = defineTasks<Context>()({
  ASK_FOR_PAGE({ peer, session: opened }, host) {
    const session = opened ?? host.sessions.open(peer, VERDICTS_PROTOCOL);
    tell(host, session, { type: 'showVerdicts', maxBytes: host.limits.messageBytes });
    return { session };
  },
  async STORE_PAGE({ peer, page, verdicts, doubleSpends }, host) {
    const found = await host.healing.restoreVerdicts(page);
    for (const each of found) {
      const { proof } = defined(
        page.find(({ txId, isSigned }) => isSigned && txId === each.txId),
        'the second spend',
      );
      raiseAlarm(host, peer, each, proof);
    }
    return { page: [], verdicts: verdicts + page.length, doubleSpends: doubleSpends + found.length };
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
    onStart: listenTo<Context>({
      sessions: ({ session }) => (session ? [session] : []),
      verify: (message, _session, _context, host) =>
        message.type === 'verdicts' ? { page: message.verdicts.map((each) => verifyShown(host, each)) } : undefined,
    }),
  },
  context: ({ input }) => ({ peer: input.peer, page: [], more: true, verdicts: 0, doubleSpends: 0 }),
  on: tasks.on,
  initial: 'ASK_FOR_PAGE',
  states: {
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
  output: ({ context: { verdicts, doubleSpends } }): RebuiltVerdicts => ({ verdicts, doubleSpends }),
});

/**
 * Has one member show this notary each signature and refusal of the notary's that it holds, and stores those verdicts.
 * It holds one page at a time, fails if the member falls silent, and can be run again.
 */
export const rebuildVerdicts: Machine<{ peer: Party }, RebuiltVerdicts> = asMachine(chart);
