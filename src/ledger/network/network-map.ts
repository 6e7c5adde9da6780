import { parseAddress } from './address.js';
import { messageOf, PartitureError, quote } from '../../base/errors.js';
import { publicKeySchema, type PublicKey } from '../keys/keys.js';
import { checkLevel, FIRST_LEVEL, levelFor, NEWEST_LEVEL, requireFeature } from './network-level.js';
import { partySchema, type Party } from '../keys/party.js';
import { foldText, formatName, isWideName, parseName, splitName, type X500Name } from './x500-name.js';

export interface Member {
  readonly party: Party;
  /** Present if the member is a notary. A non-validating one sees only what it needs to rule out a double spend. */
  readonly notary?: 'non-validating' | 'validating';
  /** Where it takes connections, as `host:port`. A member without one only dials out. */
  readonly address?: string;
  /** The Ed25519 key that it proves in a TLS handshake. */
  readonly tlsKey?: PublicKey;
  /** The X25519 key that messages are sealed to when they pass through a broker. */
  readonly boxKey?: string;
}

/** A party that has left the network, or has stopped being a notary. Recorded transactions still name it. */
export type FormerMember = { readonly party: Party; readonly wasNotary: boolean };

export interface NetworkMapOptions {
  readonly id: string;
  readonly members: readonly Member[];
  readonly formerMembers?: readonly FormerMember[];
  /** See {@link NetworkMap.level}. */
  readonly level?: number;
}

const STARTS_WITH_ATTRIBUTE = /^\s*(CN|OU|O|L|ST|C)\s*=/i;

function invalid(message: string): PartitureError {
  return new PartitureError('NETWORK_MAP_INVALID', message);
}

function letterPairs(text: string): Set<string> {
  const unaccented = foldText(text).normalize('NFD').replace(/\p{M}/gu, '');
  const plain = ` ${unaccented.replace(/[^\p{L}\p{N}]+/gu, ' ').trim()} `;
  return new Set(Array.from({ length: plain.length - 1 }, (_, index) => plain.slice(index, index + 2)));
}

function listOf(parties: readonly Party[]): string {
  return parties.map((party) => `"${party.name}"`).join('; ');
}

/** Every signature covers the id between colons, so it keeps to a small alphabet. */
export function checkNetworkId(id: unknown): void {
  if (typeof id === 'string' && /^[\w.-]{1,64}$/.test(id)) return;
  throw invalid(`The network id ${quote(String(id))} must be 1 to 64 letters, digits, dots, dashes or underscores.`);
}

function checkTransportKeys(members: readonly Member[]): void {
  const holders = new Map<string, Party>();
  for (const member of members) {
    for (const field of ['tlsKey', 'boxKey'] as const) {
      const { party, [field]: key } = member;
      if (key === undefined) continue;
      if (!publicKeySchema.safeParse(key).success) {
        throw invalid(`The ${field} of ${party.name} must be 64 lower-case hex digits.`);
      }
      const holder = holders.get(key);
      if (holder) throw invalid(`The ${field} of ${party.name} is already listed for ${holder.name}. Give it its own.`);
      holders.set(key, party);
    }
  }
}

function frozenFormerMember({ party, wasNotary }: FormerMember): FormerMember {
  if (!partySchema.safeParse(party).success) throw invalid('Each former member needs a party with a name and a key.');
  return Object.freeze({
    party: Object.freeze({ name: formatName(parseName(party.name)), key: party.key }),
    wasNotary,
  });
}

/** Who is on a network. Immutable. */
export class NetworkMap {
  readonly id: string;
  /** Which features of the ledger may be used. Level 1 has those that every release knows, and level 2 adds names such as 3M. */
  readonly level: number;
  readonly members: readonly Member[];
  /** The first is the default for new transactions. */
  readonly notaries: readonly Party[];
  /** They cannot connect and no look-up finds them. They are kept so that history can be verified and read. */
  readonly formerMembers: readonly FormerMember[];
  readonly #byKey = new Map<PublicKey, Member>();
  readonly #names = new Map<Party, X500Name>();
  readonly #byName = new Map<string, Party>();
  /** Parties by folded organisation, kept apart so that an organisation cannot pose as another's full name. */
  readonly #byOrganisation = new Map<string, Party[]>();

