import { assign, setup } from 'xstate';
import { defined } from '../../../base/assert.js';
import { bytesAbove } from '../../../base/json.js';
import { beginWait, listenTo, type Heard } from '../../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../../charts/tasks.js';
import type { Share } from '../../healing-host.js';
import type { FlowHost } from '../../host.js';
import { asMachine, type Machine } from '../../machine.js';
import type { Session } from '../../session.js';
import { NOTHING, onRequests, serving, sessionsOf, waitingOn } from '../exchange.js';
import type { Exchange, ExchangeEvent } from '../exchange.js';
import { MOST_OFFERED, MOST_RANGES, protocolViolation, tell, unexpected } from '../messages.js';
import type { Message, MessageOf } from '../messages.js';
import { DIGITS, splitRange, wholeRange, type Range } from './fingerprints.js';
import { delays, fellSilent } from './patience.js';
import { counted, NOTHING_YET, recounting, type Tally } from './report.js';
import { termsFrom, termsText, voucherFor, type Terms } from './sharing.js';
import { FlowError } from '../../../base/errors.js';
import type { Party } from '../../../ledger/keys/party.js';
import { DELIVER_FLOW, type Delivery } from '../recipients.js';
import { serve } from '../serve.js';

/** A range with no more ids than this is offered whole, rather than split again. */
const SMALL_RANGE = 16;
/** So many ids that may differ are gathered before they are offered, so that parents mostly go before their children. */
const MOST_GATHERED = 8 * MOST_OFFERED;
const BATCH_BYTES = 1024 * 1024;

type Reply = MessageOf<'compared' | 'want' | 'taken'>;

/** All shares from just past a position, or only the inferred ones. */
interface Walk {
  readonly after: number;
  readonly onlyInferred: boolean;
}

interface Context extends Exchange {
  readonly session: Session;
  /** All that the peer shares with this node, as it said when its turn ended. */
  readonly theirs: Range;
  readonly total: number;
  // The work that is left, the most urgent first.
  readonly wanted: readonly string[];
  /** How many of those go one at a time, since one among them needs an ancestor that does not come through. */
  readonly singly: number;
  readonly walks: readonly Walk[];
  readonly gathered: readonly { readonly txId: string; readonly position: number }[];
  readonly prefixes: readonly string[];
  /** The reply that is due, and the ids or prefixes that it must speak of, and whether the peer has fetched ancestors. */
  readonly asked?: { readonly due: Reply['type']; readonly about: readonly string[]; readonly wasFetched?: true };
  readonly reply?: Reply;
  readonly tally: Tally;
}

function ask(
  host: FlowHost,
  { session }: Context,
  message: Message,
  asked: Context['asked'],
  grant = NOTHING,
): Partial<Context> {
  tell(host, session, message);
  return { asked, waiting: waitingOn([session], grant) };
}

function offer(
  host: FlowHost,
  context: Context,
  shares: readonly Pick<Share, 'txId' | 'isInferred'>[],
): Partial<Context> {
  const ids = shares.map(({ txId }) => txId);
  const inferred = shares.flatMap(({ txId, isInferred }) => (isInferred ? txId : []));
  return ask(host, context, { type: 'offer', ids, inferred, total: context.total }, { due: 'want', about: ids });
}

/** A reply may speak only of what was asked, so that a peer is given nothing that was not offered to it. */
function verifyReply(message: Message, session: Session, { asked }: Context): { reply: Reply } | undefined {
  if (message.type === 'fetch' || message.type === 'fetchChunk') return undefined;
  const { due, about } = defined(asked, 'what the peer was asked');
  if (message.type !== due) throw unexpected(session, message, [due]);
  const known = new Set(about);
  const fits =
    message.type === 'compared'
      ? message.parts.length === about.length
      : [...(message.type === 'want' ? message.ids : message.left.map(({ txId }) => txId))].every((id) =>
          known.delete(id),
        ) && message.vouchers.every(({ txId }) => known.delete(txId));
  if (!fits) throw protocolViolation(session, 'answered something that it was not asked');
  return { reply: message };
}

/** Gathers the ids of the small ranges that differ, and keeps the large ones to be split again. */
async function narrow(host: FlowHost, context: Context, { parts }: MessageOf<'compared'>): Promise<Partial<Context>> {
  const [reads, { key }] = [await host.healing.read(), context.session.peer];
  const [gathered, prefixes] = [[...context.gathered], [...context.prefixes]];
  for (const [at, prefix] of defined(context.asked, 'the ranges that were compared').about.entries()) {
    for (const [part, { count, fingerprint }] of (await splitRange(reads, key, prefix)).entries()) {
      if (count === 0 || fingerprint === parts[at]?.[part]?.fingerprint) continue;
      if (count > SMALL_RANGE) prefixes.push(prefix + DIGITS[part]);
      else gathered.push(...(await reads.sharesWithin(key, prefix + DIGITS[part])));
    }
  }
  return { gathered: gathered.sort((a, b) => a.position - b.position), prefixes };
}

