import { amendError, PartitureError, toPartitureError } from '../../base/errors.js';
import { instant, type Instant } from '../../base/instant.js';
import type { Json } from '../../base/json.js';
import { checkDefinitionName } from '../../base/schema.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { FlowHost } from '../host.js';
import type { Session } from '../session.js';
import { defineEffect, type Effect } from './effect.js';
import { checkPayload, requireCheck, whenReady, type PayloadCheck } from './receiving.js';

/** Waits for a length of time or until a moment. A restart does not start the wait over. */
export const sleep: Effect<{ ms: number } | { until: Instant }, void> = defineEffect({
  durable: true,
  takes: { name: 'sleep', keys: ['ms', 'until'] },
  subject: () => ({ for: 'time' }),
  timeoutMs: (input, host) =>
    'until' in input ? Math.max(0, Date.parse(instant(input.until)) - host.nowMs()) : Number(input.ms),
  waitsForMoment: (input) => 'until' in input,
  start: () => undefined,
});

export type WaitBounds = {
  readonly timeoutMs?: number;
  /** The wait fails if the flow on one of these sessions does, so that it does not outlast what it was for. */
  readonly sessions?: readonly Session[];
};

function endingsOf(host: FlowHost, sessions: readonly Session[]): PartitureError[] {
  return sessions.flatMap((each) => host.sessions.ending(each) ?? []);
}

/**
 * Waits, for days if need be, for an event of this type to be sent to the flow with `run.send`. The check gets the
 * event without its `type`. An event that fails it is refused to its sender, and the flow goes on waiting. With
 * `sessions`, the wait lasts only while they are all open.
 *
 * @example
 * waitForEvent('decide', z.object({ approved: z.boolean() }));
 */
export function waitForEvent<Data>(type: string, check: PayloadCheck<Data>): Effect<WaitBounds, Data> {
  checkDefinitionName('event', type);
  requireCheck(check);
  const effect = defineEffect<WaitBounds | undefined, Data>({
    durable: true,
    takes: { name: 'waitForEvent', keys: ['timeoutMs', 'sessions'] },
    subject: () => ({ for: 'event', event: type }),
    timeoutMs: (input) => input?.timeoutMs,
    onTimeout(input) {
      throw new PartitureError('EVENT_TIMEOUT', `No ${type} event came within ${input?.timeoutMs} ms.`);
    },
    start(scope) {
      const { input, host, onEvent, settle } = scope;
      const failure = (): PartitureError | undefined => endingsOf(host, input?.sessions ?? [])[0];
      whenReady(
        scope,
        input?.sessions ?? [],
        () => failure() !== undefined,
        () => {
          throw failure() as PartitureError;
        },
      );
      onEvent((event) => {
        const fields = Object.fromEntries(Object.entries(event).filter(([key]) => key !== 'type')) as Json;
        let data: Data;
        try {
          data = checkPayload(check, fields, type, host.services);
        } catch (thrown) {
          throw Object.assign(amendError(toPartitureError(thrown), {}), { code: 'EVENT_INVALID' });
        }
        settle(() => data);
      });
    },
  }) as Effect<WaitBounds, Data>;
  // The inspector makes a form from the check.
  return Object.assign(effect, { awaits: { type, check } });
}

export type CommitWait = WaitBounds & { readonly txId: string };

/** Waits until this node has recorded a transaction, by whichever flow. */
export const waitForLedgerCommit: Effect<CommitWait, SignedTransaction> = defineEffect<CommitWait, SignedTransaction>({
  takes: { name: 'waitForLedgerCommit', keys: ['txId', 'timeoutMs', 'sessions'] },
  subject: ({ txId }) => ({ for: 'transaction', txId }),
  timeoutMs: (input) => input.timeoutMs,
  onTimeout({ txId, timeoutMs }) {
    throw new PartitureError('COMMIT_TIMEOUT', `Transaction ${txId} was not recorded within ${timeoutMs} ms.`);
  },
  start({ input: { txId, sessions = [] }, host, settle, onStop }) {
    const look = async (): Promise<void> => {
      const tx = (await host.ledger.transactions([txId])).get(txId);
      // A peer that has done its part may end before the transaction gets here.
      const error = endingsOf(host, sessions).find(({ code }) => code !== 'PEER_ENDED');
      if (tx) settle(() => tx);
      else if (error) throw error;
    };
    const lookSoon = (): void => void look().catch((thrown: Error) => settle(() => Promise.reject(thrown)));
    const stops = [
      host.ledger.watch((ids) => (ids?.has(txId) ?? true) && lookSoon()),
      host.sessions.watch(sessions, lookSoon),
    ];
    onStop(() => stops.forEach((stop) => stop()));
    lookSoon();
  },
});
