import { assign, setup } from 'xstate';
import { defined } from '../../base/assert.js';
import { checkStateRefs, invalidTransaction } from '../../ledger/transactions/components.js';
import { FlowError, type PartitureError } from '../../base/errors.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { placeInWindow } from '../../base/instant.js';
import { bytesAbove } from '../../base/json.js';
import { limitExceeded } from '../../base/limits.js';
import { merged } from '../../base/merged.js';
import type { Party } from '../../ledger/keys/party.js';
import { sha256 } from '../../base/platform.js';
import { reasonHash, refusalStatement } from '../../ledger/transactions/refusal.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type PeerFailed, type Waits } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../charts/tasks.js';
import { type FlowHost, type NotaryRequest } from '../host.js';
import type { Session } from '../session.js';
import { asMachine, type Machine } from '../machine.js';
import { grantFor } from './exchange.js';
import { expected, tell, type Answer, type Message } from './messages.js';
import { NOTARY_PROTOCOL, validates } from './notarise.js';
import { resolveBackChain, verifyReceived } from './resolve.js';
import { checkVersionsAreCurrent } from '../../ledger/transactions/versions.js';

// Each participant may ask about one transaction, and acts on the answer. So `refused` is said only of an id that will
// never be signed. A fault of the request, which another asker need not repeat, ends the session with no verdict.

const CONFLICTS_NAMED = 100;

interface Case {
  readonly request: NotaryRequest;
  /** Present if the asker sent it. */
  readonly whole?: SignedTransaction;
  /** What is wrong with the transaction itself, whoever asks. */
  readonly fault?: PartitureError;
  /** Whether it has to be validated before it is decided. */
  readonly unproven: boolean;
}

/** The asker's network map may be older or newer than ours, so either form can come. */
function parseRequest(host: FlowHost, json: unknown): Pick<Case, 'request' | 'whole'> & { notary?: Party } {
  if (Object.hasOwn(Object(json) as object, 'groups')) {
    const filtered = FilteredTransaction.parse(json, host.limits);
    const [inputs, references] = [filtered.all('inputs'), filtered.all('references')];
    const request = { txId: filtered.id, inputs, references, timeWindow: filtered.all('timeWindow')[0] };
    return { request, notary: filtered.all('notary')[0] };
  }
  // A refusal needs the id, so these two limits are applied once that is known. The message's own limit bounds the work.
  const lifted = { ...host.limits, transactionBytes: Infinity, inputsAndReferences: Infinity };
  const whole = SignedTransaction.parse(json, host.network.id, lifted);
  const { id: txId, inputs, references, timeWindow, notary } = whole.tx;
  return { request: { txId, inputs, references, timeWindow }, whole, notary };
}

function excessOf({ limits }: FlowHost, { request, whole }: Pick<Case, 'request' | 'whole'>): FlowError | undefined {
  const bytes = whole && bytesAbove(whole.tx.encoded.text, limits.transactionBytes);
  if (bytes) return limitExceeded('transactionBytes', limits.transactionBytes, `The transaction has ${bytes} bytes`);
  try {
    checkStateRefs(request.inputs, request.references, limits);
    return undefined;
  } catch (thrown) {
    return thrown as FlowError;
  }
}

function readCase(host: FlowHost, answer: Answer): Case {
  const { me } = host.services;
  const { notary, ...asked } = parseRequest(host, expected(answer, 'notarise').tx);
  if (notary?.key !== me.key) throw invalidTransaction(`its notary is not ${me.name}`);
  const fault = excessOf(host, asked);
  return merged(asked, { fault, unproven: !fault && validates(host, me) });
}

/** Not even a stored verdict is given: a member that has shown what it holds must get nothing more until all have. */
function requireAllVerdicts({ healing, services }: FlowHost): void {
  if (!healing.isRecovering) return;
  const message = `${services.me.name} has lost data, and gives no verdict until the members have shown it those that they hold.`;
  throw new FlowError(message, { code: 'NOTARY_RECOVERING' });
}

/** A verdict that is stored stands, whatever has become of this node's contracts or its kind since. */
async function recall(host: FlowHost, { request, whole }: Case): Promise<Partial<Case>> {
  requireAllVerdicts(host);
  const earlier = await host.ledger.verdictOn(request.txId);
  // A refusal is worked out again where that is possible, so that each asker reads its reason.
  if (earlier === 'signed' || (earlier && !whole)) return { unproven: false };
  if (!whole) {
    const message = `${host.services.me.name} is a validating notary, and needs the whole transaction. Update the network map of the node that asks.`;
    throw new FlowError(message, { code: 'NOTARY_VALIDATES' });
  }
  whole.requireSignatures();
  return {};
}

function signatureOn(host: FlowHost, txId: string): Message {
  const { signature } = host.keys.legal.sign({ purpose: 'notarisation', networkId: host.network.id, subject: txId });
  return { type: 'notarised', signature };
}

