import { FlowError, PartitureError } from '../../../base/errors.js';
import type { Party } from '../../../ledger/keys/party.js';
import { hostOf, type FlowHost } from '../../host.js';
import type { Machine } from '../../machine.js';
import type { Protocol, Session } from '../../session.js';
import { compileSteps, protocol } from '../../steps/compile.js';
import { tell } from '../messages.js';
import { lostTooFact, reportFact, toldFact } from './facts.js';
import { wholeRange } from './fingerprints.js';
import { giveShares } from './give-shares.js';
import { inferShares } from './infer-shares.js';
import { hasLostVerdicts, rebuildVerdicts } from './rebuild-verdicts.js';
import { reportOf, type Reconciliation, type Tally } from './report.js';
import { takeShares } from './take-shares.js';
import { sleep } from '../../effects/waiting.js';
import { backoffMs } from '../notarise.js';

export const RECONCILE_PROTOCOL: Protocol = { name: 'partiture.reconcile', version: 1 };

/** A round waits about half a minute for transactions in flight. After that it fails, and the other peers get their turn. */
const MOST_PAUSES = 4;

interface Side {
  readonly session: Session;
  /** Whether this side opened the session. */
  readonly opens: boolean;
  readonly acceptsUnproven: boolean;
}

/** Whether this node has lost data, and has completed no round with a peer since. */
async function hasForgotten(host: FlowHost, { peer }: Session): Promise<boolean> {
  const { epoch } = host.healing;
  return epoch !== undefined && (await host.fact(toldFact(peer.key))) !== epoch;
}

async function handOver(host: FlowHost, session: Session): Promise<void> {
  const [forgot, { key }] = [await hasForgotten(host, session), session.peer];
  tell(host, session, { type: 'yourTurn', shared: await wholeRange(await host.healing.read(), key), forgot });
}

async function heedLoss(host: FlowHost, session: Session): Promise<void> {
  const { key, name: peer } = session.peer;
  await host.healing.endForgottenSessions(session);
  if (!(await hasForgotten(host, session))) return;
  host.setFact(lostTooFact(key), host.healing.epoch);
  const message = `${peer} has lost data too, so transactions that only the two held may be gone. Restore a backup on either side, if there is one.`;
  host.warn(
    'A peer cannot give back all that this node has lost.',
    new PartitureError('BOTH_LOST_DATA', message, { peer }),
  );
}

async function stillInFlight(
  host: FlowHost,
  { peer }: Session,
  before: readonly string[],
  pauses: number,
): Promise<{ inFlight: string[]; pauses: number }> {
  const inFlight = (await host.healing.inFlightWith(peer)).filter((id) => before.includes(id));
  if (inFlight.length === 0 || pauses < MOST_PAUSES) return { inFlight, pauses: pauses + 1 };
  const message = `${host.services.me.name} still waits for the notary's verdict on transaction ${inFlight[0]}, which concerns ${peer.name}. Check that the notary is up.`;
  throw new FlowError(message, { code: 'TRANSACTION_IN_FLIGHT' });
}

function alarmOf({ peer, differing, differences, doubleSpends }: Reconciliation): PartitureError {
  const remedy = 'See them with: partiture reconcile';
  return differences.some(({ reason }) => reason === 'double-spend') || doubleSpends.length > 0
    ? new PartitureError('DOUBLE_SPEND', `This node and ${peer} hold two spends of one state. ${remedy}`, { peer })
    : new PartitureError('LEDGERS_DIFFER', `${differing} transactions differ with ${peer}. ${remedy}`, { peer });
}

function conclude(host: FlowHost, { peer }: Session, taken: Tally, given: Tally): Reconciliation {
  const report = reportOf(peer.name, host.services.now(), taken, given);
  host.setFact(reportFact(peer.key), JSON.stringify(report));
  if (host.healing.epoch !== undefined) host.setFact(toldFact(peer.key), host.healing.epoch);
  if (report.received > 0) host.healing.retrySearches();
  if (report.outcome === 'differs')
    host.warn('Reconciliation has left a difference that it cannot mend.', alarmOf(report));
  return report;
}

