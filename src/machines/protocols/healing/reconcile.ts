import { PartitureError } from '../../../base/errors.js';
import type { Party } from '../../../ledger/keys/party.js';
import { hostOf, type FlowHost } from '../../host.js';
import type { Machine } from '../../machine.js';
import type { Protocol, Session } from '../../session.js';
import { compileSteps, protocol } from '../../steps/compile.js';
import { tell } from '../messages.js';
import { reportFact, toldFact } from './facts.js';
import { wholeRange } from './fingerprints.js';
import { giveShares } from './give-shares.js';
import { inferShares } from './infer-shares.js';
import { hasLostVerdicts, rebuildVerdicts } from './rebuild-verdicts.js';
import { reportOf, type Reconciliation, type Tally } from './report.js';
import { takeShares } from './take-shares.js';

export const RECONCILE_PROTOCOL: Protocol = { name: 'partiture.reconcile', version: 1 };

interface Side {
  readonly session: Session;
  /** Whether this side opened the session. */
  readonly opens: boolean;
  readonly acceptsUnproven: boolean;
}

async function handOver(host: FlowHost, session: Session): Promise<void> {
  const [{ epoch }, { key }] = [host.healing, session.peer];
  const forgot = epoch !== undefined && (await host.fact(toldFact(key))) !== epoch;
  tell(host, session, { type: 'yourTurn', shared: await wholeRange(await host.healing.read(), key), forgot });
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
    .let(() => ({ isInferring: true }))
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
    .update('END_FORGOTTEN_SESSIONS', ({ self, session }) => hostOf(self).healing.endForgottenSessions(session), {
      when: ({ FIRST_TURN }) => FIRST_TURN.forgot === true,
    })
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
