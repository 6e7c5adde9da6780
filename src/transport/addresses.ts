/**
 * For `connect`. Node gives up on each of a host's addresses but the last after 250 ms, which is less than a round trip
 * between some continents. This allows for one, and for a packet that is lost.
 */
export const ADDRESS_ATTEMPT = { autoSelectFamilyAttemptTimeout: 2_000 } as const;
