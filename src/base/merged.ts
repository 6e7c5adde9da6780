type Merged<Base, More> = Base extends unknown ? Omit<Base, keyof More> & More : never;

/**
 * `{ ...base, ...more }` for hot paths. In V8 11, a literal that starts with a spread and then adds a key gives each
 * result a shape of its own, which costs some microseconds there and slows down all code that reads the result.
 */
export function merged<Base extends object | undefined | void, const More extends object>(
  base: Base,
  more: More,
): Merged<Exclude<Base, undefined | void>, More> {
  return Object.assign({}, base, more) as never;
}
