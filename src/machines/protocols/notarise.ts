import { FlowError, toPartitureError, type PartitureError } from '../../base/errors.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { EncodedJson } from '../../base/json.js';
import { merged } from '../../base/merged.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { sleep } from '../effects/waiting.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Protocol } from '../session.js';
import { protocol, type Machine } from '../steps/compile.js';
import { awaitAnswers, grantFor, NOTHING, waitingOn, type Waiting } from './exchange.js';
import { expected, fromPeer, tell, type Answer } from './messages.js';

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

type Attempt = Partial<Notarisation> & { pauseMs?: number };

/** Only a signature or a refusal is an outcome. After anything else the notary may yet sign, so it is asked again. */
function outcomeOf(host: FlowHost, tx: SignedTransaction, answer: Answer, failures: number): Attempt {
  const { session } = answer;
  try {
    const message = expected(answer, 'notarised', 'refused', 'early');
    host.sessions.close(session);
    if (message.type === 'notarised') return { tx: fromPeer(session, () => tx.withNotarySignature(message.signature)) };
    if (message.type === 'early') {
      const untilOpen = Date.parse(tx.tx.timeWindow?.from ?? '') - host.nowMs();
      return { pauseMs: untilOpen > 0 ? untilOpen : 1_000 };
    }
    const { code, details } = message;
    return { refusal: new FlowError(message.message.slice(0, MAX_REASON), { code, details, peer: session.peer.name }) };
  } catch (thrown) {
    host.sessions.close(session, toPartitureError(thrown));
    host.warn('The notary gave no verdict, and will be asked again.', toPartitureError(thrown));
    return { pauseMs: backoffMs(failures) };
  }
}

/** Asks the notary until it signs or refuses. */
export const notarise: Machine<{ tx: SignedTransaction }, Notarisation> = protocol<{ tx: SignedTransaction }>(
  'notarise',
)((steps) =>
  steps
    .let((): Omit<Attempt, 'tx'> & { waiting: Waiting; failures: number } => ({ waiting: [], failures: 0 }))
    .loop(
      'ATTEMPTS',
      ({ tx, refusal }) => tx.notarySignature === undefined && !refusal,
      (loop) =>
        loop
          .update('ASK_NOTARY', ({ self, tx }) => ({ waiting: ask(hostOf(self), tx), pauseMs: undefined }))
          .use((list) =>
            awaitAnswers(list, 'AWAIT_VERDICT', (answer, { self, tx, failures }) =>
              merged(outcomeOf(hostOf(self), tx, answer, failures), { failures: failures + 1 }),
            ),
          )
          .invoke('PAUSE', sleep, ({ pauseMs = 0 }) => ({ ms: pauseMs }), {
            when: ({ pauseMs }) => pauseMs !== undefined,
          }),
      { hidden: true },
    )
    .output(({ tx, refusal }) => ({ tx, refusal })),
);
