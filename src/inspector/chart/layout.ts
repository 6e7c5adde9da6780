import type { ElkNode, ElkPoint } from 'elkjs/lib/elk-api.js';
import type { ChartEdge, ChartNode } from './chart.js';

/** A node with its place within its parent. */
export interface Placed {
  readonly node: ChartNode;
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
  /** None if it is folded. */
  readonly children: readonly Placed[];
  readonly edges: readonly (ChartEdge & { readonly points: readonly ElkPoint[]; readonly labelAt?: ElkPoint })[];
}

export interface Layouter {
  layout(graph: ElkNode): Promise<ElkNode>;
}

const MAX_CHARACTERS = 56;
const MARKER_SIZES: Partial<Record<ChartNode['kind'], number>> = { start: 12, end: 16, choice: 22 };

const LAYOUT = {
  'elk.algorithm': 'layered',
  'elk.direction': 'DOWN',
  'elk.edgeRouting': 'ORTHOGONAL',
  'elk.spacing.nodeNode': '28',
  'elk.spacing.edgeNode': '16',
  'elk.spacing.edgeLabel': '4',
  'elk.layered.spacing.nodeNodeBetweenLayers': '20',
  'elk.layered.spacing.edgeNodeBetweenLayers': '12',
  'elk.layered.cycleBreaking.strategy': 'DEPTH_FIRST',
  'elk.layered.considerModelOrder.strategy': 'NODES_AND_EDGES',
  'elk.layered.nodePlacement.strategy': 'NETWORK_SIMPLEX',
};

export function clipped(text: string): string {
  return text.length > MAX_CHARACTERS ? `${text.slice(0, MAX_CHARACTERS - 1)}…` : text;
}

/** A little wider than any common sans-serif font sets it, since a chart is laid out where no font can be measured. */
function widthOf(text: string, fontSize: number): number {
  const ems = [...clipped(text)].map((letter) => {
    if (/[ fijlrt.,:;'!|()[\]]/.test(letter)) return 0.36;
    return /[mwMW@]|[^ -\u024f]/.test(letter) ? 0.98 : /[A-Z]/.test(letter) ? 0.73 : 0.62;
  });
  return Math.ceil(fontSize * ems.reduce((sum, em) => sum + em, 0));
}

function heightOf({ detail }: ChartNode): number {
  return detail ? 48 : 34;
}

/** An edge is laid out to the box around a choice, and has to go on to the slanted side of its diamond. */
function touching(points: ElkPoint[], from?: Placed, to?: Placed): ElkPoint[] {
  return points.map((point, index) => {
    const end = index === 0 ? from : index === points.length - 1 ? to : undefined;
    if (end?.node.kind !== 'choice') return point;
    const gap = Math.abs(point.x - end.x - end.width / 2);
    return { x: point.x, y: point.y + (point.y < end.y + end.height / 2 ? gap : -gap) };
  });
}

/** Each level is laid out alone, from the inside out: all its edges lie between its own children. */
async function place(
  node: ChartNode,
  elk: Layouter,
  isOpen: (node: ChartNode) => boolean,
  isRoot: boolean,
): Promise<Placed> {
  const size = MARKER_SIZES[node.kind];
  const room = node.children.length > 0 ? 48 : 28;
  const width = size ?? Math.max(120, widthOf(node.label, 13) + room, widthOf(node.detail ?? '', 11) + room);
  const bare = { node, x: 0, y: 0, width, height: size ?? heightOf(node), children: [], edges: [] };
  if (node.children.length === 0 || !(isRoot || node.kind === 'frame' || isOpen(node))) return bare;
  const children = await Promise.all(node.children.map((child) => place(child, elk, isOpen, false)));
  const graph = await elk.layout({
    id: node.id,
    layoutOptions: { ...LAYOUT, 'elk.padding': `[top=${isRoot ? 16 : heightOf(node) + 6},left=16,bottom=16,right=16]` },
    children: children.map(({ node: { id }, width, height }) => ({ id, width, height })),
    edges: node.edges.map(({ from, to, label }, index) => ({
      id: `e${index}`,
      sources: [from],
      targets: [to],
      labels: label ? [{ text: label, width: widthOf(label, 11), height: 14 }] : [],
    })),
  });
  const spare = Math.max(0, width - (graph.width ?? 0));
  const moved = ({ x = 0, y = 0 }: Partial<ElkPoint> = {}): ElkPoint => ({ x: x + spare / 2, y });
  const placed = children.map((child) => ({
    ...child,
    ...moved(graph.children?.find(({ id }) => id === child.node.id)),
  }));
  const byId = new Map(placed.map((child) => [child.node.id, child]));
  return {
    ...bare,
    width: (graph.width ?? 0) + spare,
    height: graph.height ?? 0,
    children: placed,
    edges: node.edges.map((edge, index) => {
      const { sections = [], labels = [] } = graph.edges?.find(({ id }) => id === `e${index}`) ?? {};
      const points = sections.flatMap(({ startPoint, bendPoints = [], endPoint }) => [
        startPoint,
        ...bendPoints,
        endPoint,
      ]);
      return {
        ...edge,
        points: touching(points.map(moved), byId.get(edge.from), byId.get(edge.to)),
        labelAt: labels[0] && moved(labels[0]),
      };
    }),
  };
}

/** Lays a chart out from top to bottom. A state that is not open is drawn without the states within it. */
export function layOut(
  chart: ChartNode,
  elk: Layouter,
  isOpen: (node: ChartNode) => boolean = () => true,
): Promise<Placed> {
  return place(chart, elk, isOpen, true);
}
