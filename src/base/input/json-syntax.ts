import { parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser';
import { quote } from '../errors.js';
import { placeAt } from './text.js';

/** Something wrong at an offset of a text. It may quote a key but never a value, which could be a secret. */
export interface Finding {
  readonly offset: number;
  readonly message: string;
}

const SYNTAX: Readonly<Partial<Record<ReturnType<typeof printParseErrorCode>, string>>> = {
  InvalidSymbol: 'this is not JSON. Put keys and text in straight double quotes, and use only plain spaces',
  InvalidNumberFormat: 'this is not a number. Write one like 1234.5',
  UnexpectedEndOfNumber: 'the number is cut short. Write one like 1234.5',
  PropertyNameExpected: 'a key in double quotes is missing. Add it, or remove the comma before this place',
  ValueExpected: 'a value is missing. Add it, or remove the comma before this place',
  ColonExpected: 'a colon is missing after the key',
  CommaExpected: 'a comma is missing before this place',
  CloseBraceExpected: 'a closing } is missing',
  CloseBracketExpected: 'a closing ] is missing',
  EndOfFileExpected: 'more follows the end of the JSON value. Remove it',
  InvalidCommentToken: 'JSON has no comments. Remove this one',
  UnexpectedEndOfString: 'the text has no closing double quote on its line',
  InvalidUnicode: 'in this text, \\u needs four hex digits. Write a plain backslash as \\\\',
  InvalidEscapeCharacter: 'this text has an unknown escape. Write a plain backslash as \\\\',
  InvalidCharacter: 'this text holds a control character. Write a tab as \\t',
};

function significantDigits(literal: string): string {
  const digits = literal.replace(/e.*|\D/gi, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end).replace(/^0+/, '');
}

/** What `JSON.parse` would let through, and read as something other than what was written. */
function* misreadings(node: Node, text: string): Generator<Finding> {
  const { type, offset, length, children = [] } = node;
  if (type === 'number') {
    const literal = text.slice(offset, offset + length);
    if (significantDigits(literal) !== significantDigits(String(Number(literal)))) {
      yield {
        offset,
        message: 'this number would be rounded. Write it with fewer digits, or as text in double quotes',
      };
    }
  }
  const seen = new Map<string, number>();
  for (const child of children) {
    if (child.type === 'property') {
      const key = String(child.children?.[0]?.value);
      const first = seen.get(key);
      if (key === '__proto__') yield { offset: child.offset, message: 'the key "__proto__" is reserved. Use another' };
      if (first !== undefined) {
        const message = `the key ${quote(key)} is already on line ${placeAt(text, first).line}. Remove one of the two`;
        yield { offset: child.offset, message };
      }
      seen.set(key, child.offset);
    }
    yield* misreadings(child, text);
  }
}

/** The syntax tree of strict JSON, or the first thing wrong with it: later findings mostly follow from the first. */
export function parseSyntax(text: string): { tree: Node } | { finding: Finding } {
  const errors: ParseError[] = [];
  try {
    const tree = parseTree(text, errors, { disallowComments: true, allowEmptyContent: true });
    const [error] = errors;
    if (error) {
      return {
        finding: { offset: error.offset, message: SYNTAX[printParseErrorCode(error.error)] ?? 'this is not JSON' },
      };
    }
    if (!tree) return { finding: { offset: 0, message: 'there is nothing here. Write a JSON value, such as {}' } };
    const [finding] = misreadings(tree, text);
    return finding ? { finding } : { tree };
  } catch (thrown) {
    if (!(thrown instanceof RangeError)) throw thrown;
    return { finding: { offset: 0, message: 'the JSON is nested too deeply to read. Flatten it' } };
  }
}
