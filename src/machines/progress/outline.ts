import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { isMachine, logicOf } from '../xstate-internals.js';

/** The steps that a machine can go through, read from its states and those of the machines that it invokes. */
export interface Outline {
  readonly name: string;
  readonly description: string;
  /** Shown only if the flow comes this way, like the steps of a branch or of an error handler. */
  readonly optional: boolean;
  readonly steps: readonly Outline[];
  /** The steps of each actor that runs side by side here. */
  readonly each?: readonly Outline[];
}

/** What a state's `meta` can tell the progress tree. */
export interface StepMeta {
  readonly hidden?: boolean;
  readonly optional?: boolean;
  /** Whether it has a `when`. */
  readonly isConditional?: boolean;
  readonly note?: (context: unknown) => string;
  /** The name of the actor that the state spawns. */
  readonly each?: string;
}

export function metaOf(node: AnyStateNode): StepMeta {
  return (node.meta as StepMeta | undefined) ?? {};
}

export function isStep(node: AnyStateNode): boolean {
  if (!node.parent || node.type === 'final' || node.type === 'history') return false;
  return !node.key.startsWith('_') && !metaOf(node).hidden;
}

/** `GATHER_SIGNATURES` and `gatherSignatures` both read "Gather signatures". */
export function inPlainWords(name: string): string {
  const words = name
    .replace(/([a-z\d])([A-Z])/g, '$1 $2')
    .replaceAll('_', ' ')
    .toLowerCase();
  return words.charAt(0).toUpperCase() + words.slice(1);
}

function stepsWithin(node: AnyStateNode, optional: boolean, above: readonly unknown[]): Outline[] {
  const stepsOf = (src: unknown, isOptional: boolean): Outline[] => {
    const logic = typeof src === 'string' ? logicOf(node.machine, src) : undefined;
    return isMachine(logic) && !above.includes(logic) ? stepsWithin(logic.root, isOptional, [...above, logic]) : [];
  };
  const invoked = node.invoke.flatMap(({ id, src }): Outline[] => {
    if (node.invoke.length === 1) return stepsOf(src, optional);
    const steps = stepsOf(src, false);
    return steps.length === 0 ? [] : [{ name: `#${id}`, description: inPlainWords(id), optional, steps }];
  });
  const nested = Object.values(node.states).flatMap((child: AnyStateNode): Outline[] => {
    const meta = metaOf(child);
    if (!isStep(child)) return stepsWithin(child, optional || meta.optional === true, above);
    const description = child.description ?? inPlainWords(child.key);
    const steps = stepsWithin(child, false, above);
    return [{ name: child.key, description, optional, steps, each: stepsOf(meta.each, false) }];
  });
  return [...invoked, ...nested];
}

export function outlineOf(name: string, machine?: AnyStateMachine): Outline {
  const steps = machine ? stepsWithin(machine.root, false, [machine]) : [];
  return { name, description: machine?.root.description ?? name, optional: false, steps };
}
