import { UNSIGNED } from '../../node/ports/key-store.js';

/** What a key that is written again does to its row. `excluded` is the new one. */
export const MERGE_KEY = `ON CONFLICT (key) DO UPDATE SET
  account = excluded.account, key_signature = excluded.key_signature, owner_signature = excluded.owner_signature
  WHERE keys.label = excluded.label AND keys.account IS NULL AND excluded.key_signature <> '${UNSIGNED}'
    AND (excluded.account IS NOT NULL OR keys.key_signature = '${UNSIGNED}')`;

/** Lets a fact that holds a number rise, and never fall. */
export const RAISE_FACT = `ON CONFLICT (name) DO UPDATE SET value = excluded.value
  WHERE CAST(facts.value AS bigint) < CAST(excluded.value AS bigint)`;
