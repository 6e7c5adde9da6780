import type { AnyActorRef, AnyStateMachine } from 'xstate';

/** What the root state of a protocol or of a list of steps tells the node. A plain machine has none of it. */
export interface MachineMeta {
  /** Present on every such machine. True for one of this library, which users' model-based tests need not cover. */
  readonly builtIn?: boolean;
  /** Whether a step without an input function gives it `{ session }`. Default: whether it is a built-in protocol. */
  readonly takesSession?: () => boolean;
  /** Of a built-in chart. It is stored with the chart's state, so that a later release can migrate that. */
  readonly version?: number;
  /** The id of the transaction in flight that the machine sees through, if it has one. */
  readonly carries?: (context: unknown) => string | undefined;
  /** Called as its actor starts, and again each time that it is restored. */
  readonly onStart?: (self: AnyActorRef) => void;
}

export function machineMetaOf(machine: AnyStateMachine | undefined): MachineMeta {
  return (machine?.config as { meta?: MachineMeta } | undefined)?.meta ?? {};
}

/** Whether a user wrote it in XState's own terms, so that it may use any of XState's features and make any mistake. */
export function isPlainMachine(machine: AnyStateMachine | undefined): machine is AnyStateMachine {
  return machine !== undefined && !('builtIn' in machineMetaOf(machine));
}
