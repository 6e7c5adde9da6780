import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium' });
const CALENDAR = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

export function duration(ms: number): string {
  if (ms < 1) return '<1 ms';
  if (ms < 1_000) return `${Math.floor(ms)} ms`;
  if (ms < 10_000) return `${Math.floor(ms / 100) / 10} s`;
  const seconds = Math.floor(ms / 1_000);
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3_600)];
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min ${seconds % 60} s`;
  return hours < 24 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

/** The time, anew each second while `isTicking`. */
export function useNow(isTicking: boolean): number {
  const [, setTicks] = useState(0);
  useEffect(() => {
    const timer = isTicking ? setInterval(() => setTicks((ticks) => ticks + 1), 1_000) : undefined;
    return () => clearInterval(timer);
  }, [isTicking]);
  return Date.now();
}

/** Shows a time in the reader's time zone, and with its date unless that is today. */
export function Time({ at }: { at: string | number }): JSX.Element {
  const date = new Date(at);
  const format = date.toDateString() === new Date().toDateString() ? CLOCK : CALENDAR;
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {format.format(date)}
    </time>
  );
}

/** Shows the time between two instants. Without an end, it keeps counting. */
export function Elapsed({ from, to }: { from: string; to?: string | number }): JSX.Element {
  const nowMs = useNow(to === undefined);
  return <>{duration(new Date(to ?? nowMs).getTime() - Date.parse(from))}</>;
}
