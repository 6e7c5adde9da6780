import { assign, setup } from 'xstate';
import { FlowError } from '../../../base/errors.js';
import { EncodedJson } from '../../../base/json.js';
import { FilteredTransaction } from '../../../ledger/transactions/filtered-transaction.js';
import type { SignedTransaction } from '../../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type Heard, type PeerFailed, type Waits } from '../../charts/listening.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../../charts/tasks.js';
import { sleep } from '../../effects/waiting.js';
import { hostOf, type FlowHost } from '../../host.js';
import { asMachine, type Machine } from '../../machine.js';
import type { Session } from '../../session.js';
import { tell } from '../messages.js';
import { VERDICTS_PROTOCOL, VERDICTS_TIMEOUT_MS, type VerdictCursor } from './verdicts.js';

const PAGE_BYTES = 256 * 1024;
/** More than a page's message adds to its verdicts. */
const ENVELOPE_BYTES = 64;
/** A page leaves after this long however empty it is, so that the notary does not take a long search for silence. */
const SEARCH_MS = VERDICTS_TIMEOUT_MS / 6;
const AWAIT_MS = VERDICTS_TIMEOUT_MS / 2;
const PAUSE_MS = 1_000;

interface Context extends Waits {
  readonly session: Session;
  /** Absent once the search has ended. */
  readonly cursor?: VerdictCursor;
  /** The JSON of the verdicts that have been found and not sent. */
  readonly found: readonly string[];
  /** What keeps the search from going past `cursor`. */
  readonly awaited?: readonly string[];
  /** How much the page that is asked for may hold. */
  readonly pageBytes: number;
  /** How long ago that page was asked for, when the search last moved on. */
  readonly searchedMs: number;
}

/** Shows less than any request for a verdict did: only the inputs, with the proof that they are all of this id's. */
function proofOf({ tx, notarySignature }: SignedTransaction): object {
  return { tx: FilteredTransaction.of(tx, { inputs: true }), signature: notarySignature };
}

/** How many of the verdicts that were found fit the page. One always does. */
function fitting({ found, pageBytes }: Context): number {
  let room = pageBytes;
  return found.filter(({ length }, index) => (room -= length + 1) >= 0 || index === 0).length;
}

function isPageFull(context: Context): boolean {
  return fitting(context) < context.found.length;
}

function requireAnswerable(host: FlowHost, { peer }: Session): void {
  if (!host.network.isOrWasNotary(peer))
    throw new FlowError(`${peer.name} asked for its verdicts, but is no notary.`, { code: 'NOT_SERVED' });
  if (!host.healing.isRecovering) return;
  const message = `${host.services.me.name} has lost data itself, and can show the verdicts that it holds once it has recovered.`;
  throw new FlowError(message, { code: 'PEER_RECOVERING' });
}

const tasks = defineTasks<Context>()({
  async SEARCH(context, host) {
    const { session, cursor, found, sinceMs = 0 } = context;
    requireAnswerable(host, session);
    if (!cursor || isPageFull(context)) return undefined;
    const batch = await host.healing.heldVerdicts(session.peer, cursor);
    const searchedMs = host.nowMs() - sinceMs;
    // A verdict from before the loss may be on its way to a request that is open. Later requests get none.
    const awaited = batch.awaited.filter((id) => context.awaited?.includes(id) ?? true);
    if (awaited.length === 0) {
      const fresh = [...batch.signed.map(proofOf), ...batch.refused].map((each) => JSON.stringify(each));
      return { found: [...found, ...fresh], cursor: batch.next, awaited: undefined, searchedMs };
    }
    if (!context.awaited) await host.healing.endForgottenSessions(session);
    if (searchedMs < AWAIT_MS) return { awaited };
    const flow = `The flow ${awaited[0]?.split('.')[0]} of ${host.services.me.name}`;
    const message = `${flow} may have a verdict that cannot be shown yet. If this goes on, its operator must look at that flow.`;
    throw new FlowError(message, { code: 'VERDICT_AWAITED' });
  },
  SEND_PAGE(context, host) {
    const count = fitting(context);
    const found = context.found.slice(count);
    const verdicts = context.found.slice(0, count).map((text) => new EncodedJson(text));
    tell(host, context.session, { type: 'verdicts', verdicts, more: found.length > 0 || context.cursor !== undefined });
    return { found };
  },
});

const chart = setup({
  types: {
    input: {} as { session: Session },
    context: {} as Context,
    events: {} as Heard<'showVerdicts'> | PeerFailed | TaskEvent,
  },
  actors: { ...tasks.actors, PAUSE: sleep },
  actions: {
    ...tasks.actions,
    beginWait,
    keepRequest: assign(({ event, self }) => {
      const { maxBytes } = event as Heard<'showVerdicts'>;
      return { pageBytes: Math.min(PAGE_BYTES, maxBytes, hostOf(self).limits.messageBytes) - ENVELOPE_BYTES };
    }),
  },
  guards: {
    isAwaiting: ({ context }) => context.awaited !== undefined,
    isPageDue: ({ context }) => !context.cursor || isPageFull(context) || context.searchedMs >= SEARCH_MS,
    isAllShown: ({ context }) => !context.cursor && context.found.length === 0,
  },
  delays: { timeout: VERDICTS_TIMEOUT_MS },
}).createMachine({
  id: 'showVerdicts',
  meta: {
    builtIn: true,
    version: 1,
    flow: VERDICTS_PROTOCOL,
    onStart: listenTo<Context>({ sessions: ({ session }) => [session] }),
  },
  context: ({ input }) => ({ session: input.session, cursor: { in: 'flows' }, found: [], pageBytes: 0, searchedMs: 0 }),
  on: tasks.on,
  initial: 'AWAIT_REQUEST',
  states: {
    AWAIT_REQUEST: {
      entry: 'beginWait',
      tags: 'listening',
      on: {
        showVerdicts: { target: 'SEARCH', actions: ['keepRequest', 'beginWait'] },
        peerFailed: fail('AWAIT_REQUEST'),
      },
      // The notary starts over when it is back.
      after: { timeout: 'done' },
    },
    SEARCH: {
      entry: 'SEARCH',
      on: {
        done: [
          { guard: 'isAwaiting', target: 'PAUSE' },
          { guard: 'isPageDue', target: 'SEND_PAGE' },
          { target: 'SEARCH', reenter: true },
        ],
        failed: fail('SEARCH'),
      },
    },
    PAUSE: { meta: hidden, invoke: { id: 'PAUSE', src: 'PAUSE', input: { ms: PAUSE_MS }, onDone: 'SEARCH' } },
    SEND_PAGE: {
      entry: 'SEND_PAGE',
      on: { done: [{ guard: 'isAllShown', target: 'done' }, 'AWAIT_REQUEST'], failed: fail('SEND_PAGE') },
    },
    ...endings,
  },
});

/** The other side of `rebuildVerdicts`: shows a notary, page by page, each verdict of its own that this node holds. */
export const showVerdicts: Machine<{ session: Session }, undefined> = asMachine(chart);
