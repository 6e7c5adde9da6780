import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Context } from './context.js';

/** The frames from one member that the node is still working on. It outlives connections, so redialling gains no room. */
export class ReceiveWindow {
  readonly #context: Context;
  readonly #from: PublicKey;
  readonly #resume: () => void;
  #frames = 0;
  #bytes = 0;

  /** @param resume called when there is room again */
  constructor(context: Context, from: PublicKey, resume: () => void) {
    this.#context = context;
    this.#from = from;
    this.#resume = resume;
  }

  get hasRoom(): boolean {
    const { unresolvedFrames, unresolvedBytes } = this.#context.limits;
    return this.#frames < unresolvedFrames && this.#bytes < unresolvedBytes;
  }

  deliver(frame: Uint8Array): void {
    const bytes = frame.length;
    this.#frames += 1;
    this.#bytes += bytes;
    void this.#context.endpoint.receive(this.#from, frame).then(() => {
      const wasFull = !this.hasRoom;
      this.#frames -= 1;
      this.#bytes -= bytes;
      if (wasFull && this.hasRoom) this.#resume();
    });
  }
}
