import { fault } from './faults.js';

/** Each frame follows its length, as an unsigned big-endian number. */
export const HEADER_BYTES = 4;

/** A length that no frame has. It stands alone, and only shows that its sender is alive. */
const HEARTBEAT_LENGTH = 0xffff_ffff;

export function encodeHeartbeat(): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32BE(HEARTBEAT_LENGTH);
  return header;
}

/** One buffer for many frames, so that they share a system call and TLS records. */
export function encodeFrames(frames: readonly Uint8Array[]): Buffer {
  // Not from Node's shared pool, of which a slow peer's queue would pin far more than it is charged for.
  const bytes = Buffer.allocUnsafeSlow(frames.reduce((sum, frame) => sum + HEADER_BYTES + frame.length, 0));
  let offset = 0;
  for (const frame of frames) {
    bytes.set(frame, bytes.writeUInt32BE(frame.length, offset));
    offset += HEADER_BYTES + frame.length;
  }
  return bytes;
}

/** Cuts a stream into frames. It pulls only what the next frame needs, and copies each byte at most once. */
export class FrameReader {
  readonly #pull: () => Uint8Array | null;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #chunk: Uint8Array = new Uint8Array(0);
  #offset = 0;
  /** The header or the frame that is being filled. */
  #target: Uint8Array = this.#header;
  #filled = 0;

  /** @param pull gives the stream's next bytes, or null if none have arrived */
  constructor(pull: () => Uint8Array | null) {
    this.#pull = pull;
  }

  /** The next frame, if all of it has arrived. Throws at a header above `maxBytes`, before any room is made for it. */
  next(maxBytes: number): Uint8Array | undefined {
    while (this.#fill()) {
      const complete = this.#target;
      this.#target = this.#header;
      this.#filled = 0;
      if (complete !== this.#header) return complete;
      const bytes = this.#header.readUInt32BE();
      if (bytes === HEARTBEAT_LENGTH) continue;
      if (bytes > maxBytes) throw fault('FRAME_TOO_LARGE', { bytes, allowed: maxBytes });
      if (bytes <= this.#chunk.length - this.#offset) return this.#take(bytes);
      this.#target = new Uint8Array(bytes);
    }
    return undefined;
  }

  #fill(): boolean {
    while (this.#filled < this.#target.length) {
      if (this.#offset === this.#chunk.length) {
        const chunk = this.#pull();
        if (!chunk) return false;
        this.#chunk = chunk;
        this.#offset = 0;
      }
      const part = this.#take(Math.min(this.#target.length - this.#filled, this.#chunk.length - this.#offset));
      this.#target.set(part, this.#filled);
      this.#filled += part.length;
    }
    return true;
  }

  #take(bytes: number): Uint8Array {
    const view = new Uint8Array(this.#chunk.buffer, this.#chunk.byteOffset + this.#offset, bytes);
    this.#offset += bytes;
    return view;
  }
}
