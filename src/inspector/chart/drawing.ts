import type { ChartNode } from './chart.js';
import { clipped, type Placed } from './layout.js';

/** An SVG element, which a page can render and a file can be written from. A string among its children is text. */
export interface Shape {
  readonly tag: string;
  readonly attributes: Readonly<Record<string, string | number | undefined>>;
  readonly children: readonly (Shape | string)[];
}

/** Further attributes for a node's element. `class` adds to its own. */
export type Decorate = (node: ChartNode, isOpen: boolean) => Record<string, string | number | undefined>;

function shape(tag: string, attributes: Shape['attributes'], ...children: (Shape | string | false)[]): Shape {
  return { tag, attributes, children: children.filter((child) => child !== false) };
}

const CORNER = 8;

/** A line through the points, with round corners. */
export function lineThrough(points: Placed['edges'][number]['points']): string {
  const commands = points.map((point, index) => {
    const [before, after] = [points[index - 1], points[index + 1]];
    if (!before || !after) return `${before ? 'L' : 'M'}${point.x} ${point.y}`;
    const toward = ({ x, y }: typeof point): string => {
      const share = Math.min(0.5, CORNER / (Math.hypot(x - point.x, y - point.y) || 1));
      return `${point.x + (x - point.x) * share} ${point.y + (y - point.y) * share}`;
    };
    return `L${toward(before)}Q${point.x} ${point.y} ${toward(after)}`;
  });
  return commands.join('');
}

function edgeShape({ points, label, labelAt, isError }: Placed['edges'][number]): Shape {
  const [before, tip] = points.slice(-2);
  const degrees = before && tip ? (Math.atan2(tip.y - before.y, tip.x - before.x) * 180) / Math.PI : 0;
  const transform = `translate(${tip?.x} ${tip?.y}) rotate(${degrees})`;
  return shape(
    'g',
    { class: isError ? 'edge error' : 'edge' },
    shape('path', { class: 'line', d: lineThrough(points) }),
    shape('path', { class: 'head', d: 'M0 0L-7 -3.5L-7 3.5Z', transform }),
    !!labelAt && shape('text', { x: labelAt.x, y: labelAt.y + 11 }, clipped(label ?? '')),
  );
}

function bodyOf({ node, width, height, children }: Placed): (Shape | false)[] {
  const { kind, label, detail } = node;
  const r = width / 2;
  const circle = (name: string, radius: number): Shape => shape('circle', { class: name, cx: r, cy: r, r: radius });
  if (kind === 'start') return [circle('dot', r)];
  if (kind === 'end') return [circle('ring', r), circle('dot', r - 3.5)];
  if (kind === 'choice') return [shape('path', { class: 'ring', d: `M${r} 0L${width} ${r}L${r} ${width}L0 ${r}Z` })];
  const folds = node.children.length > 0 && kind !== 'frame';
  const x = folds ? 30 : node.children.length > 0 ? 14 : r;
  const anchor = node.children.length > 0 ? 'start' : 'middle';
  return [
    shape('title', {}, node.optional ? `${label} (only if needed)` : label),
    shape('rect', { class: 'box', width, height, rx: kind === 'final' ? 17 : 8 }),
    folds && shape('path', { class: 'fold', d: children.length > 0 ? 'M13 15l4 4l4 -4' : 'M15 13l4 4l-4 4' }),
    shape('text', { class: 'label', x, y: 21.5, 'text-anchor': anchor }, clipped(label)),
    !!detail && shape('text', { class: 'detail', x, y: 37, 'text-anchor': anchor }, clipped(detail)),
  ];
}

function contentsOf({ edges, children }: Placed, decorate: Decorate): Shape[] {
  return [...edges.map(edgeShape), ...children.map((child) => nodeShape(child, decorate))];
}

function nodeShape(placed: Placed, decorate: Decorate): Shape {
  const { node, x, y, children } = placed;
  const isOpen = children.length > 0;
  const more = decorate(node, isOpen);
  const classes = ['node', node.kind, isOpen && 'open', node.optional && 'optional', more.class];
  const own = shape('g', { ...more, class: classes.filter(Boolean).join(' ') }, ...bodyOf(placed));
  return shape('g', { transform: `translate(${x} ${y})` }, own, ...contentsOf(placed, decorate));
}

export function draw(root: Placed, decorate: Decorate = () => ({})): Shape {
  const { width, height, node } = root;
  const frame = { class: 'chart', width, height, viewBox: `0 0 ${width} ${height}`, 'aria-label': node.label };
  // A machine without states of its own is still one box.
  const contents = root.children.length > 0 ? contentsOf(root, decorate) : [nodeShape(root, decorate)];
  return shape('svg', frame, ...contents);
}
