import { localDispatcher, type Commands } from '../flows/commands.js';
import type { CrashWatch } from '../flows/crash-watch.js';
import type { Drain } from '../flows/drain.js';
import type { FlowStore } from '../ports/flow-store.js';
import type { Coordinator } from './coordinator.js';

interface SoleProcessOptions {
  readonly storage: Pick<FlowStore, 'countUnfinished' | 'outboxSizes'>;
  readonly commands: Commands;
  readonly crashes: Pick<CrashWatch, 'takeUp' | 'handOver'>;
  readonly drain: Pick<Drain, 'run' | 'resume'>;
  readonly load: () => Promise<void>;
  readonly retryHeld: () => Promise<void>;
  readonly stop: () => Promise<void>;
}

/** The coordinator of a process that runs its node alone. */
export function soleProcess(options: SoleProcessOptions): Coordinator {
  const { storage, commands, crashes, drain, load, retryHeld, stop } = options;
  let hasLoaded = false;
  return {
    dispatcher: localDispatcher(commands),
    async load() {
      await load();
      hasLoaded = true;
      await crashes.takeUp([undefined]);
    },
    start: retryHeld,
    backlog: async () => ({ flows: await storage.countUnfinished(), messages: await storage.outboxSizes() }),
    drain: () => drain.run(),
    resume: () => drain.resume(),
    stop() {
      // A start that failed early must leave the record of an earlier crash as it is.
      if (hasLoaded) crashes.handOver([undefined]);
      return stop();
    },
  };
}
