import { closeSync, constants, fdatasyncSync, fsyncSync, mkdirSync, openSync, readFileSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, PartitureError } from '../../base/errors.js';
import { sha256 } from '../../base/platform.js';

/** How far a database has come. Each run of a node, from its start to its end, counts its own writes there. */
export interface Position {
  /** The count of one run. */
  readonly own: number;
  /** The sum of the counts of all other runs. */
  readonly others: number;
}

/** A position that a database has reached, as one run saw it. */
export interface Mark extends Position {
  /** A hash of the node's key and network. */
  readonly owner: string;
  readonly run: string;
}

/** The file has two slots, each in a disk block of its own, so that a write that is torn spoils one at most. */
const SLOT_BYTES = 4096;
const SLOT = /^partiture-ts mark 1 (\S+) (\S+) (\d+) (\d+) /;

function encode({ owner, run, own, others }: Mark): string {
  const text = `partiture-ts mark 1 ${owner} ${run} ${own} ${others}`;
  return `${`${text} ${sha256(text)}`.padEnd(SLOT_BYTES - 1)}\n`;
}

function decode(slot: string): Mark[] {
  const [, owner, run = '', own, others] = SLOT.exec(slot) ?? [];
  if (owner === undefined) return [];
  const mark = { owner, run, own: Number(own), others: Number(others) };
  return slot.startsWith(encode(mark).trimEnd()) ? [mark] : [];
}

function unusable(file: string, cause: unknown): PartitureError {
  const remedy = 'Check that it names a file that this user may write, on a disk that works and has room.';
  const message = `The mark ${file} cannot be used: ${messageOf(cause)}. ${remedy}`;
  return new PartitureError('STORAGE_UNAVAILABLE', message, { cause });
}

/** Gives the marks that are whole, the furthest first, or nothing if there is no such file. */
export function readMarks(file: string): Mark[] | undefined {
  try {
    const text = readFileSync(file, 'latin1');
    const marks = [text.slice(0, SLOT_BYTES), text.slice(SLOT_BYTES)].flatMap(decode);
    return marks.sort((a, b) => b.own + b.others - (a.own + a.others));
  } catch (thrown) {
    if ((thrown as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw unusable(file, thrown);
  }
}

function using(path: string, flags: number, work: (descriptor: number) => void): void {
  const descriptor = openSync(path, flags, 0o600);
  try {
    work(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Writes in place, which needs no room on a disk that has filled up. */
export function writeMark(file: string, slot: 0 | 1, mark: Mark, sync: boolean): void {
  try {
    using(file, constants.O_WRONLY | constants.O_CREAT, (descriptor) => {
      if (writeSync(descriptor, encode(mark), slot * SLOT_BYTES) < SLOT_BYTES) throw new Error('a write was cut short');
      if (sync) fdatasyncSync(descriptor);
    });
  } catch (thrown) {
    throw unusable(file, thrown);
  }
}

/** Makes the file if it is missing, and leaves nothing in it but this mark. */
export function resetMark(file: string, mark: Mark): void {
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    for (const slot of [0, 1] as const) writeMark(file, slot, mark, true);
    // A new name is durable only once its folder is synced, which Windows has no call for.
    if (process.platform !== 'win32') using(dirname(file), constants.O_RDONLY, fsyncSync);
  } catch (thrown) {
    throw thrown instanceof PartitureError ? thrown : unusable(file, thrown);
  }
}
