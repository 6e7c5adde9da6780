import { PartitureError } from '../../base/errors.js';
import { shardOf } from '../ports/workers.js';

/** An id that is as unique as `id`, in the shard of `other`. Only random digits are replaced. */
export function beside(id: string, other: string): string {
  return id.slice(0, -2) + other.slice(-2);
}

/** Nothing of what was asked has been committed, so it can be asked again of the flow's worker. */
export function flowMoved(): PartitureError {
  return new PartitureError('FLOW_MOVED', 'The flow has passed to another worker. Try again.');
}

/** The shards that this worker runs. */
export class Shards {
  /** A shard that was lost and won again has another token: what was read of it before may be stale. */
  #tenures = new Map<number, object>();
  #list: readonly number[] = [];
  #turn = 0;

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

  /** Gives a function that throws unless the flow has been this worker's from now until it is called. */
  guard(id: string): () => void {
    const tenure = this.#tenures.get(shardOf(id));
    return () => {
      if (!tenure || this.#tenures.get(shardOf(id)) !== tenure) throw flowMoved();
    };
  }

  /** Moves a new id into each of this worker's shards in turn, if it has any. */
  adopt(id: string): string {
    const shard = this.#list[this.#turn++ % this.#list.length];
    return shard === undefined ? id : beside(id, shard.toString(16).padStart(2, '0'));
  }
}