/**
 * One side of a round. The opener hands the turn over, the other side gives what the opener lacks and hands it back, and
 * the opener does the same. So two that agree exchange three small messages.
 */
export const round: Machine<Side, Reconciliation> = protocol<Side>('round')((steps) =>
  steps
    .let(() => ({ isInferring: true, inFlight: [] as string[], pauses: 0 }))
    .loop(
      'INFER_SHARES',
      ({ isInferring }) => isInferring,
      (loop) =>
        loop.update('PAGE', async ({ self }) => ({ isInferring: await inferShares(hostOf(self)) }), { hidden: true }),
      { description: 'Take stock of older records' },
    )
    .update('BEGIN', ({ self, session }) => handOver(hostOf(self), session), {
      when: ({ opens }) => opens,
      hidden: true,
    })
    .invoke('FIRST_TURN', takeShares, ({ session, acceptsUnproven }) => ({ session, acceptsUnproven }), {
      description: "Take the peer's turn",
    })
    .update('END_FORGOTTEN_SESSIONS', ({ self, session }) => heedLoss(hostOf(self), session), {
      when: ({ FIRST_TURN }) => FIRST_TURN.forgot === true,
    })
    // A payment that is in flight is in neither vault. A node that recovered without it could be made to pay again.
    .update(
      'FIND_IN_FLIGHT',
      async ({ self, session }) => ({ inFlight: await hostOf(self).healing.inFlightWith(session.peer) }),
      {
        when: ({ self, FIRST_TURN }) => FIRST_TURN.forgot === true || hostOf(self).healing.isRecovering,
        hidden: true,
      },
    )
    .loop(
      'AWAIT_IN_FLIGHT',
      ({ inFlight }) => inFlight.length > 0,
      (loop) =>
        loop
          .invoke('PAUSE', sleep, ({ pauses }) => ({ ms: backoffMs(pauses) }), { hidden: true })
          .update(
            'LOOK',
            ({ self, session, inFlight, pauses }) => stillInFlight(hostOf(self), session, inFlight, pauses),
            { hidden: true },
          ),
    )
    .invoke('GIVE', giveShares, ({ session, FIRST_TURN }) => ({ session, theirs: FIRST_TURN.shared }), {
      description: 'Give what the peer lacks',
    })
    .update('HAND_OVER', ({ self, session }) => handOver(hostOf(self), session), { hidden: true })
    .invoke('LAST_TURN', takeShares, ({ session, acceptsUnproven }) => ({ session, acceptsUnproven }), {
      description: "Take the opener's turn",
      when: ({ opens }) => !opens,
    })
    // In every round, so that a member which the recovery went without shows its verdicts once it is back.
    .invoke('REBUILD_VERDICTS', rebuildVerdicts, ({ session }) => ({ peer: session.peer }), {
      description: "Get this notary's verdicts back",
      when: ({ self }) => hasLostVerdicts(hostOf(self)),
    })
    .step('REPORT', ({ self, session, FIRST_TURN, LAST_TURN, GIVE }) =>
      conclude(hostOf(self), session, (LAST_TURN ?? FIRST_TURN).tally, GIVE),
    ),
);

export interface ReconcileInput {
  /** One that has answered a greeting with a fingerprint. */
  readonly peer: Party;
  readonly acceptsUnproven: boolean;
}

/** What a node runs to reconcile with one peer. */
export const reconcile: Machine<ReconcileInput, Reconciliation> = compileSteps(
  'reconcile',
  { variables: (input: ReconcileInput) => input, flow: RECONCILE_PROTOCOL, builtIn: true },
  (steps) =>
    steps.invoke('ROUND', round, ({ self, peer, acceptsUnproven }) => {
      return { session: hostOf(self).sessions.open(peer, RECONCILE_PROTOCOL), opens: true, acceptsUnproven };
    }),
);

/** The other side of `reconcile`, and of a peer's recovery. */
export const answerReconciliation: Machine<{ session: Session }, Reconciliation> = compileSteps(
  'answerReconciliation',
  { variables: (input: { session: Session }) => input, flow: RECONCILE_PROTOCOL, builtIn: true },
  (steps) => steps.invoke('ROUND', round, ({ session }) => ({ session, opens: false, acceptsUnproven: false })),
);
