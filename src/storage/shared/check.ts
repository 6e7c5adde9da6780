import { isDeepStrictEqual } from 'node:util';
import type { Mismatch, StateFault } from '../../node/ports/check-store.js';
import type { StateRow } from '../../node/ports/vault-store.js';
import type { StateFields } from './states.js';

/** A state's tags, and those of them that come from its own data. */
export interface Tags {
  readonly tags: readonly string[];
  readonly ownTags: readonly string[];
}

/** A stored state as a check reads it, without its nulls. */
export interface StateCopy extends StateFields, Tags {
  /** It may not be JSON. */
  readonly data: string;
  readonly recorded_at: number;
  readonly shown_in?: number;
  readonly ours_in?: number;
  readonly currency?: string;
  readonly minor_units?: number;
  readonly coin_account?: string;
  /** Whether the vault's log has the state at the version `shown_in`. */
  readonly isLogged: boolean;
  /** Whether coin selection would find it if, and only if, its row and its lock say so. */
  readonly isListedRightly: boolean;
}

/** Gives nothing for text that is not JSON. */
export function parseDamaged(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function isSameSet(a: readonly string[], b: readonly string[]): boolean {
  return isDeepStrictEqual(new Set(a), new Set(b));
}

/** Only the vault knows whether a state that is not ours was recorded to be shown. */
function restored(output: StateRow, wasShown: boolean): StateRow {
  if (!wasShown) return output;
  return {
    ...output,
    visibility: output.visibility === 'hidden' ? 'observed' : output.visibility,
    schedule: undefined,
  };
}

export function missingState(output: StateRow, wasShown: boolean, recordedAtMs: number): Mismatch {
  return { faults: ['missing'], row: restored(output, wasShown), recordedAtMs };
}

/** @param wanted what recording the output now would give it, by the keys that are known */
export function compareState(
  output: StateRow,
  wanted: Tags & { readonly ownerAccount: string },
  copy: StateCopy,
): Mismatch[] {
  const row = restored(output, copy.isLogged || copy.tags.length > 0);
  const { state, visibility, coin } = row;
  const isShown = visibility !== 'hidden';
  const holds: Partial<Record<StateFault, boolean>> = {
    ref: copy.ref === state.ref,
    type: copy.type === state.type && copy.contract_version === (state.contractVersion ?? 1),
    version: copy.type_version === (state.version ?? 1),
    data: isDeepStrictEqual(parseDamaged(copy.data), state.data),
    notary: copy.notary_key === state.notary.key && copy.notary_name === state.notary.name,
    encumbrance: copy.encumbrance === state.encumbrance,
    visibility:
      (isShown ? copy.isLogged : copy.shown_in === undefined) &&
      (copy.ours_in !== undefined) === (visibility === 'ours'),
    coin:
      copy.isListedRightly &&
      (!isShown ||
        (copy.currency === coin?.currency &&
          copy.minor_units === coin?.minorUnits &&
          copy.coin_account === (coin && wanted.ownerAccount))),
    tags: !isShown || (isSameSet(copy.tags, wanted.tags) && isSameSet(copy.ownTags, wanted.ownTags)),
  };
  const faults = (Object.keys(holds) as StateFault[]).filter((fault) => !holds[fault]);
  return faults.length > 0 ? [{ faults, row, recordedAtMs: copy.recorded_at }] : [];
}
