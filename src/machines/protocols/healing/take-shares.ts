import { assign, setup } from 'xstate';
import { defined } from '../../../base/assert.js';
import { beginWait, listenTo, type Heard, type PeerFailed, type Waits } from '../../charts/listening.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../../charts/tasks.js';
import { asMachine, type Machine } from '../../machine.js';
import type { Session } from '../../session.js';
import { tell, type MessageOf } from '../messages.js';
import { resolveBackChain } from '../resolve.js';
import type { Grant } from '../serve.js';
import { expectedFact } from './facts.js';
import { splitRange, type Range } from './fingerprints.js';
import { readGiven, reasonOf, recordGiven, screen, type Given } from './given.js';
import { delays, fellSilent } from './patience.js';
import { counted, NOTHING_YET, recounting, type Tally } from './report.js';
import { termsFrom, voucherFor } from './sharing.js';
import type { PartitureError } from '../../../base/errors.js';
import type { DoubleSpend } from '../double-spend.js';

interface Input {
  readonly session: Session;
  /** Takes what names this node as a participant, also without proof that it was ever accepted here. */
  readonly acceptsUnproven: boolean;
}

/** What was taken, and what the peer said as it handed the turn over. */
export interface Taken {
  readonly tally: Tally;
  readonly shared: Range;
  /** The peer has lost data, and has completed no round with this node since. */
  readonly forgot?: boolean;
}

interface Context extends Input, Waits {
  /** The message that is being answered. */
  readonly prefixes?: readonly string[];
  readonly offer?: Pick<MessageOf<'offer'>, 'ids' | 'inferred' | 'total'>;
  readonly given?: readonly Given[];
  readonly wanted: readonly string[];
  readonly left: MessageOf<'taken'>['left'];
  readonly lacking?: Grant;
  /** Why the ancestors that were lacking have not all come. */
  readonly obstacle?: PartitureError;
  readonly tally: Tally;
  readonly ending?: Omit<Taken, 'tally'>;
}

function lacksSomething(lacking: Grant | undefined): boolean {
  return lacking !== undefined && lacking.ids.length + lacking.attachments.length > 0;
}

const tasks = defineTasks<Context>()({
  async COMPARE({ session, prefixes = [], tally }, host) {
    const [reads, parts] = [await host.healing.read(), [] as Range[][]];
    for (const prefix of prefixes) parts.push(await splitRange(reads, session.peer.key, prefix));
    tell(host, session, { type: 'compared', parts });
    return { prefixes: undefined, tally: prefixes.includes('') ? recounting(tally) : tally };
  },
  // The answer goes by the shares with this peer alone, so it does not tell what else this node holds.
  async CHOOSE({ session, offer }, host) {
    const [{ ids, inferred, total }, { peer }] = [defined(offer, 'the offer that came'), session];
    const found = await (await host.healing.read()).loadShares(peer.key, ids);
    const shares = new Map(found.map((share) => [share.txId, share]));
    const vouchers: MessageOf<'want'>['vouchers'] = [];
    for (const id of new Set(inferred.filter((each) => shares.has(each)))) {
      const { tx } = defined((await host.ledger.transactions([id])).get(id), 'a transaction that is shared');
      vouchers.push({ txId: id, voucher: await voucherFor(host, tx, peer, termsFrom(shares.get(id)?.terms)) });
    }
    const wanted = [...new Set(ids)].filter((id) => !shares.has(id));
    if (host.healing.epoch !== undefined) host.setFact(expectedFact(peer.key), String(total));
    tell(host, session, { type: 'want', ids: wanted, vouchers });
    return { offer: undefined, wanted };
  },
  SCREEN: ({ given = [], acceptsUnproven }, host) => screen(host, given, acceptsUnproven),
  async RECORD({ session, given = [], left: dropped, acceptsUnproven, lacking, obstacle, tally }, host) {
    // The peer's own error can look the same, to pass for this node's finding.
    if (obstacle) host.sessions.requireOpen(session);
    const taking = await recordGiven(host, session, given, {
      acceptsUnproven,
      obstacle: obstacle && reasonOf(obstacle),
    });
    const { evidence } = Object(obstacle?.details) as { evidence?: DoubleSpend };
    const left = [...dropped, ...taking.left];
    tell(host, session, { type: 'taken', vouchers: taking.vouchers, left });
    // The peer gives these again one at a time, to find the ones that the obstacle does not concern.
    const isLast = !lacksSomething(lacking) || dropped.length + given.length === 1;
    const differences = left
      .filter(({ reason }) => isLast || reason === 'unproven')
      .map(({ txId, reason }) => ({ txId, reason, lackedBy: 'us' as const }));
    const moved = given.length - taking.left.length;
    return {
      given: undefined,
      lacking: undefined,
      obstacle: undefined,
      left: [],
      tally: counted(
        tally,
        moved,
        differences,
        isLast ? [...(evidence ? [evidence] : []), ...taking.doubleSpends] : [],
      ),
    };
  },
});

