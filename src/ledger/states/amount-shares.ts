import { quote } from '../../base/errors.js';
import { amountFromMinorUnits, formatAmount, invalidAmount, minorUnitsIn, type Amount } from './amount.js';

/** An exact number from 0 up: a whole one, decimal text such as `'0.175'` or `'17.5%'`, or a fraction. */
export type Factor = number | string | { readonly numerator: number | string; readonly denominator: number | string };

/** What becomes of a part of a minor unit. The `half-` ones go to the nearest, and differ at a half. `exact` throws. */
export type Rounding = 'down' | 'up' | 'half-down' | 'half-up' | 'half-even' | 'exact';

/** Which of the shares that were rounded down each get one of the minor units that are left. Ties go to the first. */
export type Leftover = 'first' | 'last' | 'largest-remainder';

type Ratio = readonly [numerator: bigint, denominator: bigint];

const MAX_SHARES = 100_000;

/** Whether to round up, given twice the remainder of a division that left one. */
const ROUNDS_UP: Record<Rounding, (twice: bigint, divisor: bigint, quotient: bigint) => boolean> = {
  down: () => false,
  up: () => true,
  'half-down': (twice, divisor) => twice > divisor,
  'half-up': (twice, divisor) => twice >= divisor,
  'half-even': (twice, divisor, quotient) => twice > divisor || (twice === divisor && quotient % 2n === 1n),
  exact: () => false,
};

type Share = { readonly index: number; readonly remainder: bigint };

const ORDERS: Record<Leftover, (a: Share, b: Share) => number> = {
  first: (a, b) => a.index - b.index,
  last: (a, b) => b.index - a.index,
  'largest-remainder': (a, b) => Number(b.remainder - a.remainder),
};

function chosen<Name extends string, Rule>(what: string, rules: Record<Name, Rule>, name: Name): Rule {
  if (Object.hasOwn(rules, name)) return rules[name];
  throw invalidAmount(`${quote(String(name))} does not say ${what}. Give one of ${Object.keys(rules).join(', ')}.`);
}

function decimalRatio(value: number | string): Ratio {
  const text = typeof value === 'string' || Number.isSafeInteger(value) ? String(value) : '';
  const [, whole, fraction = '', percent] = /^(\d{1,40})(?:\.(\d{1,40}))?(%)?$/.exec(text) ?? [];
  if (whole !== undefined) return [BigInt(whole + fraction), 10n ** BigInt(fraction.length + (percent ? 2 : 0))];
  const remedy = "Give a whole number, or text such as '0.175' or '17.5%'";
  throw invalidAmount(`${quote(String(value))} is not an exact number from 0 up. ${remedy}.`);
}

function ratioOf(factor: Factor): Ratio {
  if (typeof factor !== 'object' || factor === null) return decimalRatio(factor);
  const [above, below] = [decimalRatio(factor.numerator), decimalRatio(factor.denominator)];
  if (below[0] === 0n) throw invalidAmount('The denominator of a factor cannot be 0.');
  return [above[0] * below[1], above[1] * below[0]];
}

/**
 * An amount times a factor, worked out exactly and then rounded once.
 *
 * @example
 * multiplyAmount(amount('9.99', 'GBP'), '17.5%', 'half-even'); // 1.75 GBP
 * multiplyAmount(yearly, { numerator: 31, denominator: 365 }, 'down');
 */
export function multiplyAmount(value: Amount, factor: Factor, rounding: Rounding): Amount {
  const roundsUp = chosen('how to round', ROUNDS_UP, rounding);
  const [numerator, divisor] = ratioOf(factor);
  const product = BigInt(minorUnitsIn(value.currency, value)) * numerator;
  const [quotient, remainder] = [product / divisor, product % divisor];
  if (remainder > 0n && rounding === 'exact') {
    const fault = `${formatAmount(value)} times ${JSON.stringify(factor)} is not a whole number of minor units`;
    throw invalidAmount(`${fault}. Choose a rounding.`);
  }
  const isUp = remainder > 0n && roundsUp(2n * remainder, divisor, quotient);
  return amountFromMinorUnits(isUp ? quotient + 1n : quotient, value.currency);
}

/** Whole numbers in the same proportions. */
function weightsOf(shares: number | readonly (number | string)[]): bigint[] {
  const count = typeof shares === 'number' ? shares : Array.isArray(shares) ? shares.length : NaN;
  if (!Number.isInteger(count) || count < 1 || count > MAX_SHARES)
    throw invalidAmount(`An amount is split into 1 to ${MAX_SHARES} shares. Give their number, or their weights.`);
  const ratios = Array.from(typeof shares === 'number' ? Array<number>(count).fill(1) : shares, decimalRatio);
  // Each denominator is a power of ten, so the largest is a multiple of all.
  const common = ratios.reduce((most, [, denominator]) => (denominator > most ? denominator : most), 1n);
  return ratios.map(([numerator, denominator]) => numerator * (common / denominator));
}

/**
 * Splits an amount into a number of equal shares, or in proportion to weights. The shares add up to the whole, and each is
 * less than one minor unit from its exact value.
 *
 * @example
 * splitAmount(amount(100, 'GBP'), 3, 'first'); // 33.34, 33.33 and 33.33 GBP
 * splitAmount(fee, ['62.5%', '37.5%'], 'largest-remainder');
 */
export function splitAmount(
  value: Amount,
  shares: number | readonly (number | string)[],
  leftover: Leftover,
): Amount[] {
  const order = chosen('which shares get what is left over', ORDERS, leftover);
  const whole = BigInt(minorUnitsIn(value.currency, value));
  const weights = weightsOf(shares);
  const total = weights.reduce((sum, weight) => sum + weight);
  if (total === 0n) throw invalidAmount('The weights are all 0. Give at least one share a weight.');
  const parts = weights.map((weight, index) => ({
    index,
    units: (whole * weight) / total,
    remainder: (whole * weight) % total,
  }));
  const left = parts.reduce((rest, { units }) => rest - units, whole);
  const roundedDown = parts.filter(({ remainder }) => remainder > 0n);
  for (const part of roundedDown.sort(order).slice(0, Number(left))) part.units += 1n;
  return parts.map(({ units }) => amountFromMinorUnits(units, value.currency));
}
