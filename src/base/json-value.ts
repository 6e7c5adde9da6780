/** Data that survives being stored, sent and signed. A property that is `undefined` counts as absent. */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };

type Dotted<Path extends string, Key> = Path extends '' ? `${Key & string}` : `${Path}.${Key & string}`;

/** The paths in `Data` of what JSON cannot hold. An object with methods is taken for an instance of a class. */
export type NonJsonPaths<Data, Path extends string = '', Depth extends unknown[] = []> = unknown extends Data
  ? never
  : Data extends Json | undefined
    ? never
    : Depth['length'] extends 10
      ? never
      : Data extends readonly (infer Item)[]
        ? NonJsonPaths<Item, `${Path}[]`, [...Depth, 0]>
        : Data extends bigint | symbol | CallableFunction
          ? Path
          : {
              [Key in keyof Data & string]-?: unknown extends Data[Key]
                ? never
                : Data[Key] extends CallableFunction
                  ? Path
                  : NonJsonPaths<Data[Key], Dotted<Path, Key>, [...Depth, 0]>;
            }[keyof Data & string];

/** Asks nothing of a definition whose `Data` is JSON. Of any other it asks the impossible, in words that name the fields. */
export type JsonOnly<Data> = [NonJsonPaths<Data>] extends [never]
  ? unknown
  : { readonly 'these fields are not JSON (use instantSchema, amountSchema, arrays or objects)': NonJsonPaths<Data> };
