import type { ProgressTree, StepStatus } from './tree.js';

const MARKS: Readonly<Record<StepStatus, string>> = {
  pending: '·',
  current: '▶',
  done: '✓',
  skipped: '-',
  failed: '✗',
};

/** Text with its control characters escaped, so that what a peer wrote cannot steer a terminal or forge a log line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/**
 * A progress tree as lines for a terminal. Below `depth` levels, only steps that are current or failed are opened.
 *
 * @example
 * console.log(formatProgress(await run.progress.snapshot()));
 */
export function formatProgress(tree: ProgressTree, depth = 3): string {
  const lines = ({ description, status, note, steps }: ProgressTree, level: number): string[] => {
    const open = level < depth || status === 'current' || status === 'failed';
    const text = printable(note === undefined ? description : `${description} (${note})`);
    return [
      `${'  '.repeat(level)}${MARKS[status]} ${text}`,
      ...(open ? steps.flatMap((s) => lines(s, level + 1)) : []),
    ];
  };
  return lines(tree, 0).join('\n');
}
