import { z } from 'zod';
import { quote } from '../../base/errors.js';
import { jsonSchemaPart, readerSchema, readOrReport } from '../../base/zod/reader.js';
import { amount, amountSchema, checkCurrency, invalidAmount, type Amount } from './amount.js';

/** The currencies of ISO 4217. Any three letters would let `10 gpb` and `10 mil` pass. */
const ISO_CURRENCIES =
  `AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BOV BRL BSD BTN BWP BYN
  BZD CAD CDF CHE CHF CHW CLF CLP CNY COP COU CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF
  GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD
  MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD
  RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD USN UYI
  UYU UYW UZS VED VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG`.split(/\s+/);

const MAX_LENGTH = 100;

function readCurrency(given: unknown, allowed: readonly string[]): string {
  const currency = typeof given === 'string' ? given.trim().replace(/[a-z]/g, (letter) => letter.toUpperCase()) : '';
  if ((allowed.length > 0 ? allowed : ISO_CURRENCIES).includes(currency)) return currency;
  const fault = currency === '' ? 'The currency is missing' : `${quote(currency)} is not a currency that is taken here`;
  throw invalidAmount(`${fault}. Give ${allowed.length > 0 ? allowed.join(' or ') : 'its code, such as GBP'}.`);
}

/** A number as `amount` takes it. A point is always the decimal mark, and a comma passes only where it cannot be one. */
function readNumber(given: unknown): string | number {
  if (typeof given === 'number') return given;
  if (typeof given !== 'string' || given.trim() === '') throw invalidAmount('Give an amount, such as 1,000.50.');
  const text = given.trim().replace(/\s/g, ' ');
  const digits = text.replace(/[, ]/g, '');
  if (/^[1-9]\d{0,2},\d{3}$/.test(text)) {
    const fault = 'is ambiguous, since a comma is the decimal mark in many countries';
    throw invalidAmount(`${quote(text)} ${fault}. Write ${digits}, or use a point for decimals.`);
  }
  if (/^(\d+|[1-9]\d{0,2}([, ])\d{3}(\2\d{3})*)(\.\d+)?$/.test(text)) return digits;
  if (/^[-−(]/.test(text)) throw invalidAmount('An amount cannot be negative.');
  const remedy = /\p{Sc}/u.test(text)
    ? 'Leave out the currency sign, which can stand for several'
    : 'Write digits with a point before any decimals, such as 1,000.50';
  throw invalidAmount(`${quote(text)} is not an amount. ${remedy}.`);
}

function readAmount(given: unknown, allowed: readonly string[]): Amount {
  const implied = allowed.length === 1 ? allowed[0] : undefined;
  if (typeof given === 'object') {
    const { data } = amountSchema.safeParse(given);
    if (!data) throw invalidAmount('Give an amount as text, such as 1,000.50 GBP, or as { minorUnits, currency }.');
    if (allowed.length > 0) readCurrency(data.currency, allowed);
    return data;
  }
  if (typeof given !== 'string') return amount(readNumber(given), readCurrency(implied, allowed));
  const text = given.trim();
  if (text.length > MAX_LENGTH) throw invalidAmount(`An amount has at most ${MAX_LENGTH} characters.`);
  const [currency] = /^[a-z]{3}(?![a-z])|(?<![a-z])[a-z]{3}$/i.exec(text) ?? [];
  return amount(readNumber(text.replace(currency ?? '', '')), readCurrency(currency ?? implied, allowed));
}

/**
 * The schema of an amount as people type it, for a flow's input. It takes text such as `1,000.50 gbp`, or an
 * {@link Amount}, and never rounds. Name the `currencies` that it may have; if there is only one, people can leave it out.
 *
 * @example
 * z.object({ price: amountInput('GBP') }); // takes { price: ' 10 ' }
 */
export function amountInput(...currencies: string[]): z.ZodType<Amount, string | number | Amount> {
  for (const currency of currencies) checkCurrency(currency);
  const whole = currencies.length === 1 ? [{ type: 'integer', minimum: 0 }] : [];
  const anyOf = [{ type: 'string' }, ...whole, jsonSchemaPart(amountSchema)];
  const examples = [`1000 ${currencies[0] ?? 'GBP'}`];
  return readerSchema({ 'x-text': 'amount', anyOf, examples }, (given) => readAmount(given, currencies));
}

/**
 * The schema of an object that has these fields, and a number and its currency as two more, `amount` and `currency`. It
 * reads those as {@link amountInput} does, and gives one {@link Amount} as `amount` in place of both.
 *
 * @example
 * inputWithAmount({ to: partyInput() }); // takes { to: 'bolt', amount: '1,000.50', currency: 'gbp' }
 */
export function inputWithAmount<Fields extends z.ZodRawShape>(
  fields: Fields,
  ...currencies: string[]
): z.ZodType<
  z.output<z.ZodObject<Fields & { amount: z.ZodType<Amount> }>>,
  z.input<z.ZodObject<Fields & { amount: z.ZodType<unknown, string | number>; currency: z.ZodString }>>
> {
  for (const currency of currencies) checkCurrency(currency);
  const anyOf = [{ type: 'string' }, { type: 'integer', minimum: 0 }];
  const own = {
    amount: readerSchema({ 'x-text': 'number', anyOf, examples: ['1000'] }, readNumber),
    currency: readerSchema({ 'x-text': 'currency', type: 'string', examples: [currencies[0] ?? 'GBP'] }, (given) =>
      readCurrency(given, currencies),
    ),
  };
  const taken = Object.keys(own).find((name) => name in fields);
  if (taken) throw invalidAmount(`inputWithAmount adds the field ${taken} itself. Leave it out.`);
  return z.object({ ...own, ...(fields as object) }).transform(({ currency, ...rest }, payload) => ({
    ...rest,
    amount: readOrReport(payload, ['amount'], () => amount(rest.amount, currency)),
  })) as never;
}
