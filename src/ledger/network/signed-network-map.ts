import { z } from 'zod';
import { amendError, PartitureError, quote } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import { canonicalJson, deepFreeze } from '../../base/json.js';
import { isValidSignature, publicKeySchema, signatureBytesSchema } from '../keys/keys.js';
import type { KeyPair, PublicKey, Statement } from '../keys/keys.js';
import { checkNewName } from './names-in-use.js';
import { checkLevel, FIRST_LEVEL, NEWEST_LEVEL } from './network-level.js';
import { NetworkMap, type FormerMember, type Member } from './network-map.js';
import { nodeFileSchema, verifyNodeFile, type NodeFile } from './node-file.js';
import { partySchema, type Party } from '../keys/party.js';
import { sha256 } from '../../base/platform.js';
import { parseNow } from '../../base/schema.js';

/** A member as the operator admits it: its own node file, and the role that the operator gives it. */
export type Admission = { readonly node: NodeFile; readonly notary?: Member['notary'] };

/** A signed network map as it is stored and handed round. */
export type SignedNetworkMapJson = {
  /** The network's level. So a release that does not know the level refuses the map, and asks to be upgraded. */
  readonly format: number;
  readonly networkId: string;
  readonly serial: number;
  readonly members: readonly Admission[];
  readonly formerMembers: readonly FormerMember[];
  readonly operatorKey: PublicKey;
  readonly signature: string;
};

/** What a member learns from the operator by a route that it trusts, and holds every map to. */
export interface NetworkPin {
  readonly networkId: string;
  readonly operatorKey: PublicKey;
}

/** What one edition of a map changes. Removals come first. */
export interface Revision {
  /** New members, and new node files of members that move. One that is already a notary stays one. */
  readonly admit?: readonly Admission[];
  /** Names, as {@link NetworkMap.party} reads them. */
  readonly remove?: readonly string[];
  /** A level that is not below the map's. */
  readonly level?: number;
  /** Admits new names even if they look mistyped, or like a member's. */
  readonly asWritten?: boolean;
}

type Content = Omit<SignedNetworkMapJson, 'signature'>;

const signedMapSchema: z.ZodType<SignedNetworkMapJson> = z.strictObject({
  format: z.int().min(FIRST_LEVEL),
  networkId: z.string(),
  serial: z.int().min(1),
  members: z.array(
    z.strictObject({ node: nodeFileSchema, notary: z.enum(['non-validating', 'validating']).optional() }),
  ),
  formerMembers: z.array(z.strictObject({ party: partySchema, wasNotary: z.boolean() })),
  operatorKey: publicKeySchema,
  signature: signatureBytesSchema,
});

function statementOf(content: Content): Statement {
  return { purpose: 'network-map', networkId: content.networkId, subject: sha256(canonicalJson(content)) };
}

function memberOf({ node, notary }: Admission, networkId: string): Member {
  const { party, address, tlsKey, boxKey } = verifyNodeFile(node, networkId);
  return { party, notary, address, tlsKey, boxKey };
}

/** All whom `before` knows, unless `members` lists them under the same name and with no loss of the notary's role. */
function formerMembersAfter(before: NetworkMap, members: readonly Admission[]): FormerMember[] {
  const idOf = (party: Party): string => `${party.key} ${party.name}`;
  const known = new Map([...before.formerMembers, ...before.members].map(({ party }) => [idOf(party), party]));
  const current = new Map(members.map((member) => [idOf(member.node.party), member]));
  return [...known].flatMap(([id, party]) => {
    const wasNotary = before.isOrWasNotary(party);
    const member = current.get(id);
    return member && (member.notary || !wasNotary) ? [] : [{ party, wasNotary }];
  });
}

/** A name that the network has had before is not being chosen now, so it is taken as it is. */
function checkNewcomer({ name }: Party, members: readonly Admission[], before: NetworkMap): void {
  if ([...before.members, ...before.formerMembers].some(({ party }) => party.name === name)) return;
  try {
    checkNewName(
      name,
      members.map(({ node }) => node.party.name),
    );
  } catch (thrown) {
    if (!(thrown instanceof PartitureError)) throw thrown;
    throw amendError(thrown, { message: `${thrown.message} If the name is right, admit it with --as-written.` });
  }
}

function levelLowered(from: number, to: number, remedy: string): PartitureError {
  const fault = `The network's level cannot go from ${from} down to ${to}, since its ledger may hold what level ${to} lacks.`;
  return new PartitureError('NETWORK_MAP_CONFLICT', `${fault} ${remedy}`);
}

/**
 * One edition of a network's map, signed by its operator. Immutable, and checked on the way in.
 *
 * It holds each member's own signed node file, so the operator decides who is a member but cannot take over a member's
 * connections by listing another TLS key. The operator can give a name to a new key, which gains none of the old key's
 * states. A map does not expire: a node that is not handed the next edition goes on accepting a removed member.
 *
 * Whoever leaves is kept as a former member, so that the back-chains and proofs that name a removed notary still verify.
 * The price is that removal does not undo a stolen notary key: what it signs later looks like history.
 *
 * @example
 * const first = SignedNetworkMap.create(operator, 'trade-net', [{ node: acme }, { node: notary, notary: 'validating' }]);
 * const second = first.revise(operator, { admit: [{ node: bolt }] });
 * const { network } = SignedNetworkMap.verify(JSON.parse(text), { networkId: 'trade-net', operatorKey });
 */
