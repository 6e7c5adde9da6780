import { assign, setup } from 'xstate';
import { z } from 'zod';
import { defined } from '../../../base/assert.js';
import { PartitureError, toPartitureError } from '../../../base/errors.js';
import type { Instant } from '../../../base/instant.js';
import { publicKeySchema } from '../../../ledger/keys/keys.js';
import type { Party } from '../../../ledger/keys/party.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../../charts/tasks.js';
import { waitForEvent } from '../../effects/waiting.js';
import { hostOf, type FlowHost } from '../../host.js';
import { asMachine, type Machine } from '../../machine.js';
import type { Protocol, Session } from '../../session.js';
import { backoffMs } from '../notarise.js';
import { ACCEPTS_UNPROVEN, RECOVERED_EPOCH, RECOVERY, SHARES_TO_INFER } from './facts.js';
import { greet } from './greet.js';
import { hasLostVerdicts } from './rebuild-verdicts.js';
import { RECONCILE_PROTOCOL, round } from './reconcile.js';
import { noRound, type Reconciliation } from './report.js';

export const RECOVER_PROTOCOL: Protocol = { name: 'partiture.recover', version: 1 };

/** The event with which an operator names the peers to go on without. */
export const GO_ON_WITHOUT = 'goOnWithout';

/** How often the members are listed again while none answers. */
const RELIST_MS = 300_000;

/** What the fact `RECOVERY` holds. */
export interface RecoveryRecord {
  readonly epoch: string;
  readonly flowId: string;
  readonly endedAt?: Instant;
  /** By legal key, the peers that it is done with. One that it goes on without is `unreachable`. */
  readonly done: Readonly<Record<string, Reconciliation>>;
  /** Why the latest round with each of the others has failed, if it has. */
  readonly failed: Readonly<Record<string, Reconciliation>>;
}

interface Context extends Pick<RecoveryRecord, 'epoch' | 'done' | 'failed'> {
  readonly acceptsUnproven: boolean;
  /** A notary passes over no member that its operator has not named. */
  readonly needsAll: boolean;
  /** The members that it is not done with. */
  readonly pending: readonly Party[];
  /** The keys of those that have just failed. They are asked again after a pause, so that the others get their turn. */
  readonly resting: readonly string[];
  readonly failures: number;
  readonly peer?: Party;
  readonly session?: Session;
}

function note(host: FlowHost, { epoch, done, failed }: Context, endedAt?: Instant): void {
  const record: RecoveryRecord = { epoch, flowId: host.services.flowId, endedAt, done, failed };
  host.setFact(RECOVERY, JSON.stringify(record));
}

function peerOf({ peer }: Context): Party {
  return defined(peer, 'the peer that has answered');
}

function doneWith(context: Context, report: Reconciliation): Partial<Context> {
  return { done: { ...context.done, [peerOf(context).key]: report }, failures: 0 };
}

function tooOldToShowVerdicts(peer: string): PartitureError {
  const remedy = 'Upgrade it, or name it with: partiture recover --without NAME';
  const message = `${peer} runs the first release, which cannot show a notary the verdicts that it holds. ${remedy}`;
  return new PartitureError('PEER_TOO_OLD', message, { peer });
}

function lacksContract({ differences = [] }: Partial<Reconciliation>): boolean {
  return differences.some(({ lackedBy, reason }) => lackedBy === 'us' && reason === 'unknown-contract');
}

/** Why the event of a greeting or a round leaves the node not done with a peer. */
function failureOf(peer: string, event: object): PartitureError {
  const { error, output = {} } = event as { error?: unknown; output?: object };
  if (error) return toPartitureError(error);
  if (!lacksContract(output)) return tooOldToShowVerdicts(peer);
  const message = `${peer} holds transactions of this node whose contracts are not installed here. Install the app, and restart.`;
  return new PartitureError('CONTRACT_UNKNOWN', message, { peer });
}

const tasks = defineTasks<Context>()({
  // The first release left peers no proof of what it accepted without signing, so a copy of its database takes their word.
  async BEGIN({ epoch }, host) {
    return {
      needsAll: hasLostVerdicts(host),
      acceptsUnproven:
        (await host.fact(ACCEPTS_UNPROVEN)) === epoch || (await host.fact(SHARES_TO_INFER)) !== undefined,
    };
  },
  list(context, host) {
    if (context.session) host.sessions.close(context.session);
    // One from an old copy of the database has been superseded by that of the latest loss.
    if (context.epoch !== host.healing.epoch) return { raise: { type: 'superseded' } };
    note(host, context);
    const others = host.network.members.map(({ party }) => party).filter(({ key }) => key !== host.services.me.key);
    return { pending: others.filter(({ key }) => !context.done[key]), session: undefined };
  },
  open: (context, host) => ({ session: host.sessions.open(peerOf(context), RECONCILE_PROTOCOL) }),
  FINISH(context, host) {
    note(host, context, host.services.now());
    host.setFact(RECOVERED_EPOCH, context.epoch);
  },
});

