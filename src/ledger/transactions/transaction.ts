import { checkComponents, componentsOf, type TransactionJson } from './components.js';
import { distinctByKey, type Key } from '../keys/composite-key.js';
import type { TimeWindow } from '../../base/instant.js';
import { bytesAbove, canonicalJson, deepFreeze, EncodedJson } from '../../base/json.js';
import { defaultLimits, limitExceeded, type Limits } from '../../base/limits.js';
import { byGroup, GROUPS, leafHash, nonceOf, rootOf, transactionId, type Group } from './merkle.js';
import type { Party } from '../keys/party.js';
import { statesOfType } from '../states/state-versions.js';
import { stateRef, txIdOf, type StateAndRef, type StateRef, type StateType } from '../states/state.js';

/** The leaves of a transaction's Merkle tree, one for each component. */
type Leaves = Readonly<Record<Group, readonly { readonly nonce: string; readonly hash: string }[]>>;

function encodeGroups(json: TransactionJson, nesting: number): Record<Group, string[]> {
  return byGroup((group) =>
    // A component wraps its data in one more level.
    componentsOf(json, group).map((component, index) => canonicalJson(component, `${group}[${index}]`, nesting, 1)),
  );
}

function hashLeaves(salt: string, groups: Record<Group, string[]>): Leaves {
  return byGroup((group) =>
    groups[group].map((value, index) => {
      const nonce = nonceOf(salt, group, index);
      return { nonce, hash: leafHash(group, index, nonce, value) };
    }),
  );
}

/** The canonical form of the whole, from that of the components, so that nothing is encoded twice. */
function joinGroups(salt: string, groups: Record<Group, string[]>): string {
  const list = (group: Group): string => `"${group}":[${groups[group].join(',')}]`;
  const timeWindow = groups.timeWindow.length > 0 ? `,"timeWindow":${groups.timeWindow.join()}` : '';
  return (
    `{${list('attachments')},${list('commands')},"format":1,${list('inputs')},"notary":${groups.notary.join()},` +
    `${list('outputs')},${list('references')},"salt":"${salt}",${list('signers')}${timeWindow}}`
  );
}

/** A proposed change to the ledger: states consumed, states made, and the commands that justify it. Immutable. */
export class Transaction {
  /** The root of the salted Merkle tree over all components. */
  readonly id: string;
  /** Deeply frozen. */
  readonly components: TransactionJson;
  #text: string | undefined;
  #leaves: Leaves | undefined;
  #outputs: readonly StateAndRef[] | undefined;
  #requiredSigners: readonly Key[] | undefined;

  private constructor(id: string, components: TransactionJson, text?: string, leaves?: Leaves) {
    this.id = id;
    this.components = deepFreeze(components);
    this.#text = text;
    this.#leaves = leaves;
    Object.freeze(this);
  }

  /** @internal Checks untrusted data, takes a frozen copy, and works out its id. */
  static parse(json: unknown, limits: Limits = defaultLimits): Transaction {
    checkComponents(json, limits);
    const groups = encodeGroups(json, limits.nesting);
    const text = joinGroups(json.salt, groups);
    const bytes = bytesAbove(text, limits.transactionBytes);
    if (bytes) throw limitExceeded('transactionBytes', limits.transactionBytes, `The transaction has ${bytes} bytes`);
    const leaves = hashLeaves(json.salt, groups);
    const roots = GROUPS.map((group) => rootOf(leaves[group].map(({ hash }) => hash)));
    // The id covers neither the order of keys nor the sign of a zero, so contracts must not see the sender's choice.
    return new Transaction(transactionId(roots), JSON.parse(text) as TransactionJson, text, leaves);
  }

  /** @internal Makes a transaction without checking it, since this node did so before it stored it. */
  static restore(id: string, components: TransactionJson): Transaction {
    return new Transaction(id, components);
  }

  get notary(): Party {
    return this.components.notary;
  }

  get inputs(): readonly StateRef[] {
    return this.components.inputs;
  }

  get references(): readonly StateRef[] {
    return this.components.references;
  }

  get attachments(): readonly string[] {
    return this.components.attachments;
  }

  get timeWindow(): TimeWindow | undefined {
    return this.components.timeWindow;
  }

  /** As they were signed. `statesOf` gives those of an earlier version in a later shape. */
  get outputs(): readonly StateAndRef[] {
    return (this.#outputs ??= Object.freeze(
      this.components.outputs.map((output, index) =>
        Object.freeze({ ref: stateRef(this.id, index), notary: this.notary, ...output }),
      ),
    ));
  }

  /** The outputs of one type, with their refs, in the shape of that version of it. */
  statesOf<Data>(type: StateType<Data>): StateAndRef<Data>[] {
    return statesOfType(this.outputs, type);
  }

  /** The signers of all commands. */
  get requiredSigners(): readonly Key[] {
    return (this.#requiredSigners ??= Object.freeze(distinctByKey(this.components.signers.flat(), (key) => key)));
  }

  /** A transaction that only makes states cannot spend anything twice, so the notary is not asked. */
  get needsNotary(): boolean {
    return this.inputs.length > 0 || this.references.length > 0 || this.timeWindow !== undefined;
  }

  /** The ids of the transactions that made its inputs and references. */
  get parents(): string[] {
    return [...new Set([...this.inputs, ...this.references].map(txIdOf))];
  }

  /** @internal */
  get encoded(): EncodedJson {
    this.#text ??= canonicalJson(this.components, 'transaction', Infinity);
    return new EncodedJson(this.#text);
  }

  /** @internal Kept from working out the id, so that filtering the transaction hashes no component again. */
  get leaves(): Leaves {
    return (this.#leaves ??= hashLeaves(this.components.salt, encodeGroups(this.components, Infinity)));
  }

  toJSON(): TransactionJson {
    return this.components;
  }
}