export class SignedNetworkMap {
  readonly network: NetworkMap;
  readonly serial: number;
  /** The hash of all that is signed. Two members who read the same hash to each other hold the same map. */
  readonly hash: string;
  readonly #json: SignedNetworkMapJson;

  private constructor(json: SignedNetworkMapJson, hash: string) {
    const members = json.members.map((member) => memberOf(member, json.networkId));
    this.network = new NetworkMap({
      id: json.networkId,
      members,
      formerMembers: json.formerMembers,
      level: json.format,
    });
    this.serial = json.serial;
    this.hash = hash;
    this.#json = deepFreeze(json);
    Object.freeze(this);
  }

  /** @internal The first edition, with serial 1. The first notary is the default for new transactions. */
  static create(
    operator: KeyPair,
    networkId: string,
    members: readonly Admission[],
    level = FIRST_LEVEL,
  ): SignedNetworkMap {
    checkLevel(level);
    const operatorKey = operator.publicKey;
    return SignedNetworkMap.#sign(operator, {
      format: level,
      networkId,
      serial: 1,
      members,
      formerMembers: [],
      operatorKey,
    });
  }

  /** Checks that untrusted data is a map of the pinned network, just as its operator and its members signed it. */
  static verify(json: unknown, pin: NetworkPin): SignedNetworkMap {
    refuseNewerFormat(json, NEWEST_LEVEL, 'The network map');
    const parsed = parseNow(signedMapSchema, json, { name: 'network map', code: 'NETWORK_MAP_INVALID' });
    const { signature, ...content } = parsed;
    const refuse = (fault: string): PartitureError =>
      new PartitureError('NETWORK_MAP_UNTRUSTED', `The network map ${fault}. Get the map from the network's operator.`);
    if (content.networkId !== pin.networkId) {
      throw refuse(`is of the network ${quote(content.networkId)}, not ${quote(pin.networkId)}`);
    }
    if (content.operatorKey !== pin.operatorKey) {
      throw refuse(`names the operator key ${content.operatorKey}, not ${pin.operatorKey}`);
    }
    const statement = statementOf(content);
    if (!isValidSignature({ key: pin.operatorKey, signature }, statement))
      throw refuse('was changed after it was signed');
    return new SignedNetworkMap(parsed, statement.subject);
  }

  static #sign(operator: KeyPair, content: Content): SignedNetworkMap {
    const { signature } = operator.sign(statementOf(content));
    return SignedNetworkMap.verify({ ...content, signature }, content);
  }

  /** @internal The next edition. To rename a member, or end a notary's role, remove it and admit it in one revision. */
  revise(operator: KeyPair, revision: Revision): SignedNetworkMap {
    const { admit = [], remove = [], level = this.network.level, asWritten = false } = revision;
    const { signature, ...content } = this.#json;
    if (operator.publicKey !== content.operatorKey) {
      const message = `Only the operator's key ${content.operatorKey} can revise this map, not ${operator.publicKey}.`;
      throw new PartitureError('NETWORK_MAP_UNTRUSTED', message);
    }
    checkLevel(level);
    if (level < this.network.level)
      throw levelLowered(this.network.level, level, 'Members must upgrade partiture-ts instead.');
    const byKey = new Map(content.members.map((member) => [member.node.party.key, member]));
    for (const name of remove) byKey.delete(this.network.party(name).key);
    for (const admission of admit) {
      const node = verifyNodeFile(admission.node, content.networkId);
      const listed = byKey.get(node.party.key);
      if (listed && listed.node.party.name !== node.party.name) {
        const fault = `The node file of ${node.party.name} has the key of ${listed.node.party.name}.`;
        throw new PartitureError('NETWORK_MAP_INVALID', `${fault} To rename that member, remove it first.`);
      }
      if (!listed && !asWritten) checkNewcomer(node.party, [...byKey.values()], this.network);
      byKey.set(node.party.key, { node, notary: admission.notary ?? listed?.notary });
    }
    const members = [...byKey.values()];
    const formerMembers = formerMembersAfter(this.network, members);
    return SignedNetworkMap.#sign(operator, {
      ...content,
      format: level,
      serial: this.serial + 1,
      members,
      formerMembers,
    });
  }

  /** @internal Throws unless a node that holds `held`, verified against the same pin, may use this map. The same map passes. */
  requireSuccessorOf(held: SignedNetworkMap): void {
    if (this.hash === held.hash) return;
    const remedy = `Ask the operator for a revision of the map with serial ${held.serial}.`;
    if (this.serial < held.serial) {
      const fault = `The network map has serial ${this.serial}, but serial ${held.serial} is already in use.`;
      throw new PartitureError('NETWORK_MAP_OUTDATED', `${fault} Use that map or a later one.`);
    }
    if (this.serial === held.serial) {
      throw new PartitureError('NETWORK_MAP_CONFLICT', `Two different maps have the serial ${this.serial}. ${remedy}`);
    }
    if (this.network.level < held.network.level) throw levelLowered(held.network.level, this.network.level, remedy);
    const { notaries, formerMembers } = held.network;
    const everNotaries = [...notaries, ...formerMembers.flatMap(({ party, wasNotary }) => (wasNotary ? [party] : []))];
    const forgotten = everNotaries.find((party) => !this.network.isOrWasNotary(party));
    if (!forgotten) return;
    const fault = `The network map forgets the notary ${forgotten.name}, whose transactions would no longer verify.`;
    throw new PartitureError('NETWORK_MAP_CONFLICT', `${fault} ${remedy}`);
  }

  toJSON(): SignedNetworkMapJson {
    return this.#json;
  }
}
