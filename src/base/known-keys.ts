import { PartitureError, quote } from './errors.js';

/**
 * Refuses a key that would be ignored, and with it perhaps a timeout or an observer. The compiler misses one in an
 * object that a function returns.
 */
export function requireKnownKeys(what: string, given: unknown, known: readonly string[]): void {
  const refuse = (fault: string): PartitureError => new PartitureError('ARGUMENT_INVALID', `${what} ${fault}.`);
  if (typeof given !== 'object' || given === null || Array.isArray(given))
    throw refuse(`must be an object, which can have ${known.join(', ')}`);
  for (const key in given) {
    if (!known.includes(key) && (given as Record<string, unknown>)[key] !== undefined)
      throw refuse(`has the unknown key ${quote(key)}. It can have ${known.join(', ')}`);
  }
}
