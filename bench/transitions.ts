import { Actor, StateMachine, type InspectionEvent } from 'xstate';
import { createTestNetwork } from '../src/testing/index.js';
import { app, open, revise } from './workload.js';

/** What XState does for the actors of one machine, on all nodes together. */
export interface Work {
  readonly machine: string;
  actors: number;
  /** Each microstep, and each machine's entry into its initial state. */
  transitions: number;
}

async function inspectTransaction(): Promise<InspectionEvent[]> {
  const events: InspectionEvent[] = [];
  const inspect = (event: InspectionEvent): void => void events.push(event);
  const network = await createTestNetwork({ parties: ['Acme', 'Bolt'], apps: [app], inspect });
  try {
    const [loan] = await network.run('Acme', open, { count: 1 });
    if (!loan) throw new Error('No loan was opened.');
    events.length = 0;
    await network.run('Acme', revise, { ref: loan.ref });
    return [...events];
  } finally {
    await network.stop();
  }
}

function machineOf({ actorRef }: InspectionEvent): string | undefined {
  return actorRef instanceof Actor && actorRef.logic instanceof StateMachine ? actorRef.logic.id : undefined;
}

/** Counts the actors and transitions of the benchmark's transaction, for each machine. The total comes last. */
export async function countTransitions(): Promise<Work[]> {
  const rows = new Map<string | undefined, Work>();
  const total: Work = { machine: 'total', actors: 0, transitions: 0 };
  for (const event of await inspectTransaction()) {
    const machine = machineOf(event);
    const row = rows.get(machine) ?? { machine: machine ?? 'effects and promises', actors: 0, transitions: 0 };
    rows.set(machine, row);
    const isStart = event.type === '@xstate.actor';
    for (const work of [row, total]) {
      if (isStart) work.actors++;
      if (isStart ? machine !== undefined : event.type === '@xstate.microstep') work.transitions++;
    }
  }
  return [...rows.values(), total];
}
