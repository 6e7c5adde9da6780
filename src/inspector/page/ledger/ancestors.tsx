import type { ElkNode } from 'elkjs/lib/elk-api.js';
import type { JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { lineThrough } from '../../chart/drawing.js';
import type { Ancestor } from '../../protocol.js';
import { elk } from '../data/elk.js';
import { useLoad } from '../data/load.js';
import { Waiting } from '../parts/notices.js';
import { reveal } from '../parts/reveal.js';
import { linkTo } from '../location.js';

const [WIDTH, HEIGHT] = [176, 44];
const MAX_CHARACTERS = 22;

const LAYOUT = {
  'elk.algorithm': 'layered',
  'elk.direction': 'RIGHT',
  'elk.spacing.nodeNode': '10',
  'elk.layered.spacing.nodeNodeBetweenLayers': '56',
  'elk.layered.mergeEdges': 'true',
  'elk.layered.nodePlacement.bk.fixedAlignment': 'BALANCED',
};

function graphOf(ancestors: readonly Ancestor[]): Promise<ElkNode> {
  const shown = new Set(ancestors.map(({ id }) => id));
  return elk.layout({
    id: 'ancestors',
    layoutOptions: LAYOUT,
    children: ancestors.map(({ id }) => ({ id, width: WIDTH, height: HEIGHT })),
    edges: ancestors.flatMap(({ id, parents }) =>
      parents
        .filter((parent) => shown.has(parent.id))
        .map((parent) => ({
          id: `${parent.isReference ? 'reference' : 'input'} ${parent.id} ${id}`,
          sources: [parent.id],
          targets: [id],
        })),
    ),
  });
}

function commandsInBrief([first = '', ...others]: readonly string[]): string {
  const more = others.length > 0 ? ` +${others.length}` : '';
  const room = MAX_CHARACTERS - more.length;
  return (first.length > room ? `${first.slice(0, room - 1)}…` : first) + more;
}

/** Oldest on the left. A dashed line is a reference, which consumes nothing. */
export function Ancestors({ ancestors, node }: { ancestors: readonly Ancestor[]; node: string }): JSX.Element {
  const { value: graph, error } = useLoad(ancestors.map(({ id }) => id).join(), () => graphOf(ancestors));
  const pane = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => reveal(pane.current, '.current'), [graph]);
  const places = new Map(graph?.children?.map((child) => [child.id, child]));
  const goesOn = ({ parents }: Ancestor): boolean => parents.some(({ id }) => !ancestors.some((it) => it.id === id));
  const count = ancestors.some(goesOn) ? `the nearest ${ancestors.length - 1}` : ancestors.length - 1 || 'none';
  return (
    <section class="card pane" aria-label="Ancestors">
      <h2>
        Ancestors <small>{count}</small>
      </h2>
      <div class="body canvas" ref={pane}>
        {graph ? (
          <svg class="chart" width={graph.width} height={graph.height}>
            {graph.edges?.map(({ id, sections: [section] = [] }) => {
              if (!section) return undefined;
              const { startPoint, bendPoints = [], endPoint } = section;
              return (
                <g key={id} class={id.startsWith('reference') ? 'edge reference' : 'edge'}>
                  <path class="line" d={lineThrough([startPoint, ...bendPoints, endPoint])} />
                  <path class="head" d={`M${endPoint.x} ${endPoint.y}l-7 -3.5v7z`} />
                </g>
              );
            })}
            {ancestors.map((each, index) => (
              <a key={each.id} href={linkTo('transactions', { node }, each.id)}>
                <g
                  class={index === 0 ? 'node current' : 'node'}
                  transform={`translate(${places.get(each.id)?.x} ${places.get(each.id)?.y})`}
                >
                  <title>{each.commands.join(', ')}</title>
                  <rect class="box" width={WIDTH} height={HEIGHT} rx={8} />
                  <text class="label" x={12} y={19}>
                    {commandsInBrief(each.commands)}
                  </text>
                  <text class="detail mono" x={12} y={34}>
                    {each.id.slice(0, 8)}
                    {goesOn(each) && ' · has more'}
                  </text>
                </g>
              </a>
            ))}
          </svg>
        ) : (
          <Waiting error={error} />
        )}
      </div>
    </section>
  );
}
