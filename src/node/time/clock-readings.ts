/** The fact that holds the samples. */
export const SAMPLES = 'clockSamples';
/** The fact that says roughly what the clock read when a flow was last stored with a timer. */
export const LAST_TIMER = 'clockAtLastTimer';

const NOTE_EVERY_MS = 60_000;
const SAMPLES_PER_SPAN = 30;

/** What the clock said, and for how long the node has run since, as its timers measure that. */
type Sample = readonly [readingMs: number, ageMs: number];

/** Earlier readings of the wall clock, so that nothing that cannot be undone rests on the present one alone. */
export class ClockReadings {
  /** Oldest first. */
  #samples: readonly Sample[] = [];
  #notedMs = -Infinity;
  /** The time that it is at least, by most of the samples, whatever the clock says now. */
  leastNowMs = 0;

  get text(): string {
    return JSON.stringify(this.#samples);
  }

  restore(text: string | undefined, nowMs: number): void {
    this.#keep(text ? (JSON.parse(text) as Sample[]) : [[Math.floor(nowMs), 0]]);
  }

  /** Notes that the node has run for `elapsedMs` more. Gives the latest reading that is at least `spanMs` of that old. */
  advance(elapsedMs: number, nowMs: number, spanMs: number): number | undefined {
    const aged = this.#samples.map(([readingMs, ageMs]): Sample => [readingMs, ageMs + elapsedMs]);
    if ((aged.at(-1)?.[1] ?? Infinity) >= spanMs / SAMPLES_PER_SPAN / 2) aged.push([Math.floor(nowMs), 0]);
    const ripe = aged.findLastIndex(([, ageMs]) => ageMs >= spanMs);
    this.#keep(aged.slice(Math.max(ripe, 0)));
    return aged[ripe]?.[0];
  }

  /** What to commit beside a timer, so that a later start can tell that the clock has gone back since. */
  noteTimer(nowMs: number): { name: string; value: string }[] {
    if (Math.abs(nowMs - this.#notedMs) < NOTE_EVERY_MS) return [];
    this.#notedMs = nowMs;
    return [{ name: LAST_TIMER, value: String(nowMs) }];
  }

  #keep(samples: readonly Sample[]): void {
    this.#samples = samples;
    const estimates = samples.map(([readingMs, ageMs]) => Math.floor(readingMs + ageMs)).sort((a, b) => a - b);
    this.leastNowMs = estimates[estimates.length >> 1] ?? 0;
  }
}
