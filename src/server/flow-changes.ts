import { PartitureError } from '../base/errors.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import type { Flows } from '../node/callers/flows.js';

type Listener = (flow: FlowInfo) => void;

/** How many flows a stream may be behind by. */
const MAX_PENDING = 10_000;

/** Hands each commit only to the streams that follow its flow, so that a commit costs the same with many of them. */
export class FlowChanges {
  /** The listeners of each flow, by its id. Those that follow all flows are under `undefined`. */
  readonly #listeners = new Map<string | undefined, Set<Listener>>();

  constructor(flows: Flows) {
    flows.watch((flow) => {
      for (const key of [flow.id, undefined]) this.#listeners.get(key)?.forEach((listener) => listener(flow));
    });
  }

  /** The latest commit of each flow that has changed since this call, as they are asked for, until `signal` aborts. */
  follow(id: string | undefined, signal: AbortSignal): AsyncIterable<FlowInfo> {
    const pending = new Map<string, FlowInfo>();
    let wake = (): void => undefined;
    let isBehind = false;
    const listener: Listener = (flow) => {
      isBehind ||= pending.size >= MAX_PENDING;
      if (!isBehind) pending.set(flow.id, flow);
      wake();
    };
    const listeners = this.#listeners.get(id) ?? new Set();
    this.#listeners.set(id, listeners.add(listener));
    signal.addEventListener('abort', () => {
      listeners.delete(listener);
      if (listeners.size === 0) this.#listeners.delete(id);
      wake();
    });
    return (async function* () {
      while (!signal.aborted) {
        if (isBehind) throw new PartitureError('STREAM_BEHIND', 'The stream fell too far behind. Open it again.');
        const [next] = pending.values();
        if (!next) await new Promise<void>((resolve) => (wake = resolve));
        else if (pending.delete(next.id)) yield next;
      }
    })();
  }
}
