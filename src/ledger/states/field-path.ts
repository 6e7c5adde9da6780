/** A value that queries can compare. */
export type Scalar = string | number | boolean | null;

/** Every field of `Data` as a pair of its path and its type. Lists are not entered, and recursive types are cut off. */
type Fields<Data, Depth extends unknown[] = []> = Depth['length'] extends 5
  ? never
  : Data extends Scalar | undefined | readonly unknown[]
    ? never
    : {
        [Name in keyof Data & string]-?: [Name, Data[Name]] | Within<Name, Fields<Data[Name], [...Depth, 0]>>;
      }[keyof Data & string];

type Within<Name extends string, Field> = Field extends [infer Path extends string, infer Value]
  ? [`${Name}.${Path}`, Value]
  : never;

type PathsHolding<Field, Kind> = Field extends [infer Path extends string, infer Value]
  ? unknown extends Value
    ? Path
    : [Extract<Value, Kind>] extends [never]
      ? never
      : Path
  : never;

type ValuesAt<Field, Path> = Field extends [infer Own, infer Value] ? (Path extends Own ? Value : never) : never;

/** The paths of the fields of `Data` that can hold a `Kind`, such as `amount.currency`. */
export type FieldPath<Data, Kind = unknown> = unknown extends Data ? string : PathsHolding<Fields<Data>, Kind>;

/** The paths of the fields that can be sorted, grouped and indexed. */
export type ScalarPath<Data> = FieldPath<Data, string | number | boolean>;

/** The type of the field at a path. */
export type FieldValue<Data, Path> = unknown extends Data ? unknown : ValuesAt<Fields<Data>, Path>;

export const FIELD_PATH_RULE =
  'names of letters, digits, dashes and underscores joined by dots, such as amount.currency';

const FIELD_PATH = /^[\p{L}_][\p{L}\p{N}_-]*(\.[\p{L}_][\p{L}\p{N}_-]*)*$/u;

export function isFieldPath(path: unknown): path is string {
  return typeof path === 'string' && path.length <= 256 && FIELD_PATH.test(path);
}
