import { PartitureError, quote } from './errors.js';

const ATTRIBUTES = ['CN', 'OU', 'O', 'L', 'ST', 'C'] as const;
type Attribute = (typeof ATTRIBUTES)[number];

/** The attributes of a legal name: organisation, locality and country, and optionally common name, unit and state. */
export type X500Name = Readonly<Partial<Record<Attribute, string>> & Record<'O' | 'L' | 'C', string>>;

// ISO 3166-1 alpha-2, and ZZ for "unspecified". Fixed here, since the runtime's own list changes between versions.
const COUNTRIES =
  'AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY BZ ' +
  'CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO ' +
  'FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE ' +
  'JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO ' +
  'MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW ' +
  'PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM ' +
  'TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW ZZ';

function invalid(text: string, fault: string): PartitureError {
  const example = 'A name looks like "O=Acme, L=London, C=GB".';
  return new PartitureError('NAME_INVALID', `${quote(text)} is not a valid X.500 name: ${fault}. ${example}`);
}

/** Splits a name into its attributes without judging their values. A backslash or double quotes protect a comma. */
export function splitName(text: string): Partial<Record<Attribute, string>> {
  if (text.length > 1024) throw invalid(text, 'it is too long');
  const attributes: Partial<Record<Attribute, string>> = {};
  const field = /([^=,]*)=(?:\s*"((?:[^"\\]|\\.)*)"\s*|((?:[^,\\]|\\.)*))(,|$)/suy;
  const unescape = (_: string, character: string): string => {
    // Other tools read \C3\A9 as bytes, so dropping the backslashes would silently give another name.
    if (!/[\p{L}\p{N}]/u.test(character)) return character;
    throw invalid(text, 'a backslash protects only punctuation. Write letters as they are, and a backslash as \\\\');
  };
  for (let more = true; more;) {
    const match = field.exec(text);
    if (!match) throw invalid(text, 'each part must be ATTRIBUTE=value, with a comma in a value written as \\,');
    const [, label = '', quoted, bare = '', separator] = match;
    const attribute = ATTRIBUTES.find((known) => known === label.trim().toUpperCase());
    if (!attribute) throw invalid(text, `${quote(label.trim())} is not one of ${ATTRIBUTES.join(', ')}`);
    if (attribute in attributes) throw invalid(text, `${attribute} is given twice`);
    attributes[attribute] = (quoted ?? bare).replace(/\\(.)/gsu, unescape).trim();
    more = separator === ',';
  }
  return attributes;
}

export function parseName(text: string): X500Name {
  // Some keyboards and file systems give an accent apart from its letter, and the two forms look alike.
  const attributes = splitName(text.normalize('NFC'));
  const { O, L, C } = attributes;
  if (O === undefined || L === undefined || C === undefined) throw invalid(text, 'it needs O, L and C');
  for (const [attribute, value] of Object.entries(attributes)) {
    const longest = attribute === 'O' ? 127 : 63;
    if (value.length > longest) throw invalid(text, `${attribute} is longer than ${longest} characters`);
    if (/[\p{Cc}\p{Cs}\p{Bidi_Control}]/u.test(value)) throw invalid(text, `${attribute} holds a control character`);
  }
  if (!/^[A-Z]{2}$/.test(C) || !COUNTRIES.includes(C)) {
    throw invalid(text, 'C must be an upper-case ISO 3166 country code such as GB, or ZZ');
  }
  if ((O.match(/\p{L}/gu) ?? []).length < 2) throw invalid(text, 'O needs at least two letters');
  const normal = O.normalize('NFKC').replace(/\s+/g, ' ');
  if (O !== normal) throw invalid(text, `O must be in normal form (NFKC, single spaces), which is ${quote(normal)}`);
  return { ...attributes, O, L, C };
}

/** The one way that a name is written on the ledger. */
export function formatName(name: X500Name): string {
  return ATTRIBUTES.flatMap((attribute) => {
    const value = name[attribute];
    return value === undefined ? [] : `${attribute}=${value.replace(/[\\,"]/g, '\\$&')}`;
  }).join(', ');
}

export function isCanonicalName(text: string): boolean {
  try {
    return formatName(parseName(text)) === text;
  } catch {
    return false;
  }
}

/** Text as it is compared when a person looks a party up: letter case, spacing and Unicode form do not count. */
export function foldText(text: string): string {
  return text.normalize('NFKC').toUpperCase().toLowerCase().replace(/\s+/g, ' ').trim();
}
