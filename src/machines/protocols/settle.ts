import { FlowError, toPartitureError } from '../../base/errors.js';
import type { Party } from '../../ledger/keys/party.js';
import { sleep } from '../effects/waiting.js';
import { holdingOnError } from '../hold.js';
import { hostOf, type InFlight } from '../host.js';
import type { Services } from '../services.js';
import type { Protocol, Session } from '../session.js';
import { compileSteps, type Machine } from '../steps/compile.js';
import { awaitAnswers, grantFor, waitingOn, type Waiting } from './exchange.js';
import { expected, tell } from './messages.js';
import { backoffMs, notarise } from './notarise.js';
import type { Offer } from './proposal.js';
import { receiveFinality } from './receive-finality.js';

export const SETTLE_PROTOCOL: Protocol = { name: 'partiture.settle', version: 1 };

const NEVER_ACCEPTED = 'NEVER_ACCEPTED';

/**
 * What a node runs for a transaction that a flow left in flight: it has it notarised, records it, and delivers it to
 * each participant that may lack it, again and again until that one has it.
 */
export const settle: Machine<InFlight, undefined> = compileSteps(
  'settle',
  { variables: (input: InFlight) => input, flow: SETTLE_PROTOCOL },
  (steps) =>
    steps
      .let((): { waiting: Waiting; rounds: number } => ({ waiting: [], rounds: 0 }))
      .invoke('NOTARISE', notarise, ({ tx }) => ({ tx }), {
        when: ({ tx }) => tx.tx.needsNotary,
        update({ tx, refusal }) {
          if (refusal) throw refusal;
          return { tx };
        },
      })
      .update('RECORD', ({ self, tx, visibility }) => holdingOnError(() => hostOf(self).ledger.record(tx, visibility)))
      .loop(
        'DELIVER',
        ({ recipients }) => recipients.length > 0,
        (loop) =>
          loop
            .invoke('PAUSE', sleep, ({ rounds }) => ({ ms: backoffMs(rounds) }), { when: ({ rounds }) => rounds > 0 })
            .update('SEND', ({ self, tx, receipts, recipients, rounds }) => {
              const host = hostOf(self);
              const sessions = recipients.map((party) => host.sessions.open(party, SETTLE_PROTOCOL));
              const offer = { tx: tx.encoded, sign: [], identities: [], final: true, receipts: [...receipts] };
              for (const session of sessions) tell(host, session, { type: 'propose', role: 'participant', ...offer });
              return { waiting: waitingOn(sessions, grantFor(tx.tx)), rounds: rounds + 1 };
            })
            .use((list) =>
              awaitAnswers(list, 'AWAIT_RECORDED', (answer, { self, recipients }) => {
                const host = hostOf(self);
                const rest = recipients.filter(({ key }: Party) => key !== answer.session.peer.key);
                try {
                  expected(answer, 'recorded');
                  host.sessions.close(answer.session);
                  return { recipients: rest };
                } catch (thrown) {
                  const error = toPartitureError(thrown);
                  host.sessions.close(answer.session, error);
                  host.warn('A participant did not take a final transaction.', error);
                  return error.code === NEVER_ACCEPTED ? { recipients: rest } : {};
                }
              }),
            ),
      ),
);

/** No responder of the app has a say here, so the transaction must carry this node's own word that one accepted it. */
async function requireOwnAcceptance({
  signed,
  final,
  receipts,
  services,
}: Offer & { services: Services }): Promise<void> {
  if (final && (receipts.length > 0 || (await services.ours(signed.signatures)).length > 0)) return;
  const message = `Transaction ${signed.id} is not a final one that this node has signed or accepted.`;
  throw new FlowError(message, { code: NEVER_ACCEPTED });
}

/** The other side of `settle`. */
export const receiveSettlement: Machine<{ session: Session }, undefined> = compileSteps(
  'receiveSettlement',
  {
    variables: (input: { session: Session }) => input,
    flow: { ...SETTLE_PROTOCOL, hooks: { screen: requireOwnAcceptance } },
  },
  (steps) =>
    steps
      .invoke('RECEIVE_FINALITY', receiveFinality, ({ session }) => ({ session, record: 'ours' as const }))
      .output(() => undefined),
);