  /** @internal */
  constructor({ id, members, formerMembers = [], level = NEWEST_LEVEL }: NetworkMapOptions) {
    checkNetworkId(id);
    checkLevel(level);
    this.id = id;
    this.level = level;
    this.members = Object.freeze(members.map((member) => this.#add(member)));
    this.notaries = Object.freeze(this.members.filter((member) => member.notary).map((member) => member.party));
    this.formerMembers = Object.freeze(formerMembers.map(frozenFormerMember));
    checkTransportKeys(this.members);
    for (const { party } of [...this.members, ...this.formerMembers])
      if (isWideName(party.name)) requireFeature(this, 'wideNames', `The name ${quote(party.name)}`);
    Object.freeze(this);
  }

  #add(given: Member): Member {
    if (!partySchema.safeParse(given.party).success) throw invalid('Each member needs a party with a name and a key.');
    if (![undefined, 'non-validating', 'validating'].includes(given.notary)) {
      throw invalid(`notary must be 'non-validating' or 'validating', not ${quote(String(given.notary))}.`);
    }
    if (given.address !== undefined) parseAddress(given.address);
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
    const query = this.#split(text);
    const whole = this.#matchWhole(query);
    return whole.length > 0 ? whole : this.#match(query);
  }

  #split(text: string): Partial<X500Name> {
    try {
      return splitName(text);
    } catch (thrown) {
      throw new PartitureError('NAME_INVALID', `${messageOf(thrown)} ${this.#suggestFor(text)}`);
    }
  }

  memberByKey(key: PublicKey): Member | undefined {
    return this.#byKey.get(key);
  }

  /** Whether this is the name and the key of one of the network's notaries. */
  isNotary(party: Party): boolean {
    return this.notaries.some(({ name, key }) => key === party.key && name === party.name);
  }

  /**
   * Whether a transaction that is already final may name this notary. A new one needs {@link isNotary}: nobody can reach
   * a former notary, so the states that name it cannot be spent until it is admitted again.
   * @internal
   */
  isOrWasNotary(party: Party): boolean {
    const isIt = (former: FormerMember): boolean => former.party.key === party.key && former.party.name === party.name;
    return this.isNotary(party) || this.formerMembers.some((former) => former.wasNotary && isIt(former));
  }

  /** The one party with this X.500 name, these attributes or this organisation, in any letter case. */
  party(name: string): Party {
    const exact = this.#byName.get(name);
    if (exact) return exact;
    const matches = this.#search(name);
    const [only] = matches;
    if (only && matches.length === 1) return only;
    if (only) {
      throw new PartitureError('PARTY_AMBIGUOUS', `${quote(name)} matches ${listOf(matches)}. Give the full name.`);
    }
    throw new PartitureError('PARTY_UNKNOWN', `No party is called ${quote(name)}. ${this.#suggestFor(name)}`);
  }

  /** Names the three parties that share the most letter pairs with the text, accents and punctuation aside. */
  #suggestFor(text: string): string {
    if (this.members.length === 0) return 'The network has no members.';
    const wanted = letterPairs(text.slice(0, 1024).replace(/\b(CN|OU|O|L|ST|C)\s*=/gi, ' '));
    const likeness = (other: string): number => {
      const pairs = letterPairs(other);
      return [...pairs].filter((pair) => wanted.has(pair)).length / (pairs.size + wanted.size);
    };
    const nearest = [...this.#names]
      .map(([party, name]) => ({ party, score: likeness(name.O) + likeness(Object.values(name).join(' ')) }))
      .sort((a, b) => b.score - a.score)
      .slice(0, 3);
    return `The nearest are ${listOf(nearest.map(({ party }) => party))}.`;
  }
}

/**
 * Lists the members of a network. Every signature covers `id`, so give each network its own. Without `level`, the map
 * has the lowest that its names allow: an upgrade of this program says nothing about the other members' releases.
 *
 * @example
 * createNetworkMap({ id: 'trade-net', members: [{ party: acme }, { party: notary, notary: 'non-validating' }] });
 */
export function createNetworkMap(options: NetworkMapOptions): NetworkMap {
  const map = new NetworkMap(options);
  if (options.level !== undefined) return map;
  const isWide = [...map.members, ...map.formerMembers].some(({ party }) => isWideName(party.name));
  return new NetworkMap({ ...options, level: isWide ? levelFor('wideNames') : FIRST_LEVEL });
}
