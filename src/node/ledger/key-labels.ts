import { PartitureError } from '../../base/errors.js';
import { KeyPair } from '../../ledger/keys/keys.js';
import type { Environment } from '../environment.js';
import type { Ownership } from '../flows/ownership.js';
import { KEY_POSITION, labelOf, positionAbove, UNSIGNED } from '../ports/key-store.js';
import type { KeyRow } from '../ports/ledger-store.js';
import { SHARDS } from '../ports/workers.js';

/** The fact whose number says that every label below it has a row. */
const DERIVED = 'keysDerived';

/** Deriving so many keys takes some ten milliseconds, and then the node does other work. */
const KEYS_AT_ONCE = 128;

/**
 * Counts the labels from which confidential keys are derived, so that the legal key alone can find them again.
 *
 * After a loss, the node knows a position that it had reached, and takes it that fewer than `keyGap` labels followed. New
 * labels begin one to two gaps further on, at random, so that two losses from the same position seldom give the same keys.
 * The search for lost keys goes three gaps on, and so also covers what was made between two such losses.
 */
export class KeyLabels {
  /** Where this process counts on from. Workers each go at their own pace, so that together they leave few labels out. */
  #next = 0;
  #position = 0;
  /** The highest position that is known from before a loss. Absent if nothing shows a loss. */
  #lostAt: number | undefined;
  #derived = 0;
  #deriving: Promise<void> | undefined;

  constructor(
    private readonly environment: Environment,
    private readonly ownership: Pick<Ownership, 'owns'>,
  ) {}

  /** It is above every label that has been made, as far as this process knows. */
  get position(): number {
    return this.#position;
  }

  /** Every label below it has a row. */
  get derived(): number {
    return this.#derived;
  }

  /** Where the search for lost keys ends. It is 0 on a node that has lost nothing. */
  get horizon(): number {
    return this.#lostAt === undefined ? 0 : this.#lostAt + 3 * this.environment.keyGap;
  }

  /** Each loss has a fact of its own, so a start can tell a new loss by the lack of it. */
  get #lostAtFact(): string {
    return `keysLostAt.${this.environment.loss.epoch ?? ''}`;
  }

  keyPair(label: string): KeyPair {
    return new KeyPair(this.environment.identity.keys.deriveSeed(`confidential:${label}`));
  }

  /** Goes on after the labels of all other processes. Await it at the start, and before a worker runs further shards. */
  async load(): Promise<void> {
    await this.refresh();
    if (this.environment.loss.epoch !== undefined && this.#lostAt === undefined) await this.#noteLost(this.#position);
    this.#next = Math.max(this.#next, this.#position);
  }

  /** Stores the position, also of labels that are not committed yet. Await it before another worker gets a shard. */
  save(): Promise<void> {
    return this.environment.storage.putKeys([], { [KEY_POSITION]: this.#position });
  }

  /** Learns how far other workers have come. */
  async refresh(): Promise<void> {
    const facts = [KEY_POSITION, DERIVED, this.#lostAtFact].map((name) => this.environment.storage.loadFact(name));
    const [position = 0, derived = 0, lostAt] = await Promise.all(facts);
    this.#position = Math.max(this.#position, Number(position));
    this.#derived = Math.max(this.#derived, Number(derived));
    if (lostAt !== undefined) this.#lostAt = Math.max(this.#lostAt ?? 0, Number(lostAt));
  }

  /** Gives a label that has not been used. */
  take(): string {
    const { loss, keyGap, random } = this.environment;
    if (loss.isRecovering) {
      const message = 'This node makes no keys until its peers have shown which it has used. Let it finish recovering.';
      throw new PartitureError('STORAGE_UNAVAILABLE', message);
    }
    if (this.#lostAt !== undefined && this.#next < this.#lostAt + keyGap)
      this.#next = this.#lostAt + keyGap + (new DataView(random(4).slice().buffer).getUint32(0) % keyGap);
    // A label falls into a shard as a flow's id does, and only that shard's worker uses it.
    for (let tries = 0; tries < SHARDS; tries++) {
      const label = labelOf(this.#next++);
      this.#position = Math.max(this.#position, this.#next);
      if (this.ownership.owns(label)) return label;
    }
    throw new PartitureError('STORAGE_UNAVAILABLE', 'This worker has lost its lease. Its flows go on with another.');
  }

  /** Stores rows that this node once had, and notes that its labels up to `position` may be in use. */
  async recall(position: number, rows: readonly KeyRow[]): Promise<void> {
    const { storage } = this.environment;
    const reached = Math.max(position, positionAbove(rows));
    if (storage.workers) await this.refresh();
    // A position that the database has never reached shows a loss that nothing else has noticed.
    if (this.#lostAt !== undefined || reached > this.#position) await this.#noteLost(reached, rows);
    else await storage.putKeys(rows, {});
  }

  /** Notes that keys which were derived ahead have turned out to be in use, so that the search goes on from them. */
  async found(rows: readonly KeyRow[]): Promise<void> {
    const reached = positionAbove(rows);
    if (reached > (this.#lostAt ?? 0)) await this.#noteLost(reached);
  }

  /** Gives every label below the horizon a row. They are stored as it goes, so no start has to derive them again. */
  deriveAhead(): Promise<void> {
    return (this.#deriving ??= this.#derive().finally(() => (this.#deriving = undefined)));
  }

  async #derive(): Promise<void> {
    const { storage, identity, clock } = this.environment;
    const unsigned = { owner: identity.party.key, keySignature: UNSIGNED, ownerSignature: UNSIGNED };
    while (this.#derived < this.horizon) {
      const [from, end] = [this.#derived, Math.min(this.#derived + KEYS_AT_ONCE, this.horizon)];
      const labels = Array.from({ length: end - from }, (_, index) => labelOf(from + index));
      const rows = labels.map((label) => ({ certificate: { key: this.keyPair(label).publicKey, ...unsigned }, label }));
      await storage.putKeys(rows, { [DERIVED]: end });
      this.#derived = Math.max(this.#derived, end);
      await new Promise<void>((resolve) => clock.defer(resolve));
    }
  }

  async #noteLost(position: number, rows: readonly KeyRow[] = []): Promise<void> {
    await this.environment.storage.putKeys(rows, { [this.#lostAtFact]: position, [KEY_POSITION]: position });
    this.#lostAt = Math.max(this.#lostAt ?? 0, position);
    this.#position = Math.max(this.#position, position);
  }
}
