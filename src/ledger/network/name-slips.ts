import { quote } from '../../base/errors.js';

/** Letters of other scripts, each followed by the one that it is taken for. A short list of the likeliest, by eye. */
const TWINS =
  'АA ВB ЕE КK МM НH ОO РP СC ТT УY ХX ІI ЈJ ЅS аa еe оo рp сc уy хx іi јj ѕs һh ԁd ' +
  'ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΥY ΧX οo νv ' +
  'يی ىی كک カ力 ロ口 ニ二 エ工 ト卜 タ夕 ハ八 ー一';

const TWIN_OF = new Map(TWINS.split(' ').map((pair) => [pair.charAt(0), pair.charAt(1)]));
const HAS_TWIN = new Set([...TWIN_OF].flat());

const JOINING_SCRIPTS = 'Arab Syrc Nkoo Mong Deva Beng Guru Gujr Orya Taml Telu Knda Mlym Sinh Mymr Khmr Tibt'
  .split(' ')
  .map((script) => `\\p{Script=${script}}`)
  .join('');

/** Invisible characters that change how the letters beside them are drawn: joiners, and selectors of a variant. */
const SHAPING = new RegExp(
  [
    `(?<=[${JOINING_SCRIPTS}]\\p{M}*)[\\u200c\\u200d](?=[${JOINING_SCRIPTS}])`,
    `(?<=[${JOINING_SCRIPTS}])(?<=\\p{M})[\\u200c\\u200d]`,
    '(?<=\\p{Script=Han})\\p{Variation_Selector}',
    '(?<=\\p{Script=Mong})(?:\\p{Variation_Selector}|\\u180e)',
  ].join('|'),
  'gu',
);

const INVISIBLE = /[\p{Default_Ignorable_Code_Point}\p{Cf}\u2800]/gu;

/** Ligatures, letters in a fixed shape or font, and half-width forms: what copying from a document leaves behind. */
const TYPESET = /[\ufb00-\ufdff\ufe70-\ufefc\uff61-\uffdc\u{1d400}-\u{1d7ff}]/gu;
const FULL_WIDTH = /[\uff01-\uff5e]/gu;
const EAST_ASIAN = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}]/u;

function codeOf(character: string): string {
  return `U+${(character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0')}`;
}

/** Registers in China and Japan do hold full-width brackets and letters, so those stay beside East Asian text. */
function plainFormOf(value: string): string {
  const plain = (character: string): string => character.normalize('NFKC');
  const narrow = EAST_ASIAN.test(value) ? value : value.replace(FULL_WIDTH, plain);
  return narrow.replace(TYPESET, plain).replace(/\s+/g, ' ').normalize('NFC');
}

/** A letter that was typed on another keyboard layout than the rest of its word, and looks as if it were not. */
function strayLetterIn(value: string): string | undefined {
  for (const word of value.match(/\p{L}+/gu) ?? []) {
    const [latin, other] = [word.match(/\p{Script=Latn}/gu), word.match(/[\p{Script=Cyrl}\p{Script=Grek}]/gu)];
    if (!latin || !other) continue;
    const fewestFirst = [other, latin].sort((a, b) => a.length - b.length);
    const stray = fewestFirst.find((letters) => letters.every((letter) => HAS_TWIN.has(letter)));
    if (stray) return stray[0];
  }
  return undefined;
}

/** What shows that the value of an attribute is not what its writer meant, as words that follow the attribute. */
export function slipIn(value: string): string | undefined {
  const compatible = value.normalize('NFKC');
  const [invisible] = value.replace(SHAPING, '').match(INVISIBLE) ?? [];
  if (invisible) return `holds the invisible character ${codeOf(invisible)}. Type it again`;
  if (!/[\p{L}\p{N}]/u.test(value)) return 'needs a letter or a digit';
  if (/\ufffd/u.test(value)) return 'holds a character that was lost in another encoding. Type it again';
  if (/[\uff0c\ufe50\ufe10]/u.test(value))
    return 'holds a full-width comma. Write "," between parts, and "\\," within one';
  if (/(?:CN|OU|O|L|ST|C)\s*=|[\s\p{P}+][A-Z]{1,6}\s*=/iu.test(compatible))
    return `is ${quote(value)}, which seems to hold another part. Write a plain comma between parts`;
  if (/^[=,;:]|[=,;:]$/.test(compatible)) return `is ${quote(value)}, with a stray sign at one end. Take it out`;
  if (/^"[^"]*$|^[^"]*"$|^[“„‘'][^“”„‘’']*[”“’']$/u.test(value))
    return `is ${quote(value)}, with stray quotes. Take them out, or put a plain " at both ends`;
  if (/(?:^|\s)\p{M}|(\p{M})\1/u.test(value))
    return 'holds an accent or a mark twice, or without its letter. Type it again';
  const plain = plainFormOf(value);
  if (value !== plain) return `must have plain letters and single, plain spaces, which is ${quote(plain)}`;
  const stray = strayLetterIn(value);
  return stray && `mixes alphabets: its ${quote(stray)} is ${codeOf(stray)}. Type the word on one keyboard layout`;
}

function withoutSigns(text: string): string {
  const unaccented = text.normalize('NFKD').replace(/[\u0300-\u036f]/gu, '');
  return unaccented.replace(INVISIBLE, '').replace(/[^\p{L}\p{M}\p{N}]/gu, '');
}

function shapeOf(text: string): string {
  const letters = Array.from(withoutSigns(text), (letter) => TWIN_OF.get(letter) ?? letter).join('');
  return letters.replace(/[I1]/g, 'l').replaceAll('0', 'O').replaceAll('rn', 'm');
}

/** Whether two texts differ at most in letter case, accents, spaces, punctuation, or letters that look the same. */
export function looksAlike(a: string, b: string): boolean {
  return withoutSigns(a).toLowerCase() === withoutSigns(b).toLowerCase() || shapeOf(a) === shapeOf(b);
}
