import { SHARDS } from '../../node/ports/workers.js';

/** SQL for whether an id or a hash is in one of the shards of a parameter. If that is null, all are. */
export function inShards(id: string, parameter: string): string {
  return `(${parameter}::int[] IS NULL OR ('x' || right(${id}, 2))::bit(8)::int % ${SHARDS} = ANY (${parameter}::int[]))`;
}
