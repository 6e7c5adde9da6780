import { checkStateRefs, invalidTransaction } from '../../ledger/components.js';
import { FlowError, toPartitureError, type PartitureError } from '../../ledger/errors.js';
import { FilteredTransaction } from '../../ledger/filtered-transaction.js';
import { EncodedJson } from '../../ledger/json.js';
import type { Party } from '../../ledger/party.js';
import { sha256 } from '../../ledger/platform.js';
import { SignedTransaction } from '../../ledger/signed-transaction.js';
import { sleep } from '../effects/waiting.js';
import { hostOf, type FlowHost, type NotaryRequest } from '../host.js';
import type { Protocol, Session } from '../session.js';
import { compileSteps, protocol, type Machine } from '../steps/compile.js';
import { awaitAnswers, grantFor, NOTHING, waitingOn, type Waiting } from './exchange.js';
import { expected, fromPeer, nextAnswer, tell, type Answer, type Message } from './messages.js';
import { resolveBackChain, verifyReceived } from './resolve.js';

export const NOTARY_PROTOCOL: Protocol = { name: 'partiture.notarise', version: 1 };

const MAX_PAUSE_MS = 300_000;
const CONFLICTS_NAMED = 100;

export function backoffMs(failures: number): number {
  return Math.min(1_000 * 2 ** failures, MAX_PAUSE_MS);
}

function validates(host: FlowHost, notary: Party): boolean {
  return host.network.memberByKey(notary.key)?.notary === 'validating';
}

function ask(host: FlowHost, signed: SignedTransaction): Waiting {
  const { tx } = signed;
  const session = host.sessions.open(tx.notary, NOTARY_PROTOCOL);
  if (validates(host, tx.notary)) {
    tell(host, session, { type: 'notarise', tx: signed.encoded });
    return waitingOn([session], grantFor(tx));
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
    return { refusal: new FlowError(message.message, { code, details, peer: session.peer.name }) };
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
            awaitAnswers(list, 'AWAIT_VERDICT', (answer, { self, tx, failures }) => ({
              ...outcomeOf(hostOf(self), tx, answer, failures),
              failures: failures + 1,
            })),
          )
          .invoke('PAUSE', sleep, ({ pauseMs = 0 }) => ({ ms: pauseMs }), {
            when: ({ pauseMs }) => pauseMs !== undefined,
          }),
      { hidden: true },
    )
    .output(({ tx, refusal }) => ({ tx, refusal })),
);

/** `whole` is present for a validating notary. */
function readRequest(host: FlowHost, answer: Answer): { request: NotaryRequest; whole?: SignedTransaction } {
  const json = expected(answer, 'notarise').tx;
  const { me } = host.services;
  const check = (notaries: readonly Party[]): void => {
    if (notaries.length !== 1 || notaries[0]?.key !== me.key) throw invalidTransaction(`its notary is not ${me.name}`);
  };
  if (validates(host, me)) {
    const whole = SignedTransaction.parse(json, host.network.id, host.limits);
    const { id: txId, inputs, references, timeWindow, notary } = whole.tx;
    check([notary]);
    whole.requireSignatures();
    return { request: { txId, inputs, references, timeWindow }, whole };
  }
  const filtered = FilteredTransaction.parse(json, host.limits);
  const [inputs, references] = [filtered.all('inputs'), filtered.all('references')];
  check(filtered.all('notary'));
  checkStateRefs(inputs, references, host.limits);
  return { request: { txId: filtered.id, inputs, references, timeWindow: filtered.all('timeWindow')[0] } };
}

async function decide(host: FlowHost, request: NotaryRequest): Promise<Message> {
  const verdict = await host.ledger.claim(request);
  const { txId } = request;
  if (verdict.outcome === 'conflict') {
    // The asker may have no right to the id of the other transaction; a party that holds it can match the hash.
    const spent = verdict.spent.slice(0, CONFLICTS_NAMED).map(({ ref, consumedBy }) => ({
      ref,
      as: request.inputs.includes(ref) ? 'input' : 'reference',
      consumedByHash: sha256(consumedBy),
    }));
    const more = verdict.spent.length > 1 ? ` and ${verdict.spent.length - 1} more` : '';
    const message = `The notary refuses transaction ${txId}: another has consumed ${spent[0]?.ref}${more}. Build it again from unconsumed states.`;
    return { type: 'refused', code: 'NOTARY_CONFLICT', message, details: { txId, spent } };
  }
  if (verdict.outcome === 'early') return { type: 'early' };
  if (verdict.outcome === 'late') {
    const message = `The notary refuses transaction ${txId}: its time window closed at ${request.timeWindow?.until}. Build it again with a later one.`;
    return { type: 'refused', code: 'TIME_WINDOW_CLOSED', message, details: { txId } };
  }
  const { signature } = host.keys.legal.sign({ purpose: 'notarisation', networkId: host.network.id, subject: txId });
  return { type: 'notarised', signature };
}

/** What a notary runs for each request. */
export const notaryService: Machine<{ session: Session }, undefined> = compileSteps(
  'notaryService',
  { variables: (input: { session: Session }) => input, flow: NOTARY_PROTOCOL },
  (steps) =>
    steps
      .let(() => ({
        request: undefined as unknown as NotaryRequest,
        whole: undefined as SignedTransaction | undefined,
      }))
      .try(
        'verdict',
        (body) =>
          body
            .invoke('RECEIVE_REQUEST', nextAnswer, ({ session }) => ({ sessions: [session] }), {
              update: (answer, { self }) => readRequest(hostOf(self), answer),
            })
            .branch(
              'VALIDATE',
              ({ whole }) => whole !== undefined,
              (then) =>
                then
                  .invoke('RESOLVE_BACK_CHAIN', resolveBackChain, ({ session, whole }) => ({
                    session,
                    wanted: grantFor((whole as SignedTransaction).tx),
                  }))
                  .update('VERIFY', async ({ self, session, whole }) => {
                    await verifyReceived(session, () => hostOf(self).ledger.verify((whole as SignedTransaction).tx));
                  }),
              undefined,
              { hidden: true },
            )
            .step('DECIDE', ({ self, request }) => decide(hostOf(self), request)),
        (handler) =>
          handler.step('REFUSE', ({ error }): Message => {
            if (!(error instanceof FlowError)) throw error;
            return { type: 'refused', code: error.code, message: error.message, details: error.details };
          }),
        { hidden: true },
      )
      .update('ANSWER', ({ self, session, verdict }) => tell(hostOf(self), session, verdict)),
);
