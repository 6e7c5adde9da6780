import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Greeting } from '../../machines/healing-host.js';
import { decodeAnswer, encodeFrame, greetingLine } from '../../runtime/sessions/wire.js';
import type { Clock } from '../ports/clock.js';

const FIRST_PAUSE_MS = 1_000;
const MAX_PAUSE_MS = 30_000;

interface Greeter {
  readonly id: string;
  readonly peer: Party;
  readonly onAnswer: (greeting: Greeting) => void;
  cancelTimer?: () => void;
}

/** Greets peers until they answer. A greeting is stored nowhere, so a peer that is away piles nothing up. */
export class Greetings {
  readonly #greeters = new Set<Greeter>();

  constructor(
    private readonly clock: Clock,
    private readonly send: (peer: PublicKey, frame: Uint8Array) => void,
  ) {}

  /** @param id brings the answer to the worker that has the flow with this id, or would have it */
  greet(id: string, peer: Party, onAnswer: Greeter['onAnswer']): () => void {
    const greeter = { id, peer, onAnswer };
    this.#greeters.add(greeter);
    this.#repeat(greeter, FIRST_PAUSE_MS);
    return () => this.#end(greeter);
  }

  /** Takes an entry of a peer's list of acknowledgements, if it is an answer. */
  heard(from: PublicKey, entry: string): void {
    const answer = this.#greeters.size > 0 ? decodeAnswer(entry) : undefined;
    for (const greeter of answer ? [...this.#greeters] : []) {
      if (greeter.id !== answer?.id || greeter.peer.key !== from) continue;
      this.#end(greeter);
      greeter.onAnswer({ peer: greeter.peer, fingerprint: answer.fingerprint });
    }
  }

  connected(peer: PublicKey): void {
    for (const greeter of this.#greeters) if (greeter.peer.key === peer) this.#repeat(greeter, FIRST_PAUSE_MS);
  }

  stop(): void {
    for (const greeter of this.#greeters) this.#end(greeter);
  }

  #repeat(greeter: Greeter, pauseMs: number): void {
    greeter.cancelTimer?.();
    greeter.cancelTimer = this.clock.setTimer(pauseMs, () =>
      this.#repeat(greeter, Math.min(2 * pauseMs, MAX_PAUSE_MS)),
    );
    this.send(greeter.peer.key, encodeFrame([greetingLine(greeter.id)]));
  }

  #end(greeter: Greeter): void {
    greeter.cancelTimer?.();
    this.#greeters.delete(greeter);
  }
}
