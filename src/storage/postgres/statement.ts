import { defined } from '../../base/assert.js';

/** SQL with its parameters. A list is given as one of the arrays below. */
export interface Statement {
  readonly sql: string;
  readonly values?: readonly (string | number | boolean | Buffer | undefined)[];
  /**
   * For a write. `own`: it touches only rows that no other worker writes. `ledger`: it must not run beside another
   * worker's statements of this kind.
   */
  readonly scope?: 'own' | 'ledger';
}

/** A row has no field for a column that is null. */
export type Rows = readonly object[];

/** The row of a statement that always gives one. */
export function onlyRow<Row>(rows: Rows | undefined): Row {
  return defined(rows?.[0], "a statement's row") as Row;
}

const TEXT_OID = 25;
const BYTEA_OID = 17;
const HEADER_BYTES = 20;

/** An array in PostgreSQL's binary format, which neither side has to escape. */
function arrayOf(elementType: number, elements: readonly (string | Buffer | undefined)[]): Buffer {
  let size = HEADER_BYTES;
  for (const element of elements) size += 4 + (element === undefined ? 0 : Buffer.byteLength(element));
  const array = Buffer.allocUnsafe(size);
  let at = 0;
  // One dimension, nulls allowed, the type, the length, and the first index.
  for (const word of [1, 1, elementType, elements.length, 1]) at = array.writeInt32BE(word, at);
  for (const element of elements) {
    const length = typeof element === 'string' ? array.write(element, at + 4) : (element?.copy(array, at + 4) ?? -1);
    at = array.writeInt32BE(length, at) + Math.max(length, 0);
  }
  return array;
}

type Cell = string | number | undefined;

/** A `text[]`. A number keeps its exact value when SQL casts it back. */
export function texts(values: readonly Cell[]): Buffer {
  return arrayOf(
    TEXT_OID,
    values.map((value) => (typeof value === 'number' ? String(value) : value)),
  );
}

/** A `bytea[]`. */
export function byteStrings(values: readonly Buffer[]): Buffer {
  return arrayOf(BYTEA_OID, values);
}

/** Rows that a statement takes as its first parameters, one array for each column. */
export interface Table<Row> {
  /** The names of the columns, with commas between. */
  readonly columns: string;
  /** A subquery that gives the rows in their order. */
  readonly select: string;
  values(rows: readonly Row[]): Buffer[];
}

/** Each key is the name of a column and, after a space, its type if that is not text. */
export function tableOf<Row>(cells: Record<string, (row: Row) => Cell>): Table<Row> {
  const keys = Object.keys(cells).map((key) => key.split(' '));
  const columns = keys.map(([name]) => name).join(', ');
  const typed = keys.map(([name, type = 'text']) => `${name}::${type}`).join(', ');
  const arrays = keys.map((_, index) => `$${index + 1}::text[]`).join(', ');
  const readers = Object.values(cells);
  return {
    columns,
    select: `SELECT ${typed} FROM unnest(${arrays}) AS given (${columns})`,
    values: (rows) => readers.map((read) => texts(rows.map(read))),
  };
}

/** Text as an SQL constant. Use it only for names from the configuration and from states' definitions. */
export function literal(text: string): string {
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;
}

/** Gathers the parameters of a statement whose SQL is put together. */
export class Bindings {
  readonly values: NonNullable<Statement['values']>[number][] = [];

  readonly bind = (value: string | number | boolean | Buffer, type: string): string =>
    `$${this.values.push(value)}::${type}`;
}

/** One statement cannot write a row twice, so a row whose key comes again goes in a later round. */
export function roundsOf<Row>(rows: readonly Row[], keyOf: (row: Row) => string): Row[][] {
  const rounds: Row[][] = [];
  const seen = new Map<string, number>();
  for (const row of rows) {
    const round = seen.get(keyOf(row)) ?? 0;
    seen.set(keyOf(row), round + 1);
    (rounds[round] ??= []).push(row);
  }
  return rounds;
}