/** A peer that was owed a transaction when this node lost its data never accepted it, so its responder has to decide. */
function deliverIfOwed(host: FlowHost, party: Party, txId: string, { owedBy: flow, visibility, guards }: Terms): void {
  if (!flow) return;
  const delivery: Delivery = { party, offer: { flow }, txId, visibility, guards, receipts: [] };
  host.spawnWith(party, DELIVER_FLOW, delivery);
  // It is delivered once. If the peer records it, the voucher that it then gives replaces these terms.
  host.healing.share({ peer: party.key, txId, voucher: '', terms: termsText({ visibility, isWithheld: true }) });
}

/** The next of the wanted transactions that fit one message, and that were all shared under the same guards. */
async function give(context: Context, host: FlowHost): Promise<Partial<Context>> {
  const { peer } = context.session;
  const shares = new Map(
    (await (await host.healing.read()).loadShares(peer.key, context.wanted)).map((each) => [each.txId, each]),
  );
  const termsOf = (id: string): Terms => termsFrom(shares.get(id)?.terms);
  for (const id of context.wanted) deliverIfOwed(host, peer, id, termsOf(id));
  const links = await host.ledger.links(context.wanted.filter((id) => !termsOf(id).isWithheld && !termsOf(id).owedBy));
  const order = links.sort((a, b) => a.position - b.position);
  const { guards } = termsOf(order[0]?.id ?? '');
  let estimate = 0;
  const unfit = order.findIndex(
    ({ id, bytes }, index) =>
      String(termsOf(id).guards) !== String(guards) ||
      (((estimate += bytes) > BATCH_BYTES || context.singly > 0) && index > 0),
  );
  const ids = order.slice(0, unfit < 0 ? undefined : unfit).map(({ id }) => id);
  const found = await host.ledger.transactions(ids);
  const items: MessageOf<'give'>['items'] = [];
  const [parents, attachments] = [new Set<string>(), new Set<string>()];
  let room = host.limits.messageBytes - 64;
  for (const id of ids) {
    const { tx, encoded } = defined(found.get(id), 'a transaction that is shared');
    const { voucher: yours, receipt } = defined(shares.get(id), 'a share that was offered');
    const voucher = await voucherFor(host, tx, peer, termsOf(id));
    room -= (bytesAbove(encoded.text, 0) ?? 0) + voucher.length + (yours?.length ?? 0) + 192;
    if (room < 0 && items.length > 0) break;
    items.push({ tx: encoded, voucher, yours, receipt });
    for (const parent of tx.parents) parents.add(parent);
    for (const hash of tx.attachments) attachments.add(hash);
  }
  const grant = { ids: [...parents], attachments: [...attachments], guards };
  const asked = { due: 'taken', about: ids.slice(0, items.length) } as const;
  return {
    ...ask(host, context, { type: 'give', items }, asked, grant),
    singly: Math.max(context.singly - 1, 0),
    wanted: order.slice(items.length).map(({ id }) => id),
  };
}

const tasks = defineTasks<Context>()({
  // A peer that has lost data lacks mostly the latest shares. Those go in their order, which spares it fetching ancestors.
  async PLAN({ session: { peer }, theirs }, host) {
    const reads = await host.healing.read();
    const ours = await wholeRange(reads, peer.key);
    const lacking = ours.count - theirs.count;
    const walks: Walk[] = [];
    if (lacking > SMALL_RANGE)
      walks.push({ after: await reads.sharePositionBefore(peer.key, 2 * lacking), onlyInferred: false });
    const [inferred] = await reads.listShares(peer.key, { after: 0, limit: 1, onlyInferred: true });
    if (inferred) walks.push({ after: 0, onlyInferred: true });
    return {
      total: ours.count,
      walks,
      prefixes: ours.count > 0 && ours.fingerprint !== theirs.fingerprint ? [''] : [],
    };
  },
  COMPARE(context, host) {
    const about = context.prefixes.slice(-MOST_RANGES);
    return {
      ...ask(host, context, { type: 'compare', prefixes: about }, { due: 'compared', about }),
      prefixes: context.prefixes.slice(0, -about.length),
      tally: about.includes('') ? recounting(context.tally) : context.tally,
    };
  },
  async OFFER(context, host) {
    const [walk, ...walks] = context.walks;
    const { gathered, session } = context;
    if (!walk)
      return { ...offer(host, context, gathered.slice(0, MOST_OFFERED)), gathered: gathered.slice(MOST_OFFERED) };
    const page = await (await host.healing.read()).listShares(session.peer.key, { ...walk, limit: MOST_OFFERED });
    const last = page[MOST_OFFERED - 1];
    return { ...offer(host, context, page), walks: last ? [{ ...walk, after: last.position }, ...walks] : walks };
  },
  GIVE: give,
  async heed(context, host) {
    const [reply, { peer }] = [defined(context.reply, 'the reply that came'), context.session];
    if (reply.type === 'compared') return { ...(await narrow(host, context, reply)), reply: undefined };
    const vouchers = new Map(reply.vouchers.map(({ txId, voucher }) => [txId, voucher]));
    for (const { txId, terms } of await (await host.healing.read()).loadShares(peer.key, [...vouchers.keys()])) {
      const confirmed = termsText({ ...termsFrom(terms), owedBy: undefined });
      host.healing.share({ peer: peer.key, txId, terms: confirmed, voucher: vouchers.get(txId) });
    }
    if (reply.type === 'want') return { wanted: reply.ids, reply: undefined };
    const { about = [], wasFetched } = context.asked ?? {};
    const again = wasFetched && about.length > 1 ? reply.left.filter(({ reason }) => reason !== 'unproven') : [];
    const left = reply.left
      .filter((each) => !again.includes(each))
      .map(({ txId, reason }) => ({ txId, reason, lackedBy: 'peer' as const }));
    return {
      tally: counted(context.tally, about.length - reply.left.length, left),
      wanted: [...again.map(({ txId }) => txId), ...context.wanted],
      singly: context.singly + again.length,
      reply: undefined,
    };
  },
  // What may not be served keeps only the transactions that need it from the peer, and the round goes on.
  async SERVE({ session, request, waiting, asked }, host, self) {
    const { message } = defined(request, 'the request to serve');
    const grant = await serve(self, session, message, waiting[0]?.grant ?? NOTHING).catch((thrown: Error) => {
      if (!(thrown instanceof FlowError)) throw thrown;
      tell(host, session, { type: 'withheld' });
      return NOTHING;
    });
    return { waiting: waitingOn([session], grant), request: undefined, asked: asked && { ...asked, wasFetched: true } };
  },
});

