import { enqueueActions, type AnyMachineSnapshot } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { checkDuration } from '../effects/effect.js';
import type { Step } from './model.js';
import { assigning, failure, toError, type Place, type StateConfig } from './place.js';

/** Steps run one at a time, so every child of the machine works for the step that is late. */
const stopChildren = enqueueActions(({ self, enqueue }) => {
  for (const id of Object.keys((self.getSnapshot() as AnyMachineSnapshot).children as object)) enqueue.stopChild(id);
});

/** The `after` of a step's state, which takes the way of its errors once its `timeoutMs` has passed. */
export function afterTimeout({ kind, name, timeoutMs }: Step, place: Place, guard?: unknown): StateConfig | undefined {
  if (timeoutMs === undefined) return undefined;
  const fail = assigning(() => {
    const error = new PartitureError('STEP_TIMEOUT', `The step ${name} did not end within ${timeoutMs} ms.`);
    return merged(failure(place, error), { _batch: undefined });
  });
  // XState stops an invoked actor as its state is left, but not a spawned one.
  const actions = kind === 'invoke' ? fail : [stopChildren, fail];
  return { [checkDuration('timeoutMs', timeoutMs)]: { ...toError(place), guard, actions } };
}
