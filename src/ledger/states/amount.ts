import { z } from 'zod';
import { PartitureError, quote } from '../../base/errors.js';

/** An exact sum of money, never negative, counted in the currency's smallest unit: 1250 GBP is £12.50. */
export type Amount = { readonly minorUnits: number; readonly currency: string };

const CURRENCY = /^[A-Z]{3}$/;

/** The schema of an {@link Amount}. */
export const amountSchema: z.ZodType<Amount, Amount> = z.strictObject({
  minorUnits: z.int().nonnegative(),
  currency: z.string().regex(CURRENCY, 'expected a currency code such as GBP'),
});

/** ISO 4217 minor units. Fixed here, since the runtime's own table changes between versions. */
function decimalsOf(currency: string): number {
  if ('BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF'.includes(currency)) return 0;
  if ('BHD IQD JOD KWD LYD OMR TND'.includes(currency)) return 3;
  return 'CLF UYW'.includes(currency) ? 4 : 2;
}

export function invalidAmount(message: string): PartitureError {
  return new PartitureError('AMOUNT_INVALID', message);
}

export function checkCurrency(currency: string): void {
  if (typeof currency === 'string' && CURRENCY.test(currency)) return;
  throw invalidAmount(`${quote(String(currency))} is not a currency code such as GBP.`);
}

function ofMinorUnits(minorUnits: number, currency: string): Amount {
  if (Number.isSafeInteger(minorUnits)) return Object.freeze({ minorUnits, currency });
  throw invalidAmount(`An amount holds at most ${Number.MAX_SAFE_INTEGER} minor units. Split this one.`);
}

/**
 * An amount from decimal text or a whole number. Nothing is ever rounded.
 *
 * @example
 * amount('12.50', 'GBP'); // { minorUnits: 1250, currency: 'GBP' }
 */
export function amount(value: string | number, currency: string): Amount {
  checkCurrency(currency);
  if (typeof value === 'number' && !Number.isInteger(value)) {
    throw invalidAmount(`The number ${value} may not be exact. Give a fraction as text, such as '12.50'.`);
  }
  const [, whole, fraction = ''] = /^(\d+)(?:\.(\d+))?$/.exec(String(value)) ?? [];
  if (whole === undefined) {
    throw invalidAmount(
      `${quote(String(value))} is not an amount. Write digits and at most one point, such as '1234.50'.`,
    );
  }
  const decimals = decimalsOf(currency);
  if (fraction.length > decimals) {
    throw invalidAmount(
      `${currency} has ${decimals} decimal places, and ${quote(String(value))} has more. Round it first.`,
    );
  }
  return ofMinorUnits(Number(whole + fraction.padEnd(decimals, '0')), currency);
}

/**
 * An amount from a count of the currency's smallest unit.
 *
 * @example
 * amountFromMinorUnits(1250, 'GBP'); // 12.50 GBP
 */
export function amountFromMinorUnits(minorUnits: number | bigint, currency: string): Amount {
  checkCurrency(currency);
  if ((typeof minorUnits !== 'bigint' && !Number.isInteger(minorUnits)) || minorUnits < 0)
    throw invalidAmount(`Minor units must be a whole number, 0 or more, not ${quote(String(minorUnits))}.`);
  return ofMinorUnits(Math.abs(Number(minorUnits)), currency);
}

/** An amount as people read it: `12.50 GBP`. */
export function formatAmount({ minorUnits, currency }: Amount): string {
  const decimals = decimalsOf(currency);
  const digits = String(minorUnits).padStart(decimals + 1, '0');
  return `${decimals === 0 ? digits : `${digits.slice(0, -decimals)}.${digits.slice(-decimals)}`} ${currency}`;
}

export function minorUnitsIn(currency: string, value: Amount): number {
  // A negative part would let a sum balance while money is made from nothing.
  if (!Number.isSafeInteger(value.minorUnits) || value.minorUnits < 0) {
    throw invalidAmount(`minorUnits must be a whole number, 0 or more, not ${value.minorUnits}. Use amountSchema.`);
  }
  if (value.currency === currency) return value.minorUnits;
  throw invalidAmount(`${formatAmount(value)} cannot be reckoned with ${currency}. Convert it first.`);
}

/** The total of amounts that are all in `currency`; zero for none. */
export function sumAmounts(amounts: readonly Amount[], currency: string): Amount {
  checkCurrency(currency);
  const total = amounts.reduce((sum, each) => sum + minorUnitsIn(currency, each), 0);
  return ofMinorUnits(total, currency);
}

/** What is left of `from` after `taken`. */
export function subtractAmount(from: Amount, taken: Amount): Amount {
  const left = minorUnitsIn(from.currency, from) - minorUnitsIn(from.currency, taken);
  if (left < 0)
    throw invalidAmount(`${formatAmount(taken)} cannot be taken from ${formatAmount(from)}, which is less.`);
  return ofMinorUnits(left, from.currency);
}

/** Below 0 if the first is less, 0 if they are equal, and above 0 if it is more. Two currencies are an error. */
export function compareAmounts(first: Amount, second: Amount): number {
  return minorUnitsIn(first.currency, first) - minorUnitsIn(first.currency, second);
}
