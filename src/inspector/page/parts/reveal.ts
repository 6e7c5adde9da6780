const MARGIN = 24;

/** Scrolls a pane, and nothing around it, to the last match if that is out of sight. */
export function reveal(pane: HTMLElement | null, selector: string): void {
  const target = [...(pane?.querySelectorAll(selector) ?? [])].at(-1)?.getBoundingClientRect();
  if (!pane || !target) return;
  const frame = pane.getBoundingClientRect();
  const offset = (from: 'top' | 'left', to: 'bottom' | 'right'): number => {
    if (target[from] >= frame[from] + MARGIN && target[to] <= frame[to] - MARGIN) return 0;
    return Math.min((target[from] + target[to] - frame[from] - frame[to]) / 2, target[from] - frame[from] - MARGIN);
  };
  pane.scrollBy(offset('left', 'right'), offset('top', 'bottom'));
}
