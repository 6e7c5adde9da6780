import { findNodeAtLocation, type Node } from 'jsonc-parser';
import type { z } from 'zod';
import { PartitureError } from '../errors.js';
import { formatPath, type Json } from '../json.js';
import { unknownKeys } from '../zod/keys.js';
import { parseSyntax, type Finding } from './json-syntax.js';
import { decodeJsonText, placeAt, withoutByteOrderMark } from './text.js';
import { describeUnknownKey } from './unknown-keys.js';

const MAX_FINDINGS = 5;

interface Issue {
  readonly path: readonly PropertyKey[];
  readonly message: string;
}

function refusal(code: string, source: string, text: string, findings: readonly Finding[]): PartitureError {
  const shown = findings.slice(0, MAX_FINDINGS).map(({ offset, message }) => ({ ...placeAt(text, offset), message }));
  const lines = shown.map(({ line, column, message }) => `${source}:${line}:${column}: ${message.replace(/\.$/, '')}.`);
  if (findings.length > shown.length) lines.push(`And ${findings.length - shown.length} more.`);
  return new PartitureError(code, lines.join('\n'), {
    details: { source, line: shown[0]?.line, column: shown[0]?.column },
  });
}

function nodeAt(tree: Node, path: readonly PropertyKey[]): Node | undefined {
  return findNodeAtLocation(
    tree,
    path.map((key) => (typeof key === 'number' ? key : String(key))),
  );
}

function findingOf(tree: Node, { path, message }: Issue): Finding {
  const name = formatPath('', path).replace(/^\./, '');
  const node = nodeAt(tree, path);
  if (node) return { offset: node.offset, message: name === '' ? message : `${name}: ${message}` };
  const holder = path.map((_, length) => nodeAt(tree, path.slice(0, length))).findLast(Boolean) ?? tree;
  return { offset: holder.offset, message: `${name} is missing. ${message}` };
}

function checkAgainst<T>(schema: z.ZodType<T>, value: unknown, tree: Node): { data: T } | { findings: Finding[] } {
  const unknown = [...unknownKeys(schema, value)];
  const result = schema.safeParse(value);
  if (result.success && unknown.length === 0) return { data: result.data };
  // Unknown keys come first: a misspelt key is also the reason why the right one is missing.
  const misspelt = unknown.map((found, index) => ({
    offset: index < MAX_FINDINGS ? (nodeAt(tree, [...found.path, found.key])?.parent?.offset ?? 0) : 0,
    message: describeUnknownKey(found),
  }));
  const issues = (result.error?.issues ?? []).filter(
    ({ code }) => code !== 'unrecognized_keys' || unknown.length === 0,
  );
  return { findings: [...misspelt, ...issues.map((issue) => findingOf(tree, issue))] };
}

/**
 * Reads JSON that a person wrote: an argument, or the bytes of a file in UTF-8 or UTF-16, with or without a byte-order
 * mark and with any line ends. Errors begin `source:line:column:`. It refuses what `JSON.parse` would silently misread:
 * a key given twice, a number that would be rounded, and a key that the schema, which must be synchronous, would drop.
 *
 * @example
 * const input = parseJsonInput('{"to": ["Bolt"]}', '--input');
 */
export function parseJsonInput(input: string | Uint8Array, source: string): Json;
export function parseJsonInput<T>(input: string | Uint8Array, source: string, schema: z.ZodType<T>): T;
export function parseJsonInput(input: string | Uint8Array, source: string, schema?: z.ZodType): unknown {
  const text = withoutByteOrderMark(typeof input === 'string' ? input : decodeJsonText(input, source));
  const syntax = parseSyntax(text);
  if ('finding' in syntax) throw refusal('JSON_INVALID', source, text, [syntax.finding]);
  const value: unknown = JSON.parse(text);
  if (!schema) return value;
  const checked = checkAgainst(schema, value, syntax.tree);
  if ('findings' in checked) throw refusal('JSON_MISMATCH', source, text, checked.findings);
  return checked.data;
}

/** Names the places of faults that someone else, such as a node, has found in JSON that {@link parseJsonInput} read. */
export function locateIssues(
  input: string | Uint8Array,
  source: string,
  code: string,
  issues: readonly Issue[],
): PartitureError {
  const text = withoutByteOrderMark(typeof input === 'string' ? input : decodeJsonText(input, source));
  const syntax = parseSyntax(text);
  return refusal(
    code,
    source,
    text,
    'tree' in syntax ? issues.map((issue) => findingOf(syntax.tree, issue)) : [syntax.finding],
  );
}
