import type { PublicKey } from '../../ledger/keys/keys.js';

/** `in` is consumed by the addressee's workers, `piece` is stored for them to fetch, and `hello` reaches them all. */
type Channel = 'in' | 'piece' | 'hello';

/** The names that one network uses on the broker. */
export class Subjects {
  readonly #network: string;

  constructor(networkId: string) {
    // A dot would split the token, and no network id holds a tilde.
    this.#network = networkId.replaceAll('.', '~');
  }

  stream(member: PublicKey): string {
    return `partiture_${this.#network}_${member}`;
  }

  of(channel: Channel, to: PublicKey, from: string, ...rest: (string | number)[]): string {
    return ['partiture', this.#network, to, channel, from, ...rest].join('.');
  }

  /** The sender that a subject names, which is only a claim until the message has been opened. */
  senderIn(subject: string): PublicKey {
    return subject.split('.')[4] ?? '';
  }
}
