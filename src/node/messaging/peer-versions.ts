import { firstDifference } from '../../base/json.js';
import type { MaybePromise } from '../../base/maybe-promise.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import { versionIn, type ContractVersions } from '../../ledger/states/contract-set.js';
import type { Storage } from '../ports/storage.js';

interface PeerVersionsOptions {
  readonly own: ContractVersions;
  readonly storage: Pick<Storage, 'loadFact'>;
  readonly setFact: (name: string, value: string) => void;
  /** Resolves once the peer has answered, or has had its time. */
  readonly greet: (id: string, peer: Party) => Promise<unknown>;
}

function factOf(peer: PublicKey): string {
  return `versions:${peer}`;
}

/** Which versions of contracts the peers have, as their greetings and answers say. */
export class PeerVersions {
  readonly #options: PeerVersionsOptions;
  /** What this process has heard since it started. */
  readonly #heard = new Map<PublicKey, ContractVersions>();
  readonly #asking = new Map<PublicKey, Promise<unknown>>();

  constructor(options: PeerVersionsOptions) {
    this.#options = options;
  }

  /** What a greeting says, or an answer to one. Where nobody has a second version of anything, nothing is said or stored. */
  toTell(isAsked = false): ContractVersions | undefined {
    const { own } = this.#options;
    return isAsked || Object.values(own).some((version) => version > 1) ? own : undefined;
  }

  /** @param said absent if the peer has only first versions, and was not asked */
  heard(peer: PublicKey, said: ContractVersions | undefined): void {
    const before = this.#heard.get(peer);
    const theirs = said ?? (before && Object.fromEntries(Object.keys(before).map((name) => [name, 1])));
    if (!theirs) return;
    this.#heard.set(peer, theirs);
    if (firstDifference(before, theirs)) this.#options.setFact(factOf(peer), JSON.stringify(theirs));
  }

  /** What a peer said last, if it ever has. */
  async lastHeard({ key }: Party): Promise<ContractVersions | undefined> {
    const text = await this.#options.storage.loadFact(factOf(key));
    return text === undefined ? this.#heard.get(key) : (JSON.parse(text) as ContractVersions);
  }

  /** Tells a peer this node's versions, if it has any but the first, and learns the peer's. */
  tell(id: () => string, peer: Party): void {
    if (this.toTell()) void this.#greet(id(), peer);
  }

  /**
   * A peer's versions. Unless it is known to have those that are wanted, it is asked, since it may just have upgraded.
   * If it does not answer, its last word stands.
   */
  ask(id: string, peer: Party, wanted: ContractVersions): MaybePromise<ContractVersions | undefined> {
    const isEnough = (theirs?: ContractVersions): boolean =>
      Object.entries(wanted).every(([name, version]) => versionIn(theirs ?? {}, name) >= version);
    const known = this.#heard.get(peer.key);
    if (isEnough(known)) return known;
    return this.lastHeard(peer).then(async (last) => {
      if (!known && isEnough(last)) return last;
      await this.#greet(id, peer);
      return this.#heard.get(peer.key) ?? last;
    });
  }

  #greet(id: string, peer: Party): Promise<unknown> {
    const asking =
      this.#asking.get(peer.key) ?? this.#options.greet(id, peer).finally(() => this.#asking.delete(peer.key));
    this.#asking.set(peer.key, asking);
    return asking;
  }
}
