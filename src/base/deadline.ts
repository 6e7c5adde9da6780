import { PartitureError, quote } from './errors.js';
import { instant, type Instant } from './instant.js';

/** When a flow gives up: a number of milliseconds after its start, or a moment. */
export type Deadline = number | Date | Instant;

/** Ten years. A larger number is a moment that was meant, as `Date.now()` gives one, and would never pass. */
export const LONGEST_DEADLINE_MS = 3_653 * 86_400_000;

export const DEADLINE_LENGTH_RULE = 'a number of milliseconds above 0, and at most ten years';

export function isDeadlineLength(ms: unknown): ms is number {
  return typeof ms === 'number' && ms > 0 && ms <= LONGEST_DEADLINE_MS;
}

/** A caller's deadline in the form that JSON can carry. Throws if it is neither a length of time nor a moment. */
export function parseDeadline(given: Deadline): number | Instant {
  if (isDeadlineLength(given)) return given;
  try {
    if (typeof given !== 'number') return instant(given);
  } catch {
    // The refusal below names both forms.
  }
  const moment = 'a Date or text such as 2030-01-31T09:00:00Z';
  const message = `A deadline must be ${DEADLINE_LENGTH_RULE}, or a moment as ${moment}. It is ${quote(String(given))}.`;
  throw new PartitureError('ARGUMENT_INVALID', message);
}
