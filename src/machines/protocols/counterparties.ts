import { keyId, leafKeys, type Key } from '../../ledger/keys/composite-key.js';
import { FlowError, quote } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { KeyPair, PublicKey } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { checkNameLevels } from '../../ledger/network/names-in-use.js';
import { keyOf, type Party } from '../../ledger/keys/party.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { factsOf, type StateFacts } from '../../ledger/states/state-facts.js';
import type { StateAndRef } from '../../ledger/states/state.js';
import { participantsOf } from '../../ledger/transactions/verify.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { blame } from '../effects/receiving.js';
import { mapError } from '../hold.js';
import type { FlowHost, KeyOwner } from '../host.js';
import type { Session } from '../session.js';

/** Another node that a transaction concerns. */
export interface Counterparty {
  readonly party: Party;
  /** Whether it holds a key of a participant of an input or output. */
  participant: boolean;
  /** Whether it is a participant, and every state that it takes part in lists it as only told. */
  isOnlyTold: boolean;
  /** Its keys among those that commands name. */
  readonly keys: PublicKey[];
}

/** Who is behind the keys of a transaction, as far as this node knows. */
export interface Parties {
  readonly participantKeys: readonly Key[];
  /** The participants that must be asked before the transaction is final. */
  readonly awaitedKeys: readonly Key[];
  /** The participants that are only told, as far as the transaction brings them in: they are in none of its inputs. */
  readonly newlyToldKeys: readonly Key[];
  /** The leaf keys of the observers that the states' types declare. */
  readonly observerKeys: readonly PublicKey[];
  readonly owners: ReadonlyMap<PublicKey, KeyOwner>;
  /** By legal key. */
  readonly others: ReadonlyMap<PublicKey, Counterparty>;
  readonly weParticipate: boolean;
}

export function participantKeysOf(host: FlowHost, states: readonly StateAndRef[]): Key[] {
  return participantsOf(states, host.contracts).map(keyOf);
}

/** The keys of all participants, those of references too, and of all signers. */
export function everyKeyOf(host: FlowHost, { inputs, outputs, references, tx }: ResolvedTransaction): Key[] {
  return [...participantKeysOf(host, [...inputs, ...outputs, ...references]), ...tx.requiredSigners];
}

/** What a state's type says of those that are given a transaction without being asked. Most types name nobody. */
function declaredBy({ contracts }: FlowHost, state: StateAndRef): Pick<StateFacts, 'observers' | 'onlyTold'> {
  const type = contracts.typeOf(state);
  return 'observers' in type || 'onlyTold' in type ? factsOf(type, state) : {};
}

/** Those of the participants that one of the states does not list as only told. */
function awaitedIn(host: FlowHost, states: readonly StateAndRef[]): Key[] {
  return states.flatMap((state) => {
    const told = declaredBy(host, state).onlyTold?.map(keyId);
    return participantKeysOf(host, [state]).filter((key) => !told?.includes(keyId(key)));
  });
}

function rolesIn(
  host: FlowHost,
  { inputs, outputs }: ResolvedTransaction,
): Pick<Parties, 'awaitedKeys' | 'newlyToldKeys' | 'observerKeys' | 'participantKeys'> {
  const states = [...inputs, ...outputs];
  const participantKeys = participantKeysOf(host, states);
  const declared = states.map((state) => declaredBy(host, state));
  const observerKeys = leafKeys(declared.flatMap(({ observers = [] }) => observers));
  if (!declared.some(({ onlyTold }) => onlyTold))
    return { participantKeys, awaitedKeys: participantKeys, newlyToldKeys: [], observerKeys };
  const awaited = new Set(awaitedIn(host, states).map(keyId));
  const earlier = new Set(participantKeysOf(host, inputs).map(keyId));
  return {
    participantKeys,
    awaitedKeys: participantKeys.filter((key) => awaited.has(keyId(key))),
    newlyToldKeys: participantKeys.filter((key) => !awaited.has(keyId(key)) && !earlier.has(keyId(key))),
    observerKeys,
  };
}

export function partiesOf(host: FlowHost, tx: ResolvedTransaction): MaybePromise<Parties> {
  const { participantKeys, awaitedKeys, newlyToldKeys, observerKeys } = rolesIn(host, tx);
  const [participants, signers] = [new Set(leafKeys(participantKeys)), new Set(leafKeys(tx.tx.requiredSigners))];
  const awaited = awaitedKeys === participantKeys ? participants : new Set(leafKeys(awaitedKeys));
  const keys = [...new Set([...participants, ...signers])];
  return andThen(host.keys.owners([...keys, ...observerKeys]), (owners) => {
    const others = new Map<PublicKey, Counterparty>();
    let weParticipate = false;
    for (const key of keys) {
      const owner = owners.get(key);
      if (owner?.keys) weParticipate ||= participants.has(key);
      if (!owner || owner.keys) continue;
      const other = others.get(owner.party.key) ?? {
        party: owner.party,
        participant: false,
        isOnlyTold: false,
        keys: [],
      };
      if (participants.has(key)) {
        other.isOnlyTold = !awaited.has(key) && (other.isOnlyTold || !other.participant);
        other.participant = true;
      }
      if (signers.has(key)) other.keys.push(key);
      others.set(owner.party.key, other);
    }
    return { participantKeys, awaitedKeys, newlyToldKeys, observerKeys, owners, others, weParticipate };
  });
}

