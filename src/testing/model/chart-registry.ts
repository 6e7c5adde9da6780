import type { AnyStateMachine } from 'xstate';
import { getStateNodes } from 'xstate/graph';
import type { FlowMeta } from '../../machines/flow-meta.js';
import { isMachine, logicOf } from '../../machines/xstate-internals.js';
import type { Definition } from '../../strategies/definition.js';
import { Chart } from './chart.js';

function metaOf(machine: AnyStateMachine): { flow?: FlowMeta; builtIn?: boolean } {
  return (machine.root.meta as object | undefined) ?? {};
}

/** The name of the flow that a machine is the root of. */
export function flowNameOf(machine: AnyStateMachine): string | undefined {
  return metaOf(machine).flow?.name;
}

/** The machines that one can invoke or spawn. */
export function childrenOf(machine: AnyStateMachine): AnyStateMachine[] {
  const invoked = [machine.root, ...getStateNodes(machine)].flatMap((node) => node.invoke);
  const inline = invoked.map(({ src }) => (typeof src === 'string' ? logicOf(machine, src) : src));
  return [...Object.values<unknown>(machine.implementations.actors), ...inline].filter(isMachine);
}

function flowKey(machine: AnyStateMachine): string {
  return `${flowNameOf(machine)} ${metaOf(machine).flow?.version} ${machine.id}`;
}

/** The models of all machines of a test, each made once and under a name of its own. */
export class ChartRegistry {
  readonly #flows: Map<string, AnyStateMachine>;
  readonly #charts = new Map<unknown, Chart>();
  readonly #names = new Map<string, number>();

  constructor(definitions: readonly Definition[]) {
    this.#flows = new Map(definitions.map(({ machine }) => [flowKey(machine), machine]));
  }

  /** The machine that a running flow is held to: that of the apps' definition with its name and version. */
  installed(running: AnyStateMachine): AnyStateMachine {
    return this.#flows.get(flowKey(running)) ?? running;
  }

  chartOf(machine: AnyStateMachine): Chart {
    const known = this.#charts.get(machine.root);
    if (known) return known;
    const flow = flowNameOf(machine);
    const builtIn = metaOf(machine).builtIn === true || flow?.startsWith('partiture.') === true;
    // Each call of a function such as externalCall makes the same statechart again.
    const key = builtIn ? [machine.root, ...getStateNodes(machine)].map(({ id }) => id).join() : machine.root;
    const name = machine.id === '(machine)' ? (flow ?? machine.id) : machine.id;
    const chart = this.#charts.get(key) ?? new Chart(this.#unique(name), machine, builtIn);
    this.#charts.set(key, chart).set(machine.root, chart);
    return chart;
  }

  #unique(name: string): string {
    const count = this.#names.set(name, (this.#names.get(name) ?? 0) + 1).get(name);
    return count === 1 ? name : `${name} (${count})`;
  }
}
