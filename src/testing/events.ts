import type { AnyStateMachine } from 'xstate';
import { z } from 'zod';
import { PartitureError } from '../base/errors.js';
import type { FlowEvent } from '../machines/effects/events.js';
import { machineMetaOf } from '../machines/machine-meta.js';
import type { Wait } from '../machines/host.js';
import type { Node } from '../node/node.js';
import { childrenOf } from './model/chart-registry.js';

export const eventSchema: z.ZodType<FlowEvent> = z.looseObject({ type: z.string() });

/** Whether an event's type is the one that a transition names, or falls under its wildcard. */
export function fits(type: string, descriptor: string): boolean {
  return descriptor.endsWith('*') ? type.startsWith(descriptor.slice(0, -1)) : type === descriptor;
}

export function waitsFor(waits: readonly Wait[], type: string): boolean {
  return waits.some((wait) => wait.for === 'event' && wait.event === type);
}

/**
 * Whether a flow's machines have a transition for an event in any state. A plain machine shows no wait for one, so only
 * sending the event tells whether it takes it now.
 */
export function hasTransitionFor(node: Node, flow: { name: string; version: number }, type: string): boolean {
  const root = node.inspection.definition(flow.name, flow.version)?.machine;
  const machines = new Set<AnyStateMachine>(root ? [root] : []);
  for (const machine of machines) {
    const isPlain = !('builtIn' in machineMetaOf(machine));
    if (isPlain && machine.events.some((descriptor: string) => fits(type, descriptor))) return true;
    for (const child of childrenOf(machine)) machines.add(child);
  }
  return false;
}

/** Says whether the flow took the event. */
export async function offer(node: Node, flowId: string, event: FlowEvent): Promise<boolean> {
  try {
    await (await node.flows.get(flowId)).send(event);
    return true;
  } catch (thrown) {
    if (thrown instanceof PartitureError && thrown.code === 'FLOW_NOT_WAITING') return false;
    throw thrown;
  }
}
