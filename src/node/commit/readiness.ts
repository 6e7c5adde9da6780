import type { Environment } from '../environment.js';
import type { RunState } from '../run-state.js';
import type { CommitLoop } from './commit-loop.js';

/** A check that takes longer counts as failed, until it ends. */
const PATIENCE_MS = 3_000;
/** Anyone may ask, so a commit that succeeded answers for this long. */
const TRUSTED_MS = 500;

/** Gives a function that says whether the node can read and commit now. It finds out by doing both. */
export function createReadiness(
  { storage, clock }: Pick<Environment, 'storage' | 'clock'>,
  state: RunState,
  commits: Pick<CommitLoop, 'isFailing' | 'probe'>,
): () => Promise<boolean> {
  let isTrusted = false;
  let answer: Promise<boolean> | undefined;

  async function check(): Promise<boolean> {
    await storage.listFlows({}, { limit: 1 });
    if (isTrusted && !commits.isFailing) return true;
    if (!(await commits.probe())) return false;
    isTrusted = true;
    clock.setTimer(TRUSTED_MS, () => (isTrusted = false));
    return true;
  }

  return () => {
    if (state.isStopped) return Promise.resolve(false);
    return (answer ??= new Promise((resolve) => {
      const cancel = clock.setTimer(PATIENCE_MS, () => resolve(false));
      const end = (isReady: boolean): void => {
        cancel();
        answer = undefined;
        resolve(isReady && !state.isStopped);
      };
      check().then(end, () => end(false));
    }));
  };
}
