import { PartitureError, quote } from '../../base/errors.js';
import { slipIn } from './name-slips.js';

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

/** The first release took only such an organisation. Maps and databases hold those, slips and all, so this never changes. */
function isNarrow(organisation: string): boolean {
  const letters = organisation.match(/\p{L}/gu) ?? [];
  return letters.length >= 2 && organisation === organisation.normalize('NFKC').replace(/\s+/g, ' ');
}

function refuseSlips(text: string, name: Partial<X500Name>): void {
  for (const [attribute, value] of Object.entries(name)) {
    const slip = slipIn(value);
    if (slip) throw invalid(text, `${attribute} ${slip}`);
  }
}

/** Reads any name that a network of some level may hold. */
export function parseName(text: string): X500Name {
  // Some keyboards and file systems give an accent apart from its letter, and the two forms look alike.
  const attributes = splitName(text.normalize('NFC'));
  const { O, L, C } = attributes;
  if (O === undefined || L === undefined || C === undefined) {
    // A missing comma is the likelier cause, and hides the part that follows it.
    refuseSlips(text, attributes);
    throw invalid(text, 'it needs O, L and C');
  }
  for (const [attribute, value] of Object.entries(attributes)) {
    const longest = attribute === 'O' ? 127 : 63;
    if (value.length > longest) throw invalid(text, `${attribute} is longer than ${longest} characters`);
    if (/[\p{Cc}\p{Cs}\p{Bidi_Control}]/u.test(value)) throw invalid(text, `${attribute} holds a control character`);
  }
  if (!/^[A-Z]{2}$/.test(C) || !COUNTRIES.includes(C)) {
    throw invalid(text, 'C must be an upper-case ISO 3166 country code such as GB, or ZZ');
  }
  const name = { ...attributes, O, L, C };
  if (!isNarrow(O)) refuseSlips(text, name);
  return name;
}

/** Reads a name that is being chosen. Unlike one that is in use already, it can still be corrected. */
export function parseNewName(text: string): X500Name {
  const name = parseName(text);
  refuseSlips(text, name);
  return name;
}

/** Whether text is a name that needs the feature `wideNames`. */
export function isWideName(text: string): boolean {
  try {
    return !isNarrow(parseName(text).O);
  } catch {
    return false;
  }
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
