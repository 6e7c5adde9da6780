import { PartitureError } from '../errors.js';

/** A line and a column, both counted from 1, in characters. */
export type Place = { readonly line: number; readonly column: number };

export function placeAt(text: string, offset: number): Place {
  const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
  return { line: lines.length, column: [...(lines.at(-1) ?? '')].length + 1 };
}

/** A file that several tools have saved can begin with several marks. */
export function withoutByteOrderMark(text: string): string {
  return text.replace(/^\ufeff+/, '');
}

/** JSON begins with an ASCII character and holds no NUL, so without a mark the zero bytes at its start tell. */
function encodingOf([first, second, third, fourth]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32' {
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  if ((first === 0 && second === 0) || (littleEndian && third === 0 && fourth === 0)) return 'utf-32';
  if (littleEndian) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** The text before the first bytes that are not valid. The decoder gives no offset, so it is found by halving. */
function validStart(bytes: Uint8Array, encoding: string): string {
  let text = '';
  for (let good = 0, bad = bytes.length + 1; bad - good > 1;) {
    const middle = (good + bad) >>> 1;
    try {
      text = new TextDecoder(encoding, { fatal: true }).decode(bytes.subarray(0, middle), { stream: true });
      good = middle;
    } catch {
      bad = middle;
    }
  }
  return text;
}

/** Decodes JSON saved as UTF-8 or UTF-16. A legacy code page is refused: a guess at it could silently change a name. */
export function decodeJsonText(bytes: Uint8Array, source: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-32') {
    throw new PartitureError('ENCODING_INVALID', `${source} is UTF-32, or is not text. Save it as UTF-8.`);
  }
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const start = validStart(bytes, encoding);
    const place = placeAt(start, start.length);
    const fault = `the text is not valid ${encoding.toUpperCase()} here; it may be in a legacy code page`;
    const message = `${source}:${place.line}:${place.column}: ${fault}. Save it as UTF-8.`;
    throw new PartitureError('ENCODING_INVALID', message, { details: { source, ...place } });
  }
}
