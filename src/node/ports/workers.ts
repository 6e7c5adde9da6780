/** A flow belongs to one of so many shards, and each shard to one worker at a time. */
export const SHARDS = 64;

/** The fact that holds the time before which flows may have been deleted. Whichever worker sets it, it never falls. */
export const FORGOTTEN_BEFORE = 'forgottenBeforeMs';
