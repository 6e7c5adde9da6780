import { amendError, PartitureError, toPartitureError } from '../../base/errors.js';
import { parseJson, type Json } from '../../base/json.js';
import { requireNow } from '../../base/maybe-promise.js';
import { isSchema, parseNow, type Schema } from '../../base/schema.js';
import type { Directory } from '../../base/zod/reader.js';
import type { FlowHost, WaitSubject } from '../host.js';
import { checkSession, type Session } from '../session.js';
import { defineEffect, type Effect, type EffectScope } from './effect.js';
import { sendNow } from './sending.js';

/** The only way to received data: a synchronous schema, or a function that returns what it accepts and throws else. */
export type PayloadCheck<Data> = Schema<Data> | ((payload: Json) => Data);

export type ReceiveTimeout = {
  /** Fails with `RECEIVE_TIMEOUT` after this long, restarts included. Without it, waits until the peer ends. */
  readonly timeoutMs?: number;
};

export function checkPayload<Data>(
  check: PayloadCheck<Data>,
  payload: Json,
  name = 'payload',
  directory?: Directory,
): Data {
  if (isSchema(check)) return parseNow(check, payload, { name, code: 'PAYLOAD_INVALID', directory });
  return requireNow(check(payload), `The check of ${name}`);
}

/** Names the peer in an error about what it sent. */
export function blame(session: Session, thrown: unknown): PartitureError {
  const error = toPartitureError(thrown);
  return error.peer === undefined ? amendError(error, { peer: session.peer.name }) : error;
}

export function requireCheck(check: unknown): void {
  if (isSchema(check) || typeof check === 'function') return;
  throw new PartitureError('DEFINITION_INVALID', 'Received data needs a schema or a check function to get at it.');
}

export function takeChecked<Data>(host: FlowHost, session: Session, check: PayloadCheck<Data>): Data {
  const text = host.sessions.take(session);
  try {
    return checkPayload(check, parseJson(text, 'payload', host.limits.nesting));
  } catch (thrown) {
    throw blame(session, thrown);
  }
}

export function messageFrom(sessions: readonly Session[]): WaitSubject {
  return { for: 'message', peers: sessions.map((session) => checkSession(session).peer.name) };
}

/** Settles with `result` as soon as `isReady`, looking again whenever something arrives on one of the sessions. */
export function whenReady<Output>(
  { host, settle, onStop }: EffectScope<unknown, Output>,
  sessions: readonly Session[],
  isReady: () => boolean,
  result: () => Output,
): void {
  const look = (): void => {
    if (isReady()) settle(result);
  };
  onStop(host.sessions.watch(sessions, look));
  look();
}

function receiving<Input extends ReceiveTimeout, Output>(
  takes: { name: string; keys: readonly (keyof Input & string)[] },
  sessionsOf: (input: Input) => readonly Session[],
  take: (input: Input, host: FlowHost) => Output,
  first?: (input: Input, host: FlowHost) => void,
): Effect<Input, Output> {
  return defineEffect<Input, Output>({
    durable: true,
    takes,
    subject: (input) => messageFrom(sessionsOf(input)),
    timeoutMs: (input) => input.timeoutMs,
    onTimeout(input) {
      const names = sessionsOf(input).map((session) => session.peer.name);
      const message = `Nothing came from ${names.join(' or ')} within ${input.timeoutMs} ms.`;
      throw new PartitureError('RECEIVE_TIMEOUT', message, { peer: names.length === 1 ? names[0] : undefined });
    },
    start(scope) {
      const { input, host } = scope;
      const sessions = sessionsOf(input);
      if (!scope.restored) first?.(input, host);
      for (const session of sessions) host.sessions.listen(session);
      const failure = (): PartitureError | undefined =>
        sessions.map((each) => host.sessions.failure(each)).find(Boolean);
      whenReady(
        scope,
        sessions,
        () => sessions.every((each) => host.sessions.isReady(each)) || failure() !== undefined,
        () => {
          const error = failure();
          if (error) throw error;
          return take(input, host);
        },
      );
    },
  });
}

/**
 * Waits for the next payload on a session.
 *
 * @example
 * setup({ actors: { receivePrice: receive(z.number()) } });
 */
export function receive<Data>(check: PayloadCheck<Data>): Effect<{ session: Session } & ReceiveTimeout, Data> {
  requireCheck(check);
  return receiving<{ session: Session } & ReceiveTimeout, Data>(
    { name: 'receive', keys: ['session', 'timeoutMs'] },
    ({ session }) => [session],
    ({ session }, host) => takeChecked(host, session, check),
  );
}

/** Sends a payload, then waits for the next one on the same session. */
export function sendAndReceive<Data>(
  check: PayloadCheck<Data>,
): Effect<{ session: Session; payload: unknown } & ReceiveTimeout, Data> {
  requireCheck(check);
  return receiving<{ session: Session; payload: unknown } & ReceiveTimeout, Data>(
    { name: 'sendAndReceive', keys: ['session', 'payload', 'timeoutMs'] },
    ({ session }) => [session],
    ({ session }, host) => takeChecked(host, session, check),
    sendNow,
  );
}

export type ReceiveAllInput = { sessions: readonly Session[] } & ReceiveTimeout;
type Checked<Checks> = { -readonly [I in keyof Checks]: Checks[I] extends PayloadCheck<infer Data> ? Data : never };

/**
 * Waits until each session has a payload, and gives them in the sessions' order. One session's failure ends the wait.
 * Give one check for all, or a list with one for each session.
 */
export function receiveAll<Data>(check: PayloadCheck<Data>): Effect<ReceiveAllInput, Data[]>;
export function receiveAll<const Checks extends readonly PayloadCheck<unknown>[]>(
  checks: Checks,
): Effect<ReceiveAllInput, Checked<Checks>>;
export function receiveAll(given: PayloadCheck<unknown> | readonly PayloadCheck<unknown>[]): unknown {
  const list: readonly PayloadCheck<unknown>[] | undefined = Array.isArray(given) ? given : undefined;
  (list ?? [given]).forEach(requireCheck);
  return receiving<ReceiveAllInput, unknown[]>(
    { name: 'receiveAll', keys: ['sessions', 'timeoutMs'] },
    ({ sessions }) => sessions,
    ({ sessions }, host) =>
      sessions.map((session, index) => takeChecked(host, session, list?.[index] ?? (given as PayloadCheck<unknown>))),
    ({ sessions }) => {
      if (!list || list.length === sessions.length) return;
      const message = `receiveAll has ${list.length} checks for ${sessions.length} sessions. Give one for each.`;
      throw new PartitureError('ARGUMENT_INVALID', message);
    },
  );
}

/** The version of the flow on the other side. On a session that we opened, it waits for the peer to answer. */
export const peerVersion: Effect<{ session: Session }, number> = defineEffect({
  durable: true,
  takes: { name: 'peerVersion', keys: ['session'] },
  subject: ({ session }) => messageFrom([session]),
  start(scope) {
    const { sessions } = scope.host;
    const { session } = scope.input;
    sessions.listen(session);
    const version = (): number => {
      if (sessions.peerVersion(session) === undefined) sessions.requireOpen(session);
      return sessions.peerVersion(session) ?? 0;
    };
    whenReady(
      scope,
      [session],
      () => sessions.peerVersion(session) !== undefined || sessions.isReady(session),
      version,
    );
  },
});
