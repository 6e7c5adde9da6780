import type { ChartNode } from './chart.js';

/** Mermaid's grammar, Markdown and HTML each give some signs a meaning, so all but the plainest are written as codes. */
function escaped(text: string): string {
  const plain = text.replace(/[\p{Cc}\p{Cs}\s]+/gu, ' ').trim();
  const coded = (sign: string): string => `#${sign.codePointAt(0)};`;
  // Mermaid takes any line that holds "direction LR" or the like for that statement.
  return plain.replace(/[^\p{L}\p{N} .,'/?-]|(?<=direction) /giu, coded) || coded(' ');
}

function declarationOf(node: ChartNode): string[] {
  const { id, kind, label, detail, children } = node;
  if (kind === 'start' || kind === 'end') return [];
  if (kind === 'choice') return [`state ${id} <<choice>>`];
  const head = `state "${escaped(detail ? `${label} - ${detail}` : label)}" as ${id}`;
  return children.length === 0 ? [head] : [`${head} {`, ...bodyOf(node), '}'];
}

function bodyOf({ children, edges }: ChartNode): string[] {
  const markers = new Set(children.filter(({ kind }) => kind === 'start' || kind === 'end').map(({ id }) => id));
  const nameOf = (id: string): string => (markers.has(id) ? '[*]' : id);
  const arrows = edges.map(
    ({ from, to, label }) => `${nameOf(from)} --> ${nameOf(to)}${label ? `: ${escaped(label)}` : ''}`,
  );
  return [...children.flatMap(declarationOf), ...arrows].map((line) => `  ${line}`);
}

/** A chart as the text of a Mermaid state diagram. */
export function chartToMermaid(chart: ChartNode): string {
  return `${['stateDiagram-v2', ...bodyOf(chart)].join('\n')}\n`;
}