async function decide(host: FlowHost, { request, fault }: Case): Promise<Message> {
  requireAllVerdicts(host);
  const { txId, timeWindow } = request;
  const refused = (code: string, why: string, details?: object): Message => {
    const message = `The notary refuses transaction ${txId}: ${why}`;
    const reason = { code, details: { ...details, txId } };
    const { signature } = host.keys.legal.sign(refusalStatement(host.network.id, { txId, reason: reasonHash(reason) }));
    return { type: 'refused', message, signature, ...reason };
  };
  if (fault) {
    if ((await host.ledger.refuse(txId)) === 'signed') return signatureOn(host, txId);
    return refused(fault.code, fault.message, fault.details as object);
  }
  const verdict = await host.ledger.claim(request);
  if (verdict.outcome === 'conflict') {
    // The asker may have no right to the id of the other transaction; a party that holds it can match the hash.
    const spent = verdict.spent.slice(0, CONFLICTS_NAMED).map(({ ref, consumedBy }) => ({
      ref,
      as: request.inputs.includes(ref) ? 'input' : 'reference',
      consumedByHash: sha256(consumedBy),
    }));
    const more = verdict.spent.length > 1 ? ` and ${verdict.spent.length - 1} more` : '';
    const why = `another has consumed ${spent[0]?.ref}${more}. Build it again from unconsumed states.`;
    return refused('NOTARY_CONFLICT', why, { spent });
  }
  if (verdict.outcome === 'early') return { type: 'early' };
  if (verdict.outcome === 'signed') return signatureOn(host, txId);
  return placeInWindow(timeWindow, host.nowMs()) === 'late'
    ? refused('TIME_WINDOW_CLOSED', `its time window closed at ${timeWindow?.until}. Build it again with a later one.`)
    : refused('NOTARY_REFUSED', 'it has refused it before, and that stands. Build it again.');
}

/** Of what resolving can throw, only an ancestor that this node itself found invalid is a fact about the transaction. */
function isInvalidAncestor({ details }: PartitureError): boolean {
  return Object.hasOwn(Object(details) as object, 'ancestor');
}

async function verify(host: FlowHost, session: Session, whole: SignedTransaction): Promise<Partial<Case>> {
  try {
    await verifyReceived(session, () => host.ledger.verify(whole.tx));
    checkVersionsAreCurrent(whole.tx, host);
    return {};
  } catch (fault) {
    if (fault instanceof FlowError) return { fault };
    throw fault;
  }
}

interface Context extends Partial<Case>, Waits {
  readonly session: Session;
}

function caseOf({ request, whole, fault, unproven = false }: Context): Case {
  return { request: defined(request, 'the request that came'), whole, fault, unproven };
}

function wholeOf({ whole }: Context): SignedTransaction {
  return defined(whole, 'the transaction to validate');
}

const tasks = defineTasks<Context>()({
  RECALL: (context, host) => recall(host, caseOf(context)),
  // The asker's own error can have the same details, to pass for this node's finding.
  judge({ session, fault }, host) {
    if (host.sessions.failure(session)) throw defined(fault, 'the fault to judge');
  },
  VERIFY: (context, host) => verify(host, context.session, wholeOf(context)),
  DECIDE: async (context, host) => tell(host, context.session, await decide(host, caseOf(context))),
});

const chart = setup({
  types: {
    input: {} as Context,
    context: {} as Context,
    events: {} as { type: 'notarise'; asked: Case } | PeerFailed | TaskEvent,
  },
  actors: { ...tasks.actors, RESOLVE_BACK_CHAIN: resolveBackChain },
  actions: {
    ...tasks.actions,
    beginWait,
    keepCase: assign(({ event }) => (event.type === 'notarise' ? event.asked : {})),
  },
  guards: {
    isUnproven: ({ context, event }) => (event.type === 'notarise' ? event.asked : context).unproven === true,
    isInvalidAncestor: ({ event }) => isInvalidAncestor((event as PeerFailed).error),
  },
}).createMachine({
  id: 'notaryService',
  meta: {
    builtIn: true,
    version: 2,
    flow: NOTARY_PROTOCOL,
    onStart: listenTo<Context>({
      sessions: ({ session }) => [session],
      verify: (message, session, _, host) => ({ asked: readCase(host, { session, message }) }),
    }),
  },
  context: ({ input }) => ({ session: input.session }),
  on: tasks.on,
  initial: 'RECEIVE_REQUEST',
  states: {
    RECEIVE_REQUEST: {
      entry: 'beginWait',
      tags: 'listening',
      on: {
        notarise: [
          { guard: 'isUnproven', target: 'validating', actions: 'keepCase' },
          { target: 'DECIDE', actions: 'keepCase' },
        ],
        peerFailed: fail('RECEIVE_REQUEST'),
      },
    },
    validating: {
      meta: { ...hidden, optional: true },
      initial: 'RECALL',
      states: {
        RECALL: {
          meta: hidden,
          description: 'Look for an earlier verdict',
          entry: 'RECALL',
          on: { done: [{ guard: 'isUnproven', target: 'RESOLVE_BACK_CHAIN' }, '#DECIDE'], failed: fail('') },
        },
        RESOLVE_BACK_CHAIN: {
          invoke: {
            id: 'RESOLVE_BACK_CHAIN',
            src: 'RESOLVE_BACK_CHAIN',
            input: ({ context }) => ({ session: context.session, wanted: grantFor(wholeOf(context).tx) }),
            onDone: 'VERIFY',
            onError: [
              {
                guard: 'isInvalidAncestor',
                target: 'judging',
                actions: assign(({ event }) => ({ fault: event.error as PartitureError })),
              },
              fail('RESOLVE_BACK_CHAIN'),
            ],
          },
        },
        judging: { meta: hidden, entry: 'judge', on: { done: '#DECIDE', failed: fail('') } },
        VERIFY: { entry: 'VERIFY', on: { done: '#DECIDE', failed: fail('VERIFY') } },
      },
    },
    DECIDE: { id: 'DECIDE', entry: 'DECIDE', on: { done: 'done', failed: fail('DECIDE') } },
    ...endings,
  },
});

/** What a notary runs for each request. */
export const notaryService: Machine<{ session: Session }, undefined> = asMachine(chart);
