import { z } from 'zod';
import { PartitureError, quote } from './errors.js';

/** A moment in UTC to the millisecond, such as `2030-01-31T09:00:00.000Z`. Instants compare and sort as text. */
export type Instant = string;

function isInstant(text: string): boolean {
  const time = Date.parse(text);
  return text.length === 24 && !Number.isNaN(time) && new Date(time).toISOString() === text;
}

/** The schema of an {@link Instant}. */
export const instantSchema: z.ZodType<Instant, Instant> = z
  .string()
  .refine(isInstant, 'expected an instant in UTC with milliseconds, such as 2030-01-31T09:00:00.000Z');

const withOffset = z.iso.datetime({ offset: true });

/**
 * The {@link Instant} of a Date, of milliseconds since 1970, or of ISO 8601 text that states its offset.
 *
 * @example
 * instant('2030-01-31T10:00:00+01:00'); // '2030-01-31T09:00:00.000Z'
 */
export function instant(time: Date | number | string): Instant {
  // Date itself would read null as 1970, and text without an offset in the machine's own zone.
  const isTime = time instanceof Date || typeof time === 'number' || withOffset.safeParse(time).success;
  const date = new Date(isTime ? time : NaN);
  if (!Number.isNaN(date.getTime()) && isInstant(date.toISOString())) return date.toISOString();
  const remedy =
    'Give a Date, milliseconds, or text with an offset such as 2030-01-31T09:00:00Z, before the year 10000.';
  throw new PartitureError('INSTANT_INVALID', `${quote(String(time))} is not a moment in time. ${remedy}`);
}

/** When a transaction may be notarised, by the notary's clock: `from` is inclusive and `until` exclusive. */
export type TimeWindow = { readonly from?: Instant; readonly until?: Instant };

export const timeWindowSchema: z.ZodType<TimeWindow> = z
  .strictObject({ from: instantSchema.optional(), until: instantSchema.optional() })
  .refine(({ from, until }) => from !== undefined || until !== undefined, 'a time window needs from, until or both')
  .refine(({ from, until }) => !from || !until || from < until, 'a time window must start before it ends');

export function placeInWindow(window: TimeWindow | undefined, nowMs: number): 'early' | 'within' | 'late' {
  if (window?.from !== undefined && nowMs < Date.parse(window.from)) return 'early';
  return window?.until !== undefined && nowMs >= Date.parse(window.until) ? 'late' : 'within';
}
