import type { z } from 'zod';
import { PartitureError, quote } from '../errors.js';
import { instant, type Instant } from '../instant.js';
import { requireKnownKeys } from '../known-keys.js';
import { readerSchema } from '../zod/reader.js';

export interface InstantInputOptions {
  /** Where a date, or a time that states no zone, is meant, such as `Europe/London`. */
  readonly timeZone?: string;
}

const DAY_MS = 86_400_000;
const MONTHS = 'january february march april may june july august september october november december'.split(' ');

const ZONE = String.raw`z|utc|gmt|(?<sign>[+-])(?<zoneHour>[01]\d|2[0-3])(?::?(?<zoneMinute>[0-5]\d))?`;
const CLOCK = String.raw`(?<hour>\d\d):(?<minute>\d\d)(?::(?<second>\d\d)(?:\.(?<fraction>\d+))?)?`;
const FORMS = [
  String.raw`(?<year>\d{4})-(?<month>\d\d)-(?<day>\d\d)`,
  String.raw`(?<day>\d\d?) (?<month>[a-z]{3,9}),? (?<year>\d{4})`,
  String.raw`(?<month>[a-z]{3,9}) (?<day>\d\d?),? (?<year>\d{4})`,
].map((date) => new RegExp(`^${date}(?:(?:t|,? )${CLOCK}(?: ?(?<zone>${ZONE}))?)?$`));

type Parts = Readonly<Record<string, string | undefined>>;

function invalid(text: string, fault: string): PartitureError {
  return new PartitureError('INSTANT_INVALID', `${quote(text)} ${fault}.`);
}

/** The moment at which a clock in UTC shows this date and time. */
function wallClockMs(text: string, parts: Parts): number {
  const { year, month = '', day = '', hour = '00', minute = '00', second = '00', fraction = '' } = parts;
  if (/[1-9]/.test(fraction.slice(3))) throw invalid(text, 'is finer than a millisecond. Give at most three decimals');
  const monthNumber = /^\d/.test(month) ? month : String(MONTHS.findIndex((name) => name.startsWith(month)) + 1);
  const date = `${year}-${monthNumber.padStart(2, '0')}-${day.padStart(2, '0')}`;
  const iso = `${date}T${hour}:${minute}:${second}.${fraction.padEnd(3, '0').slice(0, 3)}Z`;
  const ms = Date.parse(iso);
  // Date would read 30 February as a day in March.
  if (!Number.isNaN(ms) && new Date(ms).toISOString() === iso) return ms;
  throw invalid(text, 'is not in the calendar. Check its month, day and time');
}

function offsetMs(sign = '+', hours = '0', minutes = '0', seconds = '0'): number {
  return (sign === '+' ? 1000 : -1000) * ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds));
}

function offsetAt(zone: Intl.DateTimeFormat, ms: number): number {
  const [, ...offset] = /GMT([+−-])(\d\d):(\d\d)(?::(\d\d))?/.exec(zone.format(ms)) ?? [];
  return offsetMs(...offset);
}

/** The moments at which a zone's clocks show a time, earliest first: none or two on a day when they change. */
function momentsIn(zone: Intl.DateTimeFormat, wallMs: number): number[] {
  const offsets = new Set([offsetAt(zone, wallMs - DAY_MS), offsetAt(zone, wallMs + DAY_MS)]);
  return [...offsets].map((offset) => wallMs - offset).filter((ms) => ms + offsetAt(zone, ms) === wallMs);
}

function readInstant(given: unknown, zone: Intl.DateTimeFormat | undefined): Instant {
  const example = 'such as 2030-01-31 or 2030-01-31 09:00 +01:00';
  if (typeof given !== 'string') throw new PartitureError('INSTANT_INVALID', `Give a date as text, ${example}.`);
  const plain = given.trim().replace(/\s+/g, ' ').toLowerCase();
  const parts: Parts | undefined = FORMS.map((form) => form.exec(plain)?.groups).find(Boolean);
  if (!parts) {
    const isLocal = /^\d\d?[/.-]\d\d?[/.-]\d/.test(plain);
    const fault = isLocal ? 'is read differently from country to country' : 'is not a date';
    throw invalid(given, `${fault}. Write year, month and day, ${example}`);
  }
  const wallMs = wallClockMs(given, parts);
  const isDate = parts.hour === undefined;
  if (parts.zone || (isDate && !zone)) return instant(wallMs - offsetMs(parts.sign, parts.zoneHour, parts.zoneMinute));
  if (!zone) throw invalid(given, 'has no time zone. Add Z for UTC, or an offset such as +01:00');
  const [first, second] = momentsIn(zone, wallMs);
  if (first !== undefined && (second === undefined || isDate)) return instant(first);
  if (isDate) {
    // Where the clocks skip midnight, the day starts as they change.
    const startMs = wallMs - offsetAt(zone, wallMs - DAY_MS);
    if (startMs + offsetAt(zone, startMs) < wallMs + DAY_MS) return instant(startMs);
  }
  const fault = `${first === undefined ? 'is skipped' : 'comes twice'} in ${zone.resolvedOptions().timeZone}`;
  throw invalid(given, `${fault}, as the clocks change. Give a time with an offset such as +01:00`);
}

function clockOf(timeZone: string): Intl.DateTimeFormat {
  try {
    return new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  } catch (cause) {
    const message = `${quote(String(timeZone))} is not a time zone. Give instantInput a name such as Europe/London.`;
    throw new PartitureError('DEFINITION_INVALID', message, { cause });
  }
}

/**
 * The schema of a moment as people type it, for a flow's input. It takes a date, or a date and time with its
 * zone, and gives the {@link Instant}. A date alone is the start of that day, in UTC unless there is a `timeZone`.
 *
 * @example
 * z.object({ due: instantInput() }); // takes { due: '31 Jan 2030' } and { due: '2030-01-31 09:00 +01:00' }
 */
export function instantInput(options: InstantInputOptions = {}): z.ZodType<Instant, string> {
  requireKnownKeys('The argument of instantInput', options, ['timeZone']);
  const zone = options.timeZone === undefined ? undefined : clockOf(options.timeZone);
  const examples = ['2030-01-31', '2030-01-31 09:00 +01:00'];
  return readerSchema({ 'x-text': 'instant', type: 'string', examples }, (given) => readInstant(given, zone));
}
