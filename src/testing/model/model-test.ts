import type { AnyStateMachine } from 'xstate';
import { messageOf, PartitureError } from '../../base/errors.js';
import type { MaybePromise } from '../../base/maybe-promise.js';
import type { FlowInfo } from '../../node/callers/flow-info.js';
import { BUILT_IN_FLOWS } from '../../runtime/registry.js';
import type { Flow } from '../../strategies/define-flow.js';
import type { FlowEvent } from '../../machines/effects/events.js';
import type { TestNetwork, TestNetworkOptions } from '../network.js';
import { ChartRegistry, childrenOf, flowNameOf } from './chart-registry.js';
import { PathRun } from './path-run.js';
import { Traversal, UNDISTURBED, type Fork } from './path.js';
import { Planner } from './planner.js';
import { Coverage, type ModelReport } from './report.js';

export interface ModelTestOptions extends Omit<TestNetworkOptions, 'inspect' | 'dir'> {
  /** Counts the library's own protocols too, and injects faults into them. They are checked in any case. */
  readonly builtIn?: boolean;
}

/** How one path ended. All flows have ended by then, unless one is held. */
export interface PathOutcome<Given, Output> extends Pick<FlowInfo<Output>, 'status' | 'output' | 'error'> {
  readonly network: TestNetwork;
  readonly input: Given;
  /** What was made to happen, in words. Empty for the undisturbed run of an input. */
  readonly causes: readonly string[];
  /** Whether one of them was an injected fault. */
  readonly injected: boolean;
}

export interface Exploration<Given, Output> {
  /** Each is an input, or a function that prepares a fresh network and gives one. */
  readonly inputs: readonly (Given | ((network: TestNetwork) => MaybePromise<Given>))[];
  /** Examples of the events that the flow or its responders wait for. Each is tried wherever it is awaited. */
  readonly events?: readonly FlowEvent[];
  /** Runs at the end of every path, and throws to fail the test. */
  readonly check?: (outcome: PathOutcome<Given, Output>) => unknown;
}

export interface ModelTest {
  /** Drives the paths of a flow that a party starts, and of its responders. Throws at the first that goes wrong. */
  explore<Given, Output>(
    party: string,
    flow: Flow<Given, Output>,
    exploration: NoInfer<Exploration<Given, Output>>,
  ): Promise<void>;
  /** Of all explorations so far. */
  report(): ModelReport;
}

const STEPS_SHOWN = 8;

function pathFailure(subject: string, { path, steps }: Traversal, cause: unknown): PartitureError {
  const causes = [...path.causes.values()].map(({ description }) => description).join(', and then ');
  const message = [
    `${subject}, ${causes === '' ? 'undisturbed' : `when ${causes}`}: ${messageOf(cause)}`,
    'The last transitions were:',
    ...steps.slice(-STEPS_SHOWN).map((step) => `  ${step}`),
  ];
  return new PartitureError(cause instanceof PartitureError ? cause.code : 'TEST_FAILED', message.join('\n'), {
    cause,
  });
}

/** A peer tells only the id of an unexpected error. A test can look up the rest, unless it has crashed that node. */
async function explained(network: TestNetwork, { code, message, peer, errorId }: PartitureError): Promise<string> {
  const own = `${code}: ${message}`;
  if (code !== 'PEER_FAILED' || peer === undefined) return own;
  const failed = await network
    .node(peer)
    .flows.list({ status: 'failed' })
    .catch(() => undefined);
  const { name, error } = failed?.flows.find((flow) => flow.error?.errorId === errorId) ?? {};
  return error ? `${own} There, ${name} failed with ${error.code}: ${error.message}` : own;
}

/**
 * Tests flows against models that are derived from their statecharts. Each path runs on a test network of its own.
 *
 * @example
 * const model = createModelTest({ parties: ['Acme', 'Bolt'], apps: [yo] });
 * await model.explore('Acme', sendYo, { inputs: [{ to: ['Bolt'] }], check: bothOrNeitherHaveIt });
 * assert.deepEqual(model.report().unreached, []);
 */
export function createModelTest({ builtIn = false, ...options }: ModelTestOptions): ModelTest {
  const { apps = [] } = options;
  const responders = apps.flatMap((app) => app.responders);
  const registry = new ChartRegistry([...BUILT_IN_FLOWS, ...apps.flatMap((app) => app.flows), ...responders]);
  const coverage = new Coverage();
  const planner = new Planner(coverage);

  const count = (roots: readonly AnyStateMachine[]): void => {
    const machines = new Set(roots);
    for (const machine of machines) {
      const chart = registry.chartOf(machine);
      if (builtIn || !chart.builtIn) coverage.charts.add(chart);
      const answering = responders.filter(({ flow }) => flow === flowNameOf(machine)).map((each) => each.machine);
      for (const next of [...childrenOf(machine), ...answering]) machines.add(next);
    }
  };

  async function explore<Given, Output>(
    party: string,
    flow: Flow<Given, Output>,
    { inputs, events = [], check }: Exploration<Given, Output>,
  ): Promise<void> {
    if (!(inputs?.length > 0)) {
      throw new PartitureError('ARGUMENT_INVALID', `To explore ${flow.name}, give a list of one or more inputs.`);
    }
    count([flow.machine, ...(builtIn ? BUILT_IN_FLOWS.map(({ machine }) => machine) : [])]);
    const forks: { fork: Fork; from: number }[] = [];

    const run = async (from: number, traversal: Traversal): Promise<void> => {
      const subject = `${flow.name} with input ${from + 1}`;
      const pathRun = new PathRun(registry, coverage, traversal, events);
      const network = await pathRun.open(options);
      coverage.paths++;
      try {
        const given = inputs[from];
        const input = typeof given === 'function' ? await (given as (_: TestNetwork) => Given)(network) : given;
        await network.settle();
        traversal.started = true;
        const started = await network.node(party).start(flow, input as Given);
        await pathRun.finish();
        traversal.started = false;
        const info = await (await network.node(party).flows.get(started.id)).info();
        pathRun.conclude(info);
        const { status, output, error } = info as FlowInfo<Output>;
        if (error && traversal.path === UNDISTURBED) {
          const ending = status === 'held' ? 'is held' : 'fails';
          coverage.failedInputs.push(`${subject} ${ending} undisturbed: ${await explained(network, error)}`);
        }
        const causes = traversal.happened.map(({ description }) => description);
        await check?.({ network, input: input as Given, status, output, error, causes, injected: traversal.injected });
      } catch (thrown) {
        throw pathFailure(subject, traversal, thrown);
      } finally {
        await network.stop();
      }
      count([...pathRun.roots].filter((machine) => !coverage.charts.has(registry.chartOf(machine))));
      for (const fork of traversal.forks) forks.push({ fork, from });
    };

    for (const from of inputs.keys()) await run(from, new Traversal(UNDISTURBED));
    for (let next = planner.next(forks); next; next = planner.next(forks))
      await run(next.from, new Traversal(next.path));
  }

  return { explore, report: () => coverage.report() };
}
