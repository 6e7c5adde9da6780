import { PartitureError } from '../../base/errors.js';
import { isStorageFault } from '../../machines/hold.js';
import type { Flow } from '../../strategies/define-flow.js';
import type { VirtualClock } from '../virtual-clock.js';
import type { Dice } from './dice.js';
import type { Member } from './member.js';
import type { SafetyChecker } from './safety-checker.js';
import { BrokenRule, type Scene } from './workload.js';

interface World {
  readonly clock: VirtualClock;
  readonly checker: SafetyChecker;
  named(name: string): Member;
}

/** What any caller of a node must expect while machines fail. */
export function isOutage(thrown: unknown): boolean {
  const codes = ['NODE_STOPPED', 'FLOW_UNLOADED'];
  return isStorageFault(thrown) || (thrown instanceof PartitureError && codes.includes(thrown.code));
}

/** The scene of one user, whose name keeps its client ids apart from the others'. */
export function sceneOf(world: World, user: string, dice: Dice): Scene {
  const { clock, checker } = world;
  let calls = 0;

  async function run<Given, Output>(name: string, flow: Flow<Given, Output>, input: Given): Promise<Output> {
    const member = world.named(name);
    const { flows } = checker.of(member.party.key);
    const clientId = `${user}.${++calls}`;
    const told = (statuses: readonly string[]): void => {
      const stored = [...flows.values()].filter((row) => row.clientId === clientId).map(({ status }) => status);
      if (stored.length === 1 && statuses.includes(stored.join())) return;
      const message = `A caller heard that ${flow.name} on ${name} had ${statuses[0]}, but its database says [${stored.join()}].`;
      throw new BrokenRule('results are durable', message);
    };
    for (; ; await clock.sleep(250)) {
      let started = false;
      try {
        const { result } = await (await member.up()).start(flow, input, { clientId });
        started = true;
        const output = await result;
        told(['completed']);
        return output;
      } catch (thrown) {
        if (isOutage(thrown)) continue;
        if (started && !(thrown instanceof BrokenRule)) told(['failed', 'killed']);
        throw thrown;
      }
    }
  }

  return {
    dice,
    run,
    ledger: checker.view,
    party: (name) => world.named(name).party,
    node: (name) => world.named(name).up(),
    sleep: (ms) => clock.sleep(ms),
  };
}