type TakeEvent = Heard<'compare' | 'offer' | 'yourTurn'> | { type: 'give'; given: Given[] } | PeerFailed | TaskEvent;

const chart = setup({
  types: { input: {} as Input, context: {} as Context, events: {} as TakeEvent },
  actors: { ...tasks.actors, RESOLVE_BACK_CHAIN: resolveBackChain },
  actions: {
    ...tasks.actions,
    beginWait,
    keepMessage: assign(({ event }: { event: TakeEvent }): Partial<Context> => {
      if (event.type === 'compare') return { prefixes: event.prefixes };
      if (event.type === 'offer') return { offer: { ids: event.ids, inferred: event.inferred, total: event.total } };
      if (event.type === 'give') return { given: event.given };
      return event.type === 'yourTurn' ? { ending: { shared: event.shared, forgot: event.forgot } } : {};
    }),
  },
  guards: {
    concernsOnlyAncestors({ event }) {
      const { code, details } = (event as PeerFailed).error;
      return code === 'NOT_SERVED' || 'ancestor' in Object(details);
    },
    lacksSomething: ({ context }) => lacksSomething(context.lacking),
  },
  delays,
}).createMachine({
  id: 'takeShares',
  meta: {
    builtIn: true,
    version: 1,
    onStart: listenTo<Context>({
      sessions: ({ session }) => [session],
      verify: (message, session, { wanted }, host) =>
        message.type === 'give' ? { items: undefined, given: readGiven(host, session, message, wanted) } : undefined,
    }),
  },
  context: ({ input }) => ({ ...input, wanted: [], left: [], tally: NOTHING_YET }),
  on: tasks.on,
  initial: 'AWAIT_PEER',
  states: {
    AWAIT_PEER: {
      entry: 'beginWait',
      tags: 'listening',
      on: {
        compare: { target: 'COMPARE', actions: 'keepMessage' },
        offer: { target: 'CHOOSE', actions: 'keepMessage' },
        give: { target: 'screening', actions: 'keepMessage' },
        yourTurn: { target: 'done', actions: 'keepMessage' },
        peerFailed: fail('AWAIT_PEER'),
      },
      after: { silence: fail('AWAIT_PEER', fellSilent) },
    },
    COMPARE: {
      description: 'Give the fingerprints of ranges',
      entry: 'COMPARE',
      on: { done: 'AWAIT_PEER', failed: fail('COMPARE') },
    },
    CHOOSE: { description: 'Say which it lacks', entry: 'CHOOSE', on: { done: 'AWAIT_PEER', failed: fail('CHOOSE') } },
    screening: {
      meta: hidden,
      entry: 'SCREEN',
      on: { done: [{ guard: 'lacksSomething', target: 'RESOLVE_BACK_CHAIN' }, 'RECORD'], failed: fail('RECORD') },
    },
    RESOLVE_BACK_CHAIN: {
      invoke: {
        id: 'RESOLVE_BACK_CHAIN',
        src: 'RESOLVE_BACK_CHAIN',
        input: ({ context: { session, lacking } }) => ({
          session,
          wanted: defined(lacking, 'what is lacking'),
          isForRound: true,
        }),
        onDone: 'RECORD',
        onError: [
          {
            guard: 'concernsOnlyAncestors',
            target: 'RECORD',
            actions: assign(({ event }) => ({ obstacle: event.error as PartitureError })),
          },
          fail('RESOLVE_BACK_CHAIN'),
        ],
      },
      after: { longSilence: fail('RESOLVE_BACK_CHAIN', fellSilent) },
    },
    RECORD: { description: 'Verify and record', entry: 'RECORD', on: { done: 'AWAIT_PEER', failed: fail('RECORD') } },
    ...endings,
  },
  output: ({ context: { tally, ending } }) => ({ tally, ...ending }),
});

/** The other side of `giveShares`. It answers until the peer hands the turn over. */
export const takeShares: Machine<Input, Taken> = asMachine(chart);
