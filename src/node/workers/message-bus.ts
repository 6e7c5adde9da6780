import { messageOf } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Environment } from '../environment.js';
import { SHARDS, type Letter, type WorkerStore } from '../ports/workers.js';
import type { Message, Notice } from './messages.js';
import type { Shards } from './shards.js';

const PAGE = 256;

/** Past these, lines from peers are dropped, and no more messages are taken until some have been committed. */
const MAX_UNPOSTED_CHARACTERS = 64 * 1024 * 1024;
const MAX_UNRESOLVED_PAGES = 16;

interface BusListener {
  /** Resolves once the message has been dealt with, and never rejects. */
  message(message: Message): Promise<void> | void;
  notice(notice: Exclude<Notice, { kind: 'mail' }>): void;
}

/** Carries messages between workers, through the database. Those for a shard wait there until it has a worker. */
export class MessageBus {
  /** Where replies to this process go. */
  readonly box: number;
  #messages: { box: number; message: Message }[] = [];
  /** The peers' lines among the unposted messages, by box and sender. */
  readonly #lines = new Map<string, string[]>();
  #characters = 0;
  #notices: Notice[] = [];
  #posting: Promise<void> | undefined;
  #taking: 'idle' | 'busy' | 'again' | 'stopped' = 'idle';
  readonly #unresolved = new Set<Promise<unknown>>();

  constructor(
    private readonly environment: Pick<Environment, 'clock' | 'logger' | 'random'>,
    private readonly store: WorkerStore,
    private readonly shards: Shards,
    private readonly listener: BusListener,
  ) {
    this.box = environment.random(6).reduce((number, byte) => number * 256 + byte) + SHARDS;
    store.onNotice((text) => this.#read(text, (notice: Notice & { sender: number }) => this.#noticed(notice)));
  }

  send(box: number, message: Message): void {
    this.#messages.push({ box, message });
    this.#posting ??= this.#post();
  }

  /** Passes on a line that a peer sent. If it is lost, the peer sends it again. */
  pass(shard: number, from: PublicKey, line: string): void {
    if (this.#characters > MAX_UNPOSTED_CHARACTERS) return;
    this.#characters += line.length;
    const lines = this.#lines.get(`${shard} ${from}`);
    if (lines) return void lines.push(line);
    const message = { kind: 'lines', from, lines: [line] } satisfies Message;
    this.#lines.set(`${shard} ${from}`, message.lines);
    this.send(shard, message);
  }

  announce(notice: Notice): void {
    this.#notices.push(notice);
    this.#posting ??= this.#post();
  }

  /** Takes what has come. Notices may be lost, so this is also called from time to time. */
  check(): void {
    if (this.#taking === 'idle') void this.#take();
    else if (this.#taking === 'busy') this.#taking = 'again';
  }

  stopTaking(): void {
    this.#taking = 'stopped';
  }

  /** Resolves once all that was taken is answered, and all that was sent is posted or lost. */
  async settled(): Promise<void> {
    await Promise.all(this.#unresolved);
    await this.#posting;
  }

  #noticed(notice: Notice & { sender: number }): void {
    if (this.#taking === 'stopped') return;
    if (notice.kind !== 'mail') return notice.sender === this.box ? undefined : this.listener.notice(notice);
    if (notice.boxes.some((box) => box === this.box || this.shards.list.includes(box))) this.check();
  }

  async #post(): Promise<void> {
    do {
      await new Promise<void>((resolve) => this.environment.clock.defer(resolve));
      const letters = this.#messages.map(({ box, message }): Letter => ({ box, text: JSON.stringify(message) }));
      const boxes = [...new Set(letters.map(({ box }) => box))];
      const notices: Notice[] = boxes.length > 0 ? [{ kind: 'mail', boxes }, ...this.#notices] : this.#notices;
      [this.#messages, this.#notices, this.#characters] = [[], [], 0];
      this.#lines.clear();
      const texts = notices.map((notice) => JSON.stringify({ sender: this.box, ...notice }));
      // The renewal of the lease reports a database that is out of reach.
      await this.store.post(letters, texts).catch(() => undefined);
    } while (this.#messages.length + this.#notices.length > 0);
    this.#posting = undefined;
  }

  async #take(): Promise<void> {
    const isStopped = (): boolean => this.#taking === 'stopped';
    for (let isDue = true; isDue && !isStopped();) {
      this.#taking = 'busy';
      const texts = await this.store.take([this.box, ...this.shards.list], PAGE).catch(() => []);
      const page = Promise.all(
        texts.map(async (text) => this.#read(text, (message: Message) => this.listener.message(message))),
      ).finally(() => this.#unresolved.delete(page));
      this.#unresolved.add(page);
      if (this.#unresolved.size >= MAX_UNRESOLVED_PAGES) await Promise.race(this.#unresolved);
      isDue = texts.length === PAGE || this.#taking !== 'busy';
    }
    if (!isStopped()) this.#taking = 'idle';
  }

  #read<Value, Result>(text: string, use: (value: Value) => Result): Result | undefined {
    try {
      return use(JSON.parse(text) as Value);
    } catch (thrown) {
      this.environment.logger.warn({ cause: messageOf(thrown) }, 'What another worker sent could not be read.');
      return undefined;
    }
  }
}
