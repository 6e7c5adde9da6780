import type { NetworkMap } from '../../src/ledger/network/network-map.js';
import type { Identity } from '../../src/ledger/keys/party.js';
import type { Logger } from '../../src/node/ports/logger.js';
import type { Endpoint, Transport } from '../../src/node/ports/transport.js';

export const MAX_FRAME_BYTES = 1024 * 1024;

export interface LogLine {
  readonly message: string;
  readonly code?: string;
  readonly [field: string]: unknown;
}

/** Stands in for a node: it records what its transport tells it, and lets a test wait for that. */
export class FakeNode<T extends Transport = Transport> implements Endpoint {
  readonly frames: { from: string; frame: Uint8Array }[] = [];
  readonly hints: string[] = [];
  readonly lines: LogLine[] = [];
  readonly logger: Logger;
  /** Decides when a frame counts as resolved. */
  work: (from: string) => Promise<void> = () => Promise.resolve();
  #waiters: (() => void)[] = [];

  constructor(
    readonly identity: Identity,
    readonly network: NetworkMap,
    readonly transport: T,
    readonly maxFrameBytes = MAX_FRAME_BYTES,
  ) {
    const log = (fields: object, message: string): void => this.#note(this.lines, { ...fields, message });
    this.logger = { info: log, warn: log, error: log };
  }

  get key(): string {
    return this.identity.party.key;
  }

  receive(from: string, frame: Uint8Array): Promise<void> {
    this.#note(this.frames, { from, frame });
    return this.work(from);
  }

  connected(peer: string): void {
    this.#note(this.hints, peer);
  }

  say(to: FakeNode, text: string): void {
    this.transport.send(to.key, Buffer.from(text));
  }

  textsFrom({ key }: { key: string }): string[] {
    return this.frames.filter(({ from }) => from === key).map(({ frame }) => Buffer.from(frame).toString());
  }

  hintsOf({ key }: { key: string }): number {
    return this.hints.filter((peer) => peer === key).length;
  }

  /** Checks again after each frame, hint and log line. */
  async until(condition: () => unknown): Promise<void> {
    while (!condition()) await new Promise<void>((resolve) => this.#waiters.push(resolve));
  }

  async logged(code: string): Promise<LogLine | undefined> {
    const find = (): LogLine | undefined => this.lines.find((line) => line.code === code);
    await this.until(find);
    return find();
  }

  /** Sends as a node does, again at each hint, until the text arrives. */
  async deliver(to: FakeNode, text: string): Promise<void> {
    const arrived = (): boolean => to.textsFrom(this).includes(text);
    while (!arrived()) {
      const hints = this.hintsOf(to);
      this.say(to, text);
      await Promise.race([to.until(arrived), this.until(() => this.hintsOf(to) > hints)]);
    }
  }

  #note<Item>(list: Item[], item: Item): void {
    list.push(item);
    for (const wake of this.#waiters.splice(0)) wake();
  }
}

/** Waits until each of two nodes has been told of the other. */
export async function meet(a: FakeNode, b: FakeNode): Promise<void> {
  await Promise.all([a.until(() => a.hintsOf(b)), b.until(() => b.hintsOf(a))]);
}
