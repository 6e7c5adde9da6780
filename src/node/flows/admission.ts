import type { HoldError } from '../../machines/hold.js';
import type { LiveFlow } from '../../runtime/live-flow.js';
import { isBuiltIn } from '../../runtime/registry.js';
import type { RunState } from '../run-state.js';
import type { CrashWatch } from './crash-watch.js';
import type { Ownership } from './ownership.js';

/** Decides whether a flow that has come into memory runs now, runs later, or is held. */
export class Admission {
  /** Flows that peers opened while the node drains. They keep their messages, and start when it resumes. */
  readonly parked = new Set<string>();
  readonly #toHold = new Map<string, HoldError>();

  constructor(
    private readonly state: RunState,
    private readonly crashes: Pick<CrashWatch, 'admit'>,
  ) {}

  admit(flow: LiveFlow): void {
    if (this.state.isOffline) return;
    const reason = this.#toHold.get(flow.id);
    this.#toHold.delete(flow.id);
    if (reason) flow.hold(reason);
    const isNewWork = flow.isUnstarted && flow.summary.origin === 'peer' && !isBuiltIn(flow.name);
    if (this.state.isDraining && isNewWork) this.parked.add(flow.id);
    else this.crashes.admit(flow);
  }

  /** Has a flow that left memory held as soon as it is loaded, since it would only fail in the same way again. */
  holdWhenLoaded(id: string, reason: HoldError): void {
    this.#toHold.set(id, reason);
  }

  keepOnly(ownership: Ownership): void {
    for (const ids of [this.parked, this.#toHold]) for (const id of ids.keys()) if (!ownership.owns(id)) ids.delete(id);
  }
}
