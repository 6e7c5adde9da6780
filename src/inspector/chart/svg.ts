import type { ELK } from 'elkjs/lib/elk-api.js';
import type { ChartNode } from './chart.js';
import { draw, type Shape } from './drawing.js';
import { layOut } from './layout.js';

const STYLE = `
.chart { background: #fff; font: 13px Inter, system-ui, sans-serif; fill: #1b2130 }
.box, .ring { fill: #fff; stroke: #98a1b3 }
.open .box { fill: #4a5a8010; stroke: #c9cfdb }
.open .label { font-weight: 600 }
.frame .box { fill: none }
.optional .box, .frame .box, .any .box, .error .line { stroke-dasharray: 4 3 }
.final .box { stroke-width: 2.5 }
.detail, .edge text { font-size: 11px; fill: #5b6478 }
.line { fill: none; stroke: #79839a; stroke-width: 1.25 }
.head, .dot { fill: #79839a }
.error .line { stroke: #c43a3a }
.error .head, .error text { fill: #c43a3a }
.fold { display: none }
`;

/** XML has no way to write most control characters. */
function escaped(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\ufffe\uffff]/gu, ' ').replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

function markup(shape: Shape | string): string {
  if (typeof shape === 'string') return escaped(shape);
  const { tag, attributes, children } = shape;
  const pairs = Object.entries(attributes).map(([name, value]) => ` ${name}="${escaped(String(value))}"`);
  return `<${tag}${pairs.join('')}>${children.map(markup).join('')}</${tag}>`;
}

/** A chart as the text of an SVG file that needs nothing else. */
export async function chartToSvg(chart: ChartNode): Promise<string> {
  // It takes a while to load, and most processes never draw.
  const { default: Elk } = (await import('elkjs/lib/elk.bundled.js')) as unknown as { default: new () => ELK };
  const { attributes, children } = draw(await layOut(chart, new Elk()));
  const style = { tag: 'style', attributes: {}, children: [STYLE] };
  const file = { xmlns: 'http://www.w3.org/2000/svg', ...attributes };
  return `${markup({ tag: 'svg', attributes: file, children: [style, ...children] })}\n`;
}