/** Verifies a transaction, unless this node has before, and says who is behind its keys. */
export function partiesTo(host: FlowHost, tx: Transaction): MaybePromise<Parties> {
  return andThen(host.ledger.verify(tx), (resolved) => partiesOf(host, resolved));
}

/**
 * A participant that would not hear of the transaction if only this node and `reached` (legal keys) were asked. One that
 * is only told need not be asked, nor be a member any more, but must be known when it is first named.
 */
export function unreached(parties: Parties, reached: ReadonlySet<PublicKey>): Key | undefined {
  const { awaitedKeys, newlyToldKeys, owners } = parties;
  const hears = (leaf: PublicKey): boolean => {
    const owner = owners.get(leaf);
    return owner !== undefined && (owner.keys !== undefined || reached.has(owner.party.key));
  };
  return (
    awaitedKeys.find((key) => !leafKeys([key]).some(hears)) ??
    newlyToldKeys.find((key) => !leafKeys([key]).some((leaf) => owners.has(leaf)))
  );
}

/** The other members that the states' types declare as observers. */
export function declaredObservers({ observerKeys, owners }: Parties): Party[] {
  return observerKeys.flatMap((key) => owners.get(key) ?? []).flatMap(({ party, keys }) => (keys ? [] : party));
}

/** The other parties that the states' types have given the transaction without being asked. */
export function declaredRecipients(parties: Parties): Party[] {
  const told = [...parties.others.values()].filter(({ isOnlyTold, keys }) => isOnlyTold && keys.length === 0);
  return [...told.map(({ party }) => party), ...declaredObservers(parties)];
}

/** Whether one of the states' types has this node given the transaction without being asked. */
export async function isToldOf(host: FlowHost, { inputs, outputs }: ResolvedTransaction): Promise<boolean> {
  const declared = [...inputs, ...outputs].map((state) => declaredBy(host, state));
  const keys = declared.flatMap(({ observers = [], onlyTold = [] }) => [...observers, ...onlyTold]);
  return (await ourKeyPairs(host, keys)).length > 0;
}

export function describeKey({ owners }: Parties, key: Key): string {
  return (typeof key === 'string' && owners.get(key)?.party.name) || `the key ${quote(keyId(key))}`;
}

/** The key pairs of this node among some keys. */
export function ourKeyPairs(host: FlowHost, keys: readonly Key[]): MaybePromise<KeyPair[]> {
  return andThen(host.keys.owners(leafKeys(keys)), (owners) =>
    [...owners.values()].flatMap(({ keys }) => keys?.() ?? []),
  );
}

/** The certificates of this node's confidential keys among some keys. Those of other parties are never passed on. */
export function ourCertificates(host: FlowHost, keys: readonly Key[]): MaybePromise<KeyCertificate[]> {
  return andThen(host.keys.owners(leafKeys(keys)), (owners) =>
    [...owners.values()].flatMap(({ keys, certificate }) => (keys && certificate ? certificate : [])),
  );
}

/** Remembers that keys belong to the peer on a session: all of them or, if one proof is bad, none. */
export function learnKeys(
  host: FlowHost,
  session: Session,
  certificates: readonly KeyCertificate[],
): MaybePromise<void> {
  return mapError(
    () => host.keys.register(certificates, session.peer),
    (thrown) => (thrown instanceof FlowError ? blame(session, thrown) : thrown),
  );
}

/** People read names and contracts compare keys, so a member's name or key may only appear with the other. */
export function checkParticipantNames(host: FlowHost, tx: ResolvedTransaction): void {
  checkNameLevels(host.network, [...tx.outputs, ...tx.commands], [...tx.inputs, ...tx.references]);
  for (const output of tx.outputs) {
    const { type, data } = output;
    for (const { name, key } of host.contracts.typeOf(output).participants(data)) {
      if (name === undefined) continue;
      const member = typeof key === 'string' ? host.network.memberByKey(key) : undefined;
      if (member ? member.party.name === name : !host.network.members.some(({ party }) => party.name === name))
        continue;
      const message = `A ${type} calls a participant ${quote(name)}, but the network map gives that name another key.`;
      throw new FlowError(message, { code: 'STATE_INVALID' });
    }
  }
}
