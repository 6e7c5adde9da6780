export { nodesOf, type ChartEdge, type ChartNode } from './chart.js';
export { chartOf } from './from-machine.js';
export { chartToMermaid } from './mermaid.js';
export { chartToSvg } from './svg.js';
