import { PartitureError, quote } from './errors.js';
import type { PublicKey } from './keys.js';
import { partySchema, type Party } from './party.js';
import { foldText, formatName, parseName, splitName, type X500Name } from './x500-name.js';

export interface Member {
  readonly party: Party;
  /** Present if the member is a notary. A non-validating one sees only what it needs to rule out a double spend. */
  readonly notary?: 'non-validating' | 'validating';
}

const STARTS_WITH_ATTRIBUTE = /^\s*(CN|OU|O|L|ST|C)\s*=/i;

function invalid(message: string): PartitureError {
  return new PartitureError('NETWORK_MAP_INVALID', message);
}

/** Who is on a network. Immutable. */
export class NetworkMap {
  readonly id: string;
  readonly members: readonly Member[];
  /** The first is the default for new transactions. */
  readonly notaries: readonly Party[];
  readonly #byKey = new Map<PublicKey, Member>();
  readonly #names = new Map<Party, X500Name>();
  readonly #byName = new Map<string, Party>();
  /** By folded organisation. Apart from the full names, so that an organisation cannot pose as another's full name. */
  readonly #byOrganisation = new Map<string, Party[]>();

  constructor({ id, members }: { id: string; members: readonly Member[] }) {
    if (typeof id !== 'string' || !/^[\w.-]{1,64}$/.test(id)) {
      throw invalid(
        `The network id ${quote(String(id))} must be 1 to 64 letters, digits, dots, dashes or underscores.`,
      );
    }
    this.id = id;
    this.members = Object.freeze(members.map((member) => this.#add(member)));
    this.notaries = Object.freeze(this.members.filter((member) => member.notary).map((member) => member.party));
    Object.freeze(this);
  }

  #add(given: Member): Member {
    if (!partySchema.safeParse(given.party).success) throw invalid('Each member needs a party with a name and a key.');
    if (![undefined, 'non-validating', 'validating'].includes(given.notary)) {
      throw invalid(`notary must be 'non-validating' or 'validating', not ${quote(String(given.notary))}.`);
    }
    const name = parseName(given.party.name);
    const party = Object.freeze({ name: formatName(name), key: given.party.key });
    const twin = this.#byKey.get(party.key)?.party ?? this.#matchWhole(name)[0];
    if (twin) throw invalid(`${party.name} and ${twin.name} share a name or a key. Give each member its own.`);
    const member = Object.freeze({ ...given, party });
    this.#byKey.set(party.key, member);
    this.#names.set(party, name);
    this.#byName.set(party.name, party);
    this.#byOrganisation.set(foldText(name.O), [...this.#inOrganisation(name.O), party]);
    return member;
  }

  #inOrganisation(organisation: string): Party[] {
    return this.#byOrganisation.get(foldText(organisation)) ?? [];
  }

  #match(query: Partial<X500Name>): Party[] {
    const wanted = Object.entries(query).map(([key, value]) => [key as keyof X500Name, foldText(value)] as const);
    const candidates = query.O === undefined ? [...this.#names.keys()] : this.#inOrganisation(query.O);
    return candidates.filter((party) =>
      wanted.every(([key, value]) => {
        const actual = this.#names.get(party)?.[key];
        return actual !== undefined && foldText(actual) === value;
      }),
    );
  }

  #matchWhole(query: Partial<X500Name>): Party[] {
    const size = Object.keys(query).length;
    return this.#match(query).filter((party) => Object.keys(this.#names.get(party) ?? {}).length === size);
  }

  #search(text: string): Party[] {
    if (!STARTS_WITH_ATTRIBUTE.test(text)) {
      const matches = this.#inOrganisation(text.replaceAll('\\,', ','));
      if (matches.length > 0 || !text.includes('=')) return matches;
    }
    const query = splitName(text);
    const whole = this.#matchWhole(query);
    return whole.length > 0 ? whole : this.#match(query);
  }

  memberByKey(key: PublicKey): Member | undefined {
    return this.#byKey.get(key);
  }

  /** Whether this is the name and the key of one of the network's notaries. */
  isNotary(party: Party): boolean {
    return this.notaries.some(({ name, key }) => key === party.key && name === party.name);
  }

  /** The one party with this X.500 name, these attributes or this organisation, in any letter case. */
  party(name: string): Party {
    const exact = this.#byName.get(name);
    if (exact) return exact;
    const matches = this.#search(name);
    const [only] = matches;
    if (only && matches.length === 1) return only;
    const list = (parties: readonly Party[]): string => parties.map((party) => `"${party.name}"`).join('; ');
    if (only) {
      throw new PartitureError('PARTY_AMBIGUOUS', `${quote(name)} matches ${list(matches)}. Give the full name.`);
    }
    const nearest = this.#nearest(name.includes('=') ? (splitName(name).O ?? '') : name);
    const hint = nearest.length > 0 ? `The nearest are ${list(nearest)}.` : 'The network has no members.';
    throw new PartitureError('PARTY_UNKNOWN', `No party is called ${quote(name)}. ${hint}`);
  }

  /** The three parties whose organisations share the most letter pairs with this one, accents aside. */
  #nearest(organisation: string): Party[] {
    const plain = (text: string): string => ` ${foldText(text).normalize('NFD').replace(/\p{M}/gu, '')} `;
    const wanted = plain(organisation.slice(0, 127));
    const likeness = (text: string): number =>
      [...text].filter((_, index) => wanted.includes(text.slice(index, index + 2))).length / text.length;
    return [...this.#names]
      .map(([party, name]) => ({ party, score: likeness(plain(name.O)) }))
      .sort((a, b) => b.score - a.score)
      .slice(0, 3)
      .map(({ party }) => party);
  }
}

/**
 * Lists the members of a network. Every signature covers `id`, so give each network its own.
 *
 * @example
 * createNetworkMap({ id: 'trade-net', members: [{ party: acme }, { party: notary, notary: 'non-validating' }] });
 */
export function createNetworkMap(options: { id: string; members: readonly Member[] }): NetworkMap {
  return new NetworkMap(options);
}
