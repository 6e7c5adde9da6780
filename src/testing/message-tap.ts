import type { PublicKey } from '../ledger/keys/keys.js';
import type { Party } from '../ledger/keys/party.js';
import type { Clock } from '../node/ports/clock.js';
import { decodeFrame, decodeLine, encodeFrame, encodeLine, isGreeting, messageKey } from '../runtime/sessions/wire.js';
import { MemoryNetwork, type Packet } from '../transport/memory.js';
import { messageOf, type TestMessage } from './transcript.js';

/** Gives the messages to deliver in place of one: itself, none, a changed one or several. Nothing means itself. */
export type Interceptor = (message: TestMessage) => TestMessage | readonly TestMessage[] | undefined | void;

/** What lies between the nodes of a test network. It sees each message, and can hold, change or lose it. */
export class MessageTap {
  readonly memory = new MemoryNetwork((packet) => this.#carry(packet));
  /** Each message as it was first sent. */
  readonly sent: TestMessage[] = [];
  /** While it is a list, messages wait in it. */
  held: TestMessage[] | undefined;
  readonly interceptors = new Set<Interceptor>();
  /** The pairs of keys between which nothing passes. */
  readonly cuts = new Set<string>();
  readonly #seen = new Set<string>();

  constructor(
    private readonly clock: Clock,
    private readonly partyOf: (key: PublicKey) => Party,
  ) {}

  static pair(a: PublicKey, b: PublicKey): string {
    return [a, b].sort().join();
  }

  deliver({ from, to, header, payload }: TestMessage): void {
    this.#deliverLines(from.key, to.key, [encodeLine({ header, payload: JSON.stringify(payload) })]);
  }

  #deliverLines(from: PublicKey, to: PublicKey, lines: string[]): void {
    if (lines.length === 0 || this.cuts.has(MessageTap.pair(from, to))) return;
    this.clock.defer(() => this.memory.deliver({ from, to, frame: encodeFrame(lines) }));
  }

  #carry({ from, to, frame }: Packet): void {
    const passing: string[] = [];
    const changed: TestMessage[] = [];
    for (const line of decodeFrame(frame)) {
      const envelope = decodeLine(line);
      if ('ack' in envelope || isGreeting(envelope.header)) {
        passing.push(line);
        continue;
      }
      const message = messageOf(this.partyOf(from), this.partyOf(to), envelope);
      const key = `${from}${messageKey(envelope.header)}`;
      if (!this.#seen.has(key)) this.sent.push(message);
      this.#seen.add(key);
      const outcome = [...this.interceptors].reduce<readonly TestMessage[]>(
        (messages, intercept) => messages.flatMap((each) => intercept(each) ?? each),
        [message],
      );
      if (this.held) this.#hold(this.held, outcome);
      else if (outcome.length === 1 && outcome[0] === message && changed.length === 0) passing.push(line);
      else changed.push(...outcome);
    }
    this.#deliverLines(from, to, passing);
    for (const message of changed) this.deliver(message);
  }

  /** A message that is sent again while it is held takes no second place. */
  #hold(held: TestMessage[], messages: readonly TestMessage[]): void {
    const keyOf = ({ from, header }: TestMessage): string => `${from.key}${messageKey(header)}`;
    const waiting = new Set(held.map(keyOf));
    held.push(...messages.filter((message) => !waiting.has(keyOf(message))));
  }
}
