import { flowMoved, type Ownership } from '../flows/ownership.js';
import { shardOf } from '../ports/workers.js';

/** An id that is as unique as `id`, in the shard of `other`. Only random digits are replaced. */
export function beside(id: string, other: string): string {
  return id.slice(0, -2) + other.slice(-2);
}

/** The shards that this worker runs. */
export class Shards implements Ownership {
  /** A shard that was lost and won again has another token: what was read of it before may be stale. */
  #tenures = new Map<number, object>();
  #list: readonly number[] = [];
  #adopted = 0;

  get list(): readonly number[] {
    return this.#list;
  }

  set(shards: readonly number[]): void {
    this.#list = shards;
    this.#tenures = new Map(shards.map((shard) => [shard, this.#tenures.get(shard) ?? {}]));
  }

  owns(id: string): boolean {
    return this.#tenures.has(shardOf(id));
  }

  guard(id: string): () => void {
    const tenure = this.#tenures.get(shardOf(id));
    return () => {
      if (!tenure || this.#tenures.get(shardOf(id)) !== tenure) throw flowMoved();
    };
  }

  /** Moves a new id into each of this worker's shards in turn, if it has any. */
  adopt(id: string): string {
    const shard = this.#list[this.#adopted++ % this.#list.length];
    return shard === undefined ? id : beside(id, shard.toString(16).padStart(2, '0'));
  }
}