const keepReply = { target: 'heeding', actions: 'keepReply' } as const;

const chart = setup({
  types: {
    input: {} as Pick<Context, 'session' | 'theirs'>,
    context: {} as Context,
    events: {} as Heard<Reply['type']> | ExchangeEvent,
  },
  actors: tasks.actors,
  actions: {
    ...tasks.actions,
    beginWait,
    keepReply: assign(({ event }) => ({ reply: (event as { reply?: Reply }).reply })),
  },
  guards: {
    someAreWanted: ({ context }) => context.wanted.length > 0,
    someAreToOffer: ({ context: { walks, gathered, prefixes } }) =>
      walks.length > 0 || gathered.length > (prefixes.length > 0 ? MOST_GATHERED : 0),
    someRangesDiffer: ({ context }) => context.prefixes.length > 0,
  },
  delays,
}).createMachine({
  id: 'giveShares',
  meta: { builtIn: true, version: 1, onStart: listenTo<Context>({ sessions: sessionsOf, verify: verifyReply }) },
  context: ({ input }) => ({
    ...input,
    total: 0,
    wanted: [],
    singly: 0,
    walks: [],
    gathered: [],
    prefixes: [],
    waiting: [],
    tally: NOTHING_YET,
  }),
  on: tasks.on,
  initial: 'PLAN',
  states: {
    PLAN: {
      description: 'See whether anything differs',
      entry: 'PLAN',
      on: { done: 'choosing', failed: fail('PLAN') },
    },
    choosing: {
      meta: hidden,
      always: [
        { guard: 'someAreWanted', target: 'GIVE' },
        { guard: 'someAreToOffer', target: 'OFFER' },
        { guard: 'someRangesDiffer', target: 'COMPARE' },
        'done',
      ],
    },
    COMPARE: {
      description: 'Compare ranges of ids',
      entry: 'COMPARE',
      on: { done: 'AWAIT_REPLY', failed: fail('COMPARE') },
    },
    OFFER: {
      description: 'Offer the ids that may differ',
      entry: 'OFFER',
      on: { done: 'AWAIT_REPLY', failed: fail('OFFER') },
    },
    GIVE: { description: 'Send what the peer wants', entry: 'GIVE', on: { done: 'AWAIT_REPLY', failed: fail('GIVE') } },
    AWAIT_REPLY: {
      entry: 'beginWait',
      on: { ...onRequests, compared: keepReply, want: keepReply, taken: keepReply, peerFailed: fail('AWAIT_REPLY') },
      initial: 'listening',
      states: {
        listening: { meta: hidden, tags: 'listening', after: { silence: fail('AWAIT_REPLY', fellSilent) } },
        serving: serving('AWAIT_REPLY', 'listening'),
      },
    },
    heeding: { meta: hidden, entry: 'heed', on: { done: 'choosing', failed: fail('AWAIT_REPLY') } },
    ...endings,
  },
  output: ({ context }) => context.tally,
});

/**
 * Finds out which of the transactions that this node shares with a peer that peer lacks, and gives them to it. It
 * speaks of no other transaction, and serves only their ancestors.
 */
export const giveShares: Machine<{ session: Session; theirs: Range }, Tally> = asMachine(chart);
