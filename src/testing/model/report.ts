import type { Chart } from './chart.js';
import type { Traversal } from './path.js';

/** What the paths so far have reached. States are named `machine: STATE`, transitions `machine: FROM -event-> TO`. */
export interface ModelReport {
  /** How many paths have been driven. */
  readonly paths: number;
  readonly machines: readonly { readonly name: string; readonly states: number; readonly transitions: number }[];
  /** The states and transitions that no path has reached. */
  readonly unreached: readonly string[];
  /** Those that were reached only after a fault had been injected. */
  readonly onlyByFault: readonly string[];
  /** For each input whose undisturbed run failed or was held, a line with the error. */
  readonly failedInputs: readonly string[];
  /** The failed inputs, a summary, and for each that is unreached the shortest way to it within its machine. */
  toString(): string;
}

/** Which states and transitions count, and how each has been reached. */
export class Coverage {
  readonly charts = new Set<Chart>();
  readonly failedInputs: string[] = [];
  paths = 0;
  /** True for those that were reached with no injected fault. */
  readonly #reached = new Map<string, boolean>();

  reach(name: string, traversal: Traversal): void {
    if (this.#reached.get(name) !== true) this.#reached.set(name, !traversal.injected);
  }

  /** Whether it counts, and has not been reached. */
  lacks(name: string): boolean {
    return !this.#reached.has(name) && [...this.charts].some(({ paths }) => paths.has(name));
  }

  report(): ModelReport {
    const { paths } = this;
    const charts = [...this.charts];
    const failedInputs = [...this.failedInputs];
    const all = charts.flatMap((chart) =>
      [...chart.states, ...chart.edges.map(({ name }) => name)].map((name) => ({ name, chart })),
    );
    const missed = all.filter(({ name }) => !this.#reached.has(name));
    const onlyByFault = all.map(({ name }) => name).filter((name) => this.#reached.get(name) === false);
    const hints = missed.map(({ name, chart }) => {
      const way = chart.paths.get(name)?.map((step) => step.slice(chart.name.length + 2));
      return `\nNot reached: ${name}\n  ${way ? `by way of ${way.join(', ') || 'its start'}` : 'no path leads there'}`;
    });
    const summary =
      `${paths} paths through ${charts.length} machines reached ${all.length - missed.length} of ${all.length} ` +
      `states and transitions, ${onlyByFault.length} of them only by an injected fault.`;
    return {
      paths,
      machines: charts.map(({ name, states, edges }) => ({ name, states: states.length, transitions: edges.length })),
      unreached: missed.map(({ name }) => name),
      onlyByFault,
      failedInputs,
      toString: () => [...failedInputs, summary].join('\n') + hints.join(''),
    };
  }
}
