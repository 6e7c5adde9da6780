import { z } from 'zod';
import { keyId, keySchema, type Key } from './composite-key.js';
import { KeyPair, publicKeySchema, type PublicKey } from './keys.js';
import { formatName, parseName } from '../network/x500-name.js';

/** A member of the network: its X.500 name and its legal key. */
export type Party = { readonly name: string; readonly key: PublicKey };

/** Whoever holds a key: a {@link Party}, a confidential identity, or a group with a composite key. */
export type AnyParty = { readonly key: Key; readonly name?: string };

// The name is only a label. Nodes find a party by its key, and refuse a proposal whose label differs from the map's.
const nameSchema = z.string().min(1).max(1024);

/** The schema of a {@link Party}, for states, commands and messages. */
export const partySchema: z.ZodType<Party, Party> = z.strictObject({ name: nameSchema, key: publicKeySchema });

/** The schema of an {@link AnyParty}. */
export const anyPartySchema: z.ZodType<AnyParty, AnyParty> = z.strictObject({
  key: keySchema,
  name: nameSchema.optional(),
});

/** Whether two parties have the same key. */
export function isSameParty(a: AnyParty, b: AnyParty): boolean {
  return keyId(a.key) === keyId(b.key);
}

/** The organisation in a party's name: `Acme` for `O=Acme, L=London, C=GB`. */
export function organisationOf(party: Party): string {
  return parseName(party.name).O;
}

export function keyOf(holder: AnyParty | Key): Key {
  return typeof holder === 'object' && 'key' in holder ? holder.key : holder;
}

/** A party together with its secret key. */
export interface Identity {
  readonly party: Party;
  /** @internal */
  readonly keys: KeyPair;
}

/**
 * The identity that a name and 32 secret bytes give. Keep the seed: the node needs the same one at every start.
 *
 * @example
 * const acme = createIdentity('O=Acme, L=London, C=GB', randomBytes(32));
 */
export function createIdentity(name: string, seed: Uint8Array): Identity {
  const keys = new KeyPair(seed);
  return { party: Object.freeze({ name: formatName(parseName(name)), key: keys.publicKey }), keys };
}
