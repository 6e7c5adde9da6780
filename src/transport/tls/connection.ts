import type { TLSSocket } from 'node:tls';
import type { PartitureError } from '../../base/errors.js';
import type { Timers } from './context.js';
import { fault, faultFrom } from './faults.js';
import { encodeFrames, encodeHeartbeat, FrameReader, HEADER_BYTES } from './frames.js';

const SILENT_HEARTBEATS = 3;

/** Whoever has a connection at the moment: first the handshake, then the peer. */
export interface ConnectionOwner {
  /** {@link Connection.read} may have frames. Until they are read, TCP holds the sender back. */
  readable(): void;
  /** Nothing waits to be sent any more. */
  drained?(): void;
  closed(reason: PartitureError): void;
}

/** Frames over one TLS socket. */
export class Connection {
  readonly socket: TLSSocket;
  readonly #reader = new FrameReader(() => this.#pull());
  #owner: ConnectionOwner | undefined;
  #reason: PartitureError | undefined;
  #batch: Uint8Array[] = [];
  #batchBytes = 0;
  /** Heartbeats since bytes were last read. Counted, not timed, so that a pause of this process condemns nobody. */
  #silence = 0;
  #stopHeartbeat: (() => void) | undefined;

  constructor(socket: TLSSocket) {
    this.socket = socket;
    socket.setNoDelay(true);
    socket.on('readable', () => this.#owner?.readable());
    socket.on('error', (error) => this.cut(faultFrom(error)));
    for (const event of ['end', 'close'])
      socket.on(event, () => this.cut(fault('PEER_UNREACHABLE', { reason: 'closed' })));
  }

  get queuedBytes(): number {
    return this.#batchBytes + this.socket.writableLength;
  }

  /** Tells the new owner at once of what happened before it took over. */
  handTo(owner: ConnectionOwner): void {
    this.#owner = owner;
    if (this.#reason) owner.closed(this.#reason);
    else owner.readable();
  }

  /** The next frame, if it has arrived. One above `maxBytes` cuts the connection. */
  read(maxBytes: number): Uint8Array | undefined {
    try {
      return this.#reason ? undefined : this.#reader.next(maxBytes);
    } catch (thrown) {
      this.cut(faultFrom(thrown));
      return undefined;
    }
  }

  /** Frames written in one turn of the event loop leave together. */
  write(frame: Uint8Array): void {
    if (this.#batch.push(frame) === 1) process.nextTick(() => this.#flush());
    this.#batchBytes += HEADER_BYTES + frame.length;
  }

  /** @param isListening false while the owner declines to read, when silence says nothing about the other end */
  keepAlive(clock: Timers, intervalMs: number, isListening: () => boolean): void {
    if (this.#reason) return;
    this.#stopHeartbeat = clock.setTimer(intervalMs, () => {
      this.#silence = isListening() ? this.#silence + 1 : 0;
      if (this.#silence > SILENT_HEARTBEATS) return this.cut(fault('PEER_SILENT'));
      if (this.queuedBytes === 0) this.#write(encodeHeartbeat());
      this.keepAlive(clock, intervalMs, isListening);
    });
  }

  /** Closes at once. What was written leaves only if the system has room for it now. */
  cut(reason: PartitureError): void {
    if (this.#reason) return;
    this.#flush();
    this.#reason = reason;
    this.#stopHeartbeat?.();
    this.socket.destroy();
    this.#owner?.closed(reason);
  }

  #pull(): Buffer | null {
    const chunk = this.socket.read() as Buffer | null;
    if (chunk) this.#silence = 0;
    return chunk;
  }

  #flush(): void {
    const frames = this.#batch;
    this.#batch = [];
    this.#batchBytes = 0;
    if (frames.length > 0) this.#write(encodeFrames(frames));
  }

  #write(bytes: Buffer): void {
    if (!this.socket.writable) return;
    this.socket.write(bytes, () => {
      if (!this.#reason && this.queuedBytes === 0) this.#owner?.drained?.();
    });
  }
}
