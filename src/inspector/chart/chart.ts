/** A state as a person reads it, with the states within it and those of the machines that it invokes. */
export interface ChartNode {
  /** Unique in the chart, and only letters and digits. */
  readonly id: string;
  /** A `frame` only groups states, and `any` stands for every state beside it. */
  readonly kind: 'state' | 'final' | 'frame' | 'choice' | 'start' | 'end' | 'any';
  readonly label: string;
  /** Such as the machine that it invokes, or the event that it waits for. */
  readonly detail?: string;
  /** Where a flow's progress has this state. `*` stands for any of the actors that run side by side. */
  readonly path?: readonly string[];
  /** Whether a flow may pass it by. */
  readonly optional?: boolean;
  readonly children: readonly ChartNode[];
  /** Between its children. A transition that leaves a state from within is drawn from that state. */
  readonly edges: readonly ChartEdge[];
}

export interface ChartEdge {
  readonly from: string;
  readonly to: string;
  readonly label?: string;
  readonly isError?: boolean;
}

/** The node and all within it, parents first. */
export function nodesOf(node: ChartNode): ChartNode[] {
  return [node, ...node.children.flatMap(nodesOf)];
}
