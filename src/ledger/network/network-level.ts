import { FlowError, PartitureError } from '../../base/errors.js';

/**
 * The level that a network needs for each feature that an earlier release would refuse. Whatever is on the ledger can
 * reach any member later, in a map or a back-chain, so it is not enough that the parties to a transaction know it.
 */
const LEVELS = {
  /** Names such as 3M, with fewer than two letters, or with a character that Unicode's form NFKC changes. */
  wideNames: 2,
  /** Transactions that use a contract's second version, or a later one. */
  versions: 2,
} as const;

export type Feature = keyof typeof LEVELS;

/** What every release can take part in. */
export const FIRST_LEVEL = 1;

export const NEWEST_LEVEL: number = Math.max(...Object.values(LEVELS));

export function levelFor(feature: Feature): number {
  return LEVELS[feature];
}

export function checkLevel(level: number): void {
  if (Number.isInteger(level) && level >= FIRST_LEVEL && level <= NEWEST_LEVEL) return;
  const known = `This release of partiture-ts knows the levels ${FIRST_LEVEL} to ${NEWEST_LEVEL}`;
  throw new PartitureError('NETWORK_MAP_INVALID', `${known}, and not ${String(level)}. Give one of them, or upgrade.`);
}

/** Throws unless the network's level allows a feature. `use` says what needs it, as the start of a sentence. */
export function requireFeature({ level }: { readonly level: number }, feature: Feature, use: string): void {
  const needed = levelFor(feature);
  if (level >= needed) return;
  const fault = `${use} needs a network of level ${needed}, and this one has level ${level}.`;
  const remedy = `Once every member has upgraded partiture-ts, the operator runs "partiture network raise-level ${needed}". A map from createNetworkMap takes the option level.`;
  throw new FlowError(`${fault} ${remedy}`, { code: 'NETWORK_LEVEL_TOO_LOW', details: { level, needed } });
}
