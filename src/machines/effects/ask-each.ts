import { FlowError, PartitureError, toPartitureError } from '../../base/errors.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { FlowHost } from '../host.js';
import { isSession, type Session } from '../session.js';
import { defineEffect, type Effect } from './effect.js';
import { messageFrom, requireCheck, takeChecked, type PayloadCheck } from './receiving.js';
import { openToMember } from './sending.js';

/** One question for several peers. */
export interface Question<Payload = unknown> {
  /** Parties or their names, to each of which a session is opened, or sessions that are open. */
  readonly peers: readonly (Party | string | Session)[];
  /** Without it nothing is sent, and the peers speak first. */
  readonly payload?: Payload;
  /** The role for which the sessions are opened. */
  readonly role?: string;
}

/** What came of a question. Each peer is in one of the lists, in the order in which the peers were given. */
export interface Answers<Data> {
  /** The sessions of these peers stay open. */
  readonly answered: readonly { readonly peer: Party; readonly session: Session; readonly answer: Data }[];
  /** The sessions of these are closed. The code is `RECEIVE_TIMEOUT` for a peer that said nothing in time. */
  readonly unanswered: readonly { readonly peer: Party; readonly error: PartitureError }[];
}

type Asking = Question & { readonly timeoutMs?: number };

/** `prepare` has put a session in the place of each party. */
function sessionsOf({ peers }: Asking): readonly Session[] {
  return peers as readonly Session[];
}

function silence({ peer }: Session, { timeoutMs }: Asking): FlowError {
  const message = `Nothing came from ${peer.name} within ${timeoutMs} ms, so the flow went on without it.`;
  return new FlowError(message, { code: 'RECEIVE_TIMEOUT', peer: peer.name });
}

function collect<Data>(check: PayloadCheck<Data>, input: Asking, host: FlowHost): Answers<Data> {
  const answered: Answers<Data>['answered'][number][] = [];
  const unanswered: Answers<Data>['unanswered'][number][] = [];
  for (const session of sessionsOf(input)) {
    const { peer } = session;
    try {
      if (!host.sessions.isReady(session)) throw silence(session, input);
      answered.push({ peer, session, answer: takeChecked(host, session, check) });
    } catch (thrown) {
      const error = toPartitureError(thrown);
      // A check that cannot be run is the flow's own fault, and would pass for that of every peer.
      if (error.code === 'DEFINITION_INVALID' && !(error instanceof FlowError)) throw error;
      // Closed with an error, a session is forgotten at once: the flow's end does not wait for it, and a late answer is dropped.
      host.sessions.close(session, error);
      unanswered.push({ peer, error });
    }
  }
  return { answered, unanswered };
}

/**
 * Sends one payload to several peers, and waits until each has answered or failed, or `timeoutMs` has passed. No peer
 * can make it fail: the result says who answered, and why each of the others did not.
 *
 * @example
 * setup({ actors: { askPrices: askEach(z.int()) } }); // input: { peers, payload, timeoutMs }
 */
export function askEach<Data>(
  check: PayloadCheck<Data>,
): Effect<Question & { readonly timeoutMs?: number }, Answers<Data>> {
  requireCheck(check);
  return defineEffect<Asking, Answers<Data>>({
    durable: true,
    prepare(input, _, self) {
      requireKnownKeys('The input of askEach', input, ['peers', 'payload', 'role', 'timeoutMs']);
      const { peers, role } = input;
      if (!Array.isArray(input.peers))
        throw new PartitureError('ARGUMENT_INVALID', 'askEach needs a list of parties, names or sessions as peers.');
      return { ...input, peers: peers.map((peer) => (isSession(peer) ? peer : openToMember(peer, self, role))) };
    },
    subject: (input) => messageFrom(sessionsOf(input)),
    timeoutMs: (input) => input.timeoutMs,
    onTimeout: (input, host) => collect(check, input, host),
    // Answers stay in their sessions until the end, so a checkpoint has them without any state of the effect.
    start({ input, host, restored, settle, onStop }) {
      const sessions = sessionsOf(input);
      for (const session of sessions) {
        if (!restored && input.payload !== undefined) host.sessions.send(session, input.payload, true);
        host.sessions.listen(session);
      }
      const look = (): void => {
        if (!sessions.every((session) => host.sessions.isReady(session))) return;
        // Closing a session calls its watcher.
        stopWatching();
        settle(() => collect(check, input, host));
      };
      const stopWatching = host.sessions.watch(sessions, look);
      onStop(stopWatching);
      look();
    },
  });
}
