import type { ChartEdge, ChartNode } from './chart.js';

type Look = Omit<ChartNode, 'id' | 'children' | 'edges'>;

export interface Arrow {
  readonly to: Vertex;
  readonly label?: string;
  readonly isError?: boolean;
}

/** A state on its way into a chart. One without a look is not drawn: arrows pass through it. */
export class Vertex {
  readonly children: Vertex[] = [];
  readonly arrows: Arrow[] = [];

  constructor(
    readonly parent?: Vertex,
    public look?: Look,
  ) {
    parent?.children.push(this);
  }

  get isEmpty(): boolean {
    return !this.children.some(
      ({ look }) => look?.kind === 'state' || look?.kind === 'final' || look?.kind === 'frame',
    );
  }
}

function everyVertex(vertex: Vertex): Vertex[] {
  return [vertex, ...vertex.children.flatMap(everyVertex)];
}

/** Its arrows, each followed to the first vertex that is drawn. */
function drawnArrows(vertex: Vertex, passed = new Set<Vertex>()): Arrow[] {
  return vertex.arrows.flatMap((arrow) => {
    if (arrow.to.look) return arrow;
    if (passed.has(arrow.to)) return [];
    return drawnArrows(arrow.to, new Set([...passed, arrow.to])).map(({ to, label, isError }) => ({
      to,
      label: arrow.label ?? label,
      isError: arrow.isError ?? isError,
    }));
  });
}

function hide(vertex: Vertex): void {
  vertex.look = undefined;
  vertex.arrows.splice(0, Infinity, ...vertex.arrows.map(({ to }) => ({ to })));
}

/** A choice between hidden steps leads to one place whichever way it goes. */
function hideIdleChoices(vertices: readonly Vertex[]): void {
  const isIdle = (vertex: Vertex): boolean =>
    vertex.look?.kind === 'choice' &&
    new Set(drawnArrows(vertex).flatMap(({ to }) => (to === vertex ? [] : to))).size < 2;
  for (let idle = vertices.find(isIdle); idle; idle = vertices.find(isIdle)) hide(idle);
}

function marker(parent: Vertex, kind: 'end' | 'any'): Vertex {
  const label = kind === 'any' ? 'Any state' : '';
  return parent.children.find(({ look }) => look?.kind === kind) ?? new Vertex(parent, { kind, label });
}

export function endOf(parent: Vertex): Vertex {
  return marker(parent, 'end');
}

function ancestry(vertex: Vertex | undefined): Vertex[] {
  return vertex ? [vertex, ...ancestry(vertex.parent)] : [];
}

type Link = Arrow & { readonly from: Vertex };

/** An arrow as links between siblings: to the end of each state that it leaves, and then across. */
function linksOf(from: Vertex, arrow: Arrow): Link[] {
  const above = ancestry(arrow.to);
  if (from !== arrow.to && above.includes(from)) return linksOf(marker(from, 'any'), arrow);
  const to = above.find(({ parent }) => parent === from.parent);
  if (to || !from.parent) return to ? [{ ...arrow, from, to }] : [];
  const isTold = from.look?.kind === 'choice';
  const onward = linksOf(from.parent, isTold ? { to: arrow.to } : arrow);
  return from.parent.isEmpty ? onward : [{ ...arrow, from, to: endOf(from.parent) }, ...onward];
}

/** One link for each pair, with all the labels. */
function merged(links: readonly Link[]): Link[] {
  const isTwin = (a: Link) => (b: Link) => a.from === b.from && a.to === b.to && !a.isError === !b.isError;
  return links
    .filter((link, index) => links.findIndex(isTwin(link)) === index)
    .map((link) => {
      const labels = new Set(links.filter(isTwin(link)).flatMap(({ label }) => label ?? []));
      return { ...link, label: [...labels].join(', ') || undefined };
    });
}

/** Where steps simply follow each other, the top one is plainly the first and the bottom one the last. */
function isNeedless(vertex: Vertex, links: readonly Link[]): boolean {
  const kind = vertex.look?.kind;
  if (kind !== 'start' && kind !== 'end') return false;
  const [only, ...others] = links.filter(({ from, to }) => from === vertex || to === vertex);
  if (!only) return true;
  if (others.length > 0 || only.label || !vertex.parent?.parent) return false;
  const side = kind === 'start' ? 'to' : 'from';
  return only[side].look?.kind !== 'choice' && links.filter((link) => link[side] === only[side]).length === 1;
}

export function chartFrom(root: Vertex): ChartNode {
  const vertices = everyVertex(root);
  hideIdleChoices(vertices);
  const links = merged(
    vertices.flatMap((from) => (from.look ? drawnArrows(from).flatMap((arrow) => linksOf(from, arrow)) : [])),
  );
  const ids = new Map(everyVertex(root).map((vertex, index) => [vertex, `s${index}`]));
  const nodeOf = (vertex: Vertex): ChartNode => {
    const shown = vertex.isEmpty ? [] : vertex.children.filter((child) => child.look && !isNeedless(child, links));
    const edges = links
      .filter(({ from, to }) => shown.includes(from) && shown.includes(to))
      .map(({ from, to, ...rest }): ChartEdge => ({ ...rest, from: ids.get(from) ?? '', to: ids.get(to) ?? '' }));
    const rank = ({ look }: Vertex): number => Number(look?.kind === 'end') - Number(look?.kind === 'start');
    const children = shown.sort((a, b) => rank(a) - rank(b)).map(nodeOf);
    return { id: ids.get(vertex) ?? '', ...(vertex.look as Look), children, edges };
  };
  return nodeOf(root);
}
