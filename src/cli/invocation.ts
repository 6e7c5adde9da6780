import { InvalidArgumentError, type Command } from 'commander';
import type { Streams } from '../host/streams.js';
import { printable } from '../machines/progress/format.js';

export const EXIT = { ok: 0, failed: 1, usage: 2, unreachable: 3, held: 4 } as const;

/** A value as indented JSON. The escapes that `printable` adds to these lines stand for the same text in JSON. */
export function jsonLines(value: unknown): string[] {
  return (JSON.stringify(value, undefined, 2) ?? 'null').split('\n');
}

export function table(rows: readonly (readonly string[])[]): string[] {
  const safe = rows.map((row) => row.map(printable));
  const widths = safe[0]?.map((_, column) => safe.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  return safe.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths?.[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

/** Gathers the values of an option that can be given several times. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** One run of the command line: the options that every command has, and where its output goes. */
export class Invocation {
  exitCode: number = EXIT.ok;

  constructor(
    readonly program: Command,
    readonly streams: Streams,
  ) {}

  get options(): { json?: boolean; dir?: string; url?: string; tokenFile?: string } {
    return this.program.opts();
  }

  get dir(): string {
    return this.options.dir ?? '.';
  }

  /** A command's result: `value` for programs, or `lines` for people. */
  print(value: unknown, lines: readonly string[]): void {
    this.#write(this.streams.stdout, this.options.json ? [JSON.stringify(value)] : lines);
  }

  /** Writes lines that are no part of the result to standard error. */
  note(...lines: string[]): void {
    this.#write(this.streams.stderr, lines);
  }

  #write(stream: Streams['stdout'], lines: readonly string[]): void {
    stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }
}