const chart = setup({
  types: { input: {} as { epoch: string }, context: {} as Context, events: {} as TaskEvent | { type: 'superseded' } },
  actors: {
    ...tasks.actors,
    GREET: greet,
    ROUND: round,
    operator: waitForEvent(GO_ON_WITHOUT, z.object({ keys: z.array(publicKeySchema) })),
  },
  actions: {
    ...tasks.actions,
    noteFailure: assign(({ context, event, self }) => {
      const [{ key, name }, host] = [peerOf(context), hostOf(self)];
      const error = failureOf(name, event);
      if (context.session) host.sessions.close(context.session, error);
      host.warn('Recovery from a peer failed, and will be tried again.', error);
      const failed = { ...context.failed, [key]: noRound(name, host.services.now(), 'failed', error) };
      return { failed, resting: [...context.resting, key], failures: context.failures + 1 };
    }),
  },
  guards: { someArePending: ({ context }) => context.pending.length > 0 },
}).createMachine({
  id: 'recover',
  meta: { builtIn: true, version: 1, flow: RECOVER_PROTOCOL },
  context: ({ input }) => ({
    ...input,
    acceptsUnproven: false,
    needsAll: false,
    pending: [],
    resting: [],
    failures: 0,
    done: {},
    failed: {},
  }),
  on: tasks.on,
  initial: 'BEGIN',
  states: {
    BEGIN: { meta: hidden, entry: 'BEGIN', on: { done: 'ASK_PEERS', failed: fail('') } },
    ASK_PEERS: {
      description: 'Get the ledger back from each peer',
      invoke: {
        id: 'operator',
        src: 'operator',
        input: {},
        onDone: {
          target: 'ASK_PEERS',
          reenter: true,
          actions: assign(({ context, event, self }) => {
            const named = context.pending.filter(({ key }) => event.output.keys.includes(key));
            const left = named.map(
              ({ key, name }) => [key, noRound(name, hostOf(self).services.now(), 'unreachable')] as const,
            );
            return { done: { ...context.done, ...Object.fromEntries(left) } };
          }),
        },
      },
      initial: 'listing',
      states: {
        listing: {
          meta: hidden,
          entry: 'list',
          on: {
            done: [{ guard: 'someArePending', target: 'GREET' }, '#FINISH'],
            superseded: '#done',
            failed: fail('ASK_PEERS'),
          },
        },
        GREET: {
          description: 'Wait for a peer to answer',
          invoke: {
            id: 'GREET',
            src: 'GREET',
            input: ({ context: { pending, resting, failures } }) => ({
              peers: pending.filter(({ key }) => !resting.includes(key)),
              timeoutMs: resting.length > 0 ? backoffMs(failures) : RELIST_MS,
            }),
            onDone: [
              { guard: ({ event }) => !event.output, target: 'listing', actions: assign({ resting: [] }) },
              {
                guard: ({ context, event }) => context.needsAll && event.output?.fingerprint === undefined,
                target: 'listing',
                actions: [assign(({ event }) => ({ peer: event.output?.peer })), 'noteFailure'],
              },
              {
                guard: ({ event }) => event.output?.fingerprint === undefined,
                target: 'listing',
                actions: [
                  assign(({ event }) => ({ peer: event.output?.peer })),
                  assign(({ context, self }) =>
                    doneWith(context, noRound(peerOf(context).name, hostOf(self).services.now(), 'too-old')),
                  ),
                ],
              },
              { target: 'opening', actions: assign(({ event }) => ({ peer: event.output?.peer })) },
            ],
          },
        },
        opening: { meta: hidden, entry: 'open', on: { done: 'ROUND', failed: fail('ASK_PEERS') } },
        ROUND: {
          description: 'Reconcile with it',
          invoke: {
            id: 'ROUND',
            src: 'ROUND',
            input: ({ context: { session, acceptsUnproven } }) => ({
              session: defined(session, "a round's session"),
              opens: true,
              acceptsUnproven,
            }),
            onDone: [
              { guard: ({ event }) => lacksContract(event.output), target: 'listing', actions: 'noteFailure' },
              { target: 'listing', actions: assign(({ context, event }) => doneWith(context, event.output)) },
            ],
            onError: { target: 'listing', actions: 'noteFailure' },
          },
        },
      },
    },
    FINISH: { id: 'FINISH', entry: 'FINISH', on: { done: 'done', failed: fail('FINISH') } },
    ...endings,
  },
});

/** What a node runs once it has lost data: it reconciles with each member in turn, and waits for those that are away. */
export const recover: Machine<{ epoch: string }, undefined> = asMachine(chart);
