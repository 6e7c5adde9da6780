import { assign, setup } from 'xstate';
import { FlowError, type PartitureError } from '../../base/errors.js';
import { EncodedJson } from '../../base/json.js';
import type { Party } from '../../ledger/keys/party.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { sleep } from '../effects/waiting.js';
import { hostOf, type FlowHost } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import type { Protocol } from '../session.js';
import { grantFor, NOTHING, onRequests, SERVE, serving, sessionsOf, waitingOn } from './exchange.js';
import type { Exchange, ExchangeEvent, Waiting } from './exchange.js';
import { tell } from './messages.js';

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

type Event = (Heard<'notarised'> & { readonly tx: SignedTransaction }) | Heard<'refused' | 'early'> | ExchangeEvent;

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
      verify: (message, _, { tx }) =>
        message.type === 'notarised' ? { tx: tx.withNotarySignature(message.signature) } : undefined,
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
          actions: [
            'hangUp',
            assign(({ event: { message, code, details, session } }) => ({
              refusal: new FlowError(message.slice(0, MAX_REASON), { code, details, peer: session.peer.name }),
            })),
          ],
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
