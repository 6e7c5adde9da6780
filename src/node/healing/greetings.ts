import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Greeting } from '../../machines/healing-host.js';
import { decodeAnswer, decodeVersions, encodeFrame, greetingLine } from '../../runtime/sessions/wire.js';
import type { Clock } from '../ports/clock.js';
import type { PeerVersions } from '../messaging/peer-versions.js';

const FIRST_PAUSE_MS = 1_000;
const MAX_PAUSE_MS = 30_000;
const PATIENCE_MS = 10_000;

interface Greeter {
  readonly id: string;
  readonly peer: Party;
  readonly onAnswer: (greeting: Greeting) => void;
  cancelTimer?: () => void;
}

/** Greets peers until they answer. A greeting is stored nowhere, so a peer that is away piles nothing up. */
export class Greetings {
  readonly #greeters = new Set<Greeter>();
  readonly #asking = new Set<() => void>();

  constructor(
    private readonly clock: Clock,
    private readonly send: (peer: PublicKey, frame: Uint8Array) => void,
    private readonly versions: Pick<PeerVersions, 'toTell' | 'heard'>,
  ) {}

  /** @param id brings the answer to the worker that has the flow with this id, or would have it */
  greet(id: string, peer: Party, onAnswer: Greeter['onAnswer']): () => void {
    const greeter = { id, peer, onAnswer };
    this.#greeters.add(greeter);
    this.#repeat(greeter, FIRST_PAUSE_MS);
    return () => this.#end(greeter);
  }

  /** Greets a peer for a while. Gives nothing if it has not answered by then, or the node stops. */
  ask(id: string, peer: Party): Promise<Greeting | undefined> {
    return new Promise((resolve) => {
      const end = (greeting?: Greeting): void => {
        this.#asking.delete(end);
        for (const stop of stops) stop();
        resolve(greeting);
      };
      const stops = [this.greet(id, peer, end), this.clock.setTimer(PATIENCE_MS, end)];
      this.#asking.add(end);
    });
  }

  /** Takes an entry of a peer's list of acknowledgements, if it is an answer. */
  heard(from: PublicKey, entry: string): void {
    const answer = this.#greeters.size > 0 ? decodeAnswer(entry) : undefined;
    for (const greeter of answer ? [...this.#greeters] : []) {
      if (greeter.id !== answer?.id || greeter.peer.key !== from) continue;
      this.versions.heard(from, decodeVersions(answer.versions));
      this.#end(greeter);
      greeter.onAnswer({ peer: greeter.peer, fingerprint: answer.fingerprint });
    }
  }

  connected(peer: PublicKey): void {
    for (const greeter of this.#greeters) if (greeter.peer.key === peer) this.#repeat(greeter, FIRST_PAUSE_MS);
  }

  stop(): void {
    for (const end of [...this.#asking]) end();
    for (const greeter of this.#greeters) this.#end(greeter);
  }

  #repeat(greeter: Greeter, pauseMs: number): void {
    greeter.cancelTimer?.();
    greeter.cancelTimer = this.clock.setTimer(pauseMs, () =>
      this.#repeat(greeter, Math.min(2 * pauseMs, MAX_PAUSE_MS)),
    );
    this.send(greeter.peer.key, encodeFrame([greetingLine(greeter.id, this.versions.toTell())]));
  }

  #end(greeter: Greeter): void {
    greeter.cancelTimer?.();
    this.#greeters.delete(greeter);
  }
}
