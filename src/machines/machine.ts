import type {
  AnyActorRef,
  AnyEventObject,
  AnyStateMachine,
  EventObject,
  MetaObject,
  ParameterizedObject,
} from 'xstate';
import type { ProvidedActor, StateMachine, StateSchema, StateValue } from 'xstate';

/** An XState machine with this input and output. */
export type Machine<Input, Output> = StateMachine<
  Record<string, unknown>,
  AnyEventObject,
  Record<string, AnyActorRef | undefined>,
  ProvidedActor,
  ParameterizedObject,
  ParameterizedObject,
  string,
  StateValue,
  string,
  Input,
  Output,
  EventObject,
  MetaObject,
  StateSchema
>;

/** Publishes a machine by its input and output alone, so that its states and events are free to change. */
export function asMachine<Input, Output>(machine: AnyStateMachine): Machine<Input, Output> {
  return machine as Machine<Input, Output>;
}
