/**
 * Stops the work in hand if one of our own invariants is broken. `what` states the invariant. Bad input from a user or
 * a peer is refused with a `PartitureError` instead.
 */
export function assert(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`An invariant of partiture-ts is broken: ${what}. Please report this as a bug.`);
}

/** Gives a value that one of our own invariants says is there. `what` names it, such as "the flow's actor". */
export function defined<Value>(value: Value | null | undefined, what: string): Value {
  if (value === undefined || value === null) assert(false, `${what} is missing`);
  return value;
}
