import { h, type ComponentChild, type JSX } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Trail } from '../../../machines/progress/trail.js';
import { nodesOf, type ChartNode } from '../../chart/chart.js';
import { draw, type Decorate, type Shape } from '../../chart/drawing.js';
import { layOut } from '../../chart/layout.js';
import { elk } from '../data/elk.js';
import { useLoad } from '../data/load.js';
import { Icon } from '../parts/icon.js';
import { Waiting } from '../parts/notices.js';
import { reveal } from '../parts/reveal.js';
import { opensByItself, statusAt } from './replay.js';

const ZOOM_STEP = 1.25;

function rendered(shape: Shape | string): ComponentChild {
  return typeof shape === 'string' ? shape : h(shape.tag, shape.attributes, ...shape.children.map(rendered));
}

export function Statechart({ chart, trail }: { chart: ChartNode; trail: Trail }): JSX.Element {
  const [chosen, setChosen] = useState<Readonly<Record<string, boolean>>>({});
  const [zoom, setZoom] = useState(1);
  const pane = useRef<HTMLDivElement>(null);
  const groups = useMemo(() => nodesOf(chart).filter(({ children }) => children.length > 0), [chart]);
  const statusOf = ({ path }: ChartNode): string | undefined => path && statusAt(trail, path);
  const isLit = (node: ChartNode): boolean => ['current', 'failed'].includes(statusOf(node) ?? '');
  const open = groups.filter(
    (node) => chosen[node.id] ?? opensByItself(statusOf(node), node.path ?? [], trail.status === 'done'),
  );
  const { value: placed, error } = useLoad(
    chart.label,
    () => layOut(chart, elk, (node) => open.includes(node)),
    open.map(({ id }) => id).join(),
    { rests: false },
  );
  const lit = nodesOf(chart).flatMap((node) => (isLit(node) ? node.id : []));
  // What the user has just folded or unfolded stays in sight, until the flow moves.
  const toggledAt = useRef<string | undefined>(undefined);
  useLayoutEffect(() => {
    reveal(pane.current, toggledAt.current === lit.join() ? '.node:focus .label' : '.current .label, .failed .label');
  }, [placed, lit.join(), zoom]);
  if (!placed) return <Waiting error={error} />;

  const decorate: Decorate = (node, isOpen) => ({
    class: statusOf(node),
    'aria-current': statusOf(node) === 'current' ? 'step' : undefined,
    ...(node.children.length > 0 &&
      node.kind !== 'frame' && { role: 'button', tabindex: 0, 'aria-expanded': String(isOpen), 'data-id': node.id }),
  });
  const toggle = (event: Event): void => {
    const id = (event.target as Element).closest('[data-id]')?.getAttribute('data-id');
    if (!id) return;
    event.preventDefault();
    toggledAt.current = lit.join();
    setChosen({ ...chosen, [id]: !open.some((node) => node.id === id) });
  };
  const setAll = (next: typeof chosen): void => {
    toggledAt.current = undefined;
    setChosen(next);
  };
  const isAllOpen = groups.every(({ id }) => chosen[id]);
  const drawing = draw(placed, decorate);
  const size = { width: placed.width * zoom, height: placed.height * zoom, role: 'group' };
  return (
    <>
      <div class="tools">
        <button
          class="quiet small"
          onClick={() => setAll(isAllOpen ? {} : Object.fromEntries(groups.map(({ id }) => [id, true])))}
        >
          {isAllOpen ? 'Fold' : 'Unfold all'}
        </button>
        <button class="quiet small" title="Zoom out" disabled={zoom < 0.25} onClick={() => setZoom(zoom / ZOOM_STEP)}>
          <Icon name="minus" />
        </button>
        <button class="quiet small number" title="Actual size" onClick={() => setZoom(1)}>
          {Math.round(zoom * 100)}%
        </button>
        <button class="quiet small" title="Zoom in" disabled={zoom > 1.9} onClick={() => setZoom(zoom * ZOOM_STEP)}>
          <Icon name="plus" />
        </button>
      </div>
      <div
        class="body canvas"
        ref={pane}
        onClick={toggle}
        onKeyDown={(event) => ['Enter', ' '].includes(event.key) && toggle(event)}
      >
        {rendered({ ...drawing, attributes: { ...drawing.attributes, ...size } })}
      </div>
    </>
  );
}
