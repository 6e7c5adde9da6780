import { PartitureError } from '../../base/errors.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import { requireNow } from '../../base/maybe-promise.js';
import type { Outgoing } from '../effects/sending.js';
import { checkSession } from '../session.js';
import type { LooseArgs, StepLook } from './model.js';
import { theSession } from './one-session.js';

// Reads what users give to the methods of `Steps`, which in plain JavaScript can be anything.

/** A function of a step that cannot be waited for, made to fail its flow if it is async. */
export function atOnce<Result = unknown>(step: string, given: unknown): (...args: unknown[]) => Result {
  const what = `A function of the step ${step}`;
  return (first, second) => requireNow((given as (...args: unknown[]) => Result)(first, second), what);
}

/** The last arguments of a step whose function can be left out. */
export function functionAndOptions<Options>([first, second]: readonly unknown[]): [unknown, Options] {
  const [given, options = {}] =
    typeof first === 'object' && second === undefined ? [undefined, first] : [first, second];
  return [given, options as Options];
}

/** What a step's function says to send: a message of a conversation, or a payload and perhaps its session. */
export function outgoing(step: string, message: unknown, args: LooseArgs): Outgoing {
  const given = atOnce<Partial<Outgoing> & { type?: unknown }>(step, message)(args);
  if (typeof given?.type === 'string' && !('session' in given))
    return { session: checkSession(theSession(args)), payload: given };
  requireKnownKeys(`The message of the step ${step}`, given, ['session', 'payload']);
  // A session that is named but missing, as after a skipped step, must not be taken for one that was left out.
  return {
    session: ('session' in given ? given.session : theSession(args)) ?? checkSession(undefined),
    payload: given.payload,
  };
}

/** The options that every step has. `more` names those of its kind. */
export function look(name: string, options: object = {}, ...more: string[]): StepLook {
  const known = ['description', 'hidden', 'note', 'when', 'timeoutMs', ...more];
  requireKnownKeys(`The last argument of the step ${name}`, options, known);
  const { description, hidden, note, when, timeoutMs } = options as Partial<StepLook>;
  return { name, description, hidden, note, timeoutMs, when: when && atOnce(name, when) };
}

export function checkCodes(step: string, codes: unknown): void {
  if (codes === undefined) return;
  if (Array.isArray(codes) && codes.length > 0 && codes.every((each) => typeof each === 'string')) return;
  const message = `The step ${step} needs a list of one or more error codes as its codes. Leave it out to catch every error.`;
  throw new PartitureError('DEFINITION_INVALID', message);
}
