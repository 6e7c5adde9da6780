import { formatProgress, printable } from '../machines/progress/format.js';
import type { ProgressEvent } from '../machines/progress/tree.js';

/** Steps deeper than this are the protocols' own, and are shown only while they are current. */
const DEPTH = 3;

export type Terminal = Pick<NodeJS.WriteStream, 'write'> &
  Partial<Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'rows'>>;

function plainLine({ path, description, status, note, tree }: ProgressEvent): string | undefined {
  const text = printable(note === undefined ? description : `${description} (${note})`);
  if (path.length === 0) return `${printable(tree.description)}: ${status}`;
  if (path.length > DEPTH || status === 'done') return undefined;
  return `${'  '.repeat(path.length)}${text}${status === 'current' ? '' : `: ${status}`}`;
}

/** The cursor cannot go back over lines that have wrapped or scrolled away, so a live tree keeps within the window. */
function fitted(lines: string[], { columns, rows }: Terminal): string[] {
  const height = Math.max((rows || 24) - 1, 1);
  const end = Math.max(lines.findLastIndex((line) => line.trimStart().startsWith('▶')) + 1, height);
  return lines.slice(end - height, end).map((line) => line.slice(0, (columns || 80) - 1));
}

/**
 * Shows a flow's progress until it ends: as a live tree on a terminal, and as a line for each step elsewhere.
 *
 * @example
 * await showProgress(run.progress);
 */
export async function showProgress(
  progress: AsyncIterable<ProgressEvent>,
  out: Terminal = process.stdout,
): Promise<void> {
  let drawn = 0;
  for await (const event of progress) {
    if (!out.isTTY) {
      const line = plainLine(event);
      if (line !== undefined) out.write(`${line}\n`);
      continue;
    }
    const all = formatProgress(event.tree, DEPTH).split('\n');
    const lines = event.tree.status === 'current' ? fitted(all, out) : all;
    out.write(`${drawn > 0 ? `\x1b[${drawn}A\x1b[J` : ''}${lines.join('\n')}\n`);
    drawn = lines.length;
  }
}
