import { assign, setup } from 'xstate';
import { FlowError, type PartitureError } from '../../base/errors.js';
import { EncodedJson, type Json } from '../../base/json.js';
import { isValidSignature, type PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { reasonHash, refusalStatement, type Refusal } from '../../ledger/transactions/refusal.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { sleep } from '../effects/waiting.js';
import { hostOf, type FlowHost } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import type { Protocol } from '../session.js';
import { grantFor, NOTHING, onRequests, SERVE, serving, sessionsOf, waitingOn } from './exchange.js';
import type { Exchange, ExchangeEvent, Waiting } from './exchange.js';
import { tell, type Message, type MessageOf } from './messages.js';

export const NOTARY_PROTOCOL: Protocol = { name: 'partiture.notarise', version: 1 };

const MAX_PAUSE_MS = 300_000;
const MAX_REASON = 4_000;

export function backoffMs(failures: number): number {
  return Math.min(1_000 * 2 ** failures, MAX_PAUSE_MS);
}

export function validates(host: FlowHost, notary: Party): boolean {
  return host.network.memberByKey(notary.key)?.notary === 'validating';
}

function ask(host: FlowHost, signed: SignedTransaction): Waiting {
  const { tx } = signed;
  const session = host.sessions.open(tx.notary, NOTARY_PROTOCOL);
  if (validates(host, tx.notary)) {
    tell(host, session, { type: 'notarise', tx: signed.encoded });
    return waitingOn([session], { ...grantFor(tx), toNotary: true });
  }
  const filtered = FilteredTransaction.of(tx, { inputs: true, references: true, timeWindow: true, notary: true });
  tell(host, session, { type: 'notarise', tx: new EncodedJson(JSON.stringify(filtered)) });
  return waitingOn([session], NOTHING);
}

/** What the names of the facts start with that hold a notary's signed refusals. The transaction's id follows. */
export function refusalFacts(notary: PublicKey): string {
  return `refusal:${notary}:`;
}

/** Throws if the message has a signature that is not the notary's. A notary of the first release signs no refusal. */
export function verifyRefusal(
  { id, tx, networkId }: SignedTransaction,
  said: MessageOf<'refused'>,
): Refusal | undefined {
  const { signature } = said;
  if (signature === undefined) return undefined;
  const refusal = { txId: id, reason: reasonHash(said), signature };
  if (isValidSignature({ key: tx.notary.key, signature }, refusalStatement(networkId, refusal))) return refusal;
  const message = `The signature of the notary is not valid for its refusal of transaction ${id} on network ${networkId}.`;
  throw new FlowError(message, { code: 'SIGNATURE_INVALID' });
}

function verifyVerdict(message: Message, tx: SignedTransaction): object | undefined {
  if (message.type === 'notarised') return { tx: tx.withNotarySignature(message.signature) };
  return message.type === 'refused' ? { evidence: verifyRefusal(tx, message) } : undefined;
}

function refusalError({ message, code, details, signature, session }: Heard<'refused'>): FlowError {
  // Only a signature that was verified may stand under this name, whatever the notary put there.
  const entries = Object.entries({ ...(details as object), refusalSignature: signature });
  const kept = Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as Json;
  return new FlowError(message.slice(0, MAX_REASON), { code, details: kept, peer: session.peer.name });
}

/** The notary's last word on a transaction: its signature, or why it will never give one. */
export interface Notarisation {
  readonly tx: SignedTransaction;
  readonly refusal?: PartitureError;
}

function lacksSignature({ tx, notarySignature }: SignedTransaction): boolean {
  return tx.needsNotary && notarySignature === undefined;
}

export function isRefused({ event }: { readonly event: object }): boolean {
  return (event as { output: Notarisation }).output.refusal !== undefined;
}

export function refusalOf({ event }: { readonly event: { readonly output: Notarisation } }): unknown {
  return event.output.refusal;
}

interface Context extends Notarisation, Exchange {
  /** How often the notary has given no verdict. */
  readonly failures: number;
  readonly pauseMs?: number;
}

type Refused = Heard<'refused'> & { readonly evidence?: Refusal };

type Event = (Heard<'notarised'> & { readonly tx: SignedTransaction }) | Refused | Heard<'early'> | ExchangeEvent;

const tasks = defineTasks<Context>()({
  ASK_NOTARY: ({ tx }, host) => (lacksSignature(tx) ? { waiting: ask(host, tx) } : undefined),
  SERVE,
});

// Only a signature or a refusal is an outcome. After anything else the notary may yet sign, so it is asked again.
const chart = setup({
  types: { input: {} as { tx: SignedTransaction }, context: {} as Context, events: {} as Event },
  actors: { ...tasks.actors, PAUSE: sleep },
  actions: {
    ...tasks.actions,
    beginWait,
    hangUp({ event, self }) {
      const { session, error } = event as Partial<PeerFailed> & Pick<PeerFailed, 'session'>;
      hostOf(self).sessions.close(session, error);
      if (error) hostOf(self).warn('The notary gave no verdict, and will be asked again.', error);
    },
    // It outlasts the flow, since a notary that loses its database must be shown what it refused.
    keepEvidence({ event, self }) {
      const { evidence, session } = event as Refused;
      if (evidence) hostOf(self).setFact(refusalFacts(session.peer.key) + evidence.txId, JSON.stringify(evidence));
    },
    pauseUntilWindowOpens: assign(({ context, self }) => {
      const untilOpenMs = Date.parse(context.tx.tx.timeWindow?.from ?? '') - hostOf(self).nowMs();
      return { pauseMs: untilOpenMs > 0 ? untilOpenMs : 1_000 };
    }),
    backOff: assign(({ context: { failures } }) => ({ pauseMs: backoffMs(failures), failures: failures + 1 })),
  },
  guards: { lacksSignature: ({ context }) => lacksSignature(context.tx) },
}).createMachine({
  id: 'notarise',
  meta: {
    builtIn: true,
    version: 2,
    onStart: listenTo<Context>({
      sessions: sessionsOf,
      verify: (message, _, { tx }) => verifyVerdict(message, tx),
    }),
  },
  context: ({ input }) => ({ tx: input.tx, waiting: [], failures: 0 }),
  on: tasks.on,
  initial: 'ASK_NOTARY',
  states: {
    ASK_NOTARY: {
      entry: 'ASK_NOTARY',
      on: { done: [{ guard: 'lacksSignature', target: 'AWAIT_VERDICT' }, 'done'], failed: fail('ASK_NOTARY') },
    },
    AWAIT_VERDICT: {
      entry: 'beginWait',
      on: {
        ...onRequests,
        notarised: { target: 'done', actions: ['hangUp', assign(({ event }) => ({ tx: event.tx }))] },
        refused: {
          target: 'done',
          actions: ['hangUp', 'keepEvidence', assign(({ event }) => ({ refusal: refusalError(event) }))],
        },
        early: { target: 'PAUSE', actions: ['hangUp', 'pauseUntilWindowOpens'] },
        peerFailed: { target: 'PAUSE', actions: ['hangUp', 'backOff'] },
      },
      initial: 'listening',
      states: { listening: { meta: hidden, tags: 'listening' }, serving: serving('AWAIT_VERDICT', 'listening') },
    },
    PAUSE: {
      invoke: {
        id: 'PAUSE',
        src: 'PAUSE',
        input: ({ context }) => ({ ms: context.pauseMs ?? 0 }),
        onDone: 'ASK_NOTARY',
      },
    },
    ...endings,
  },
  output: ({ context: { tx, refusal } }): Notarisation => ({ tx, refusal }),
});

/** Asks the notary until it signs or refuses. A transaction that needs no signature of it, or has one, is given back. */
export const notarise: Machine<{ tx: SignedTransaction }, Notarisation> = asMachine(chart);
