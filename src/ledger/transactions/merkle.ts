import { defined } from '../../base/assert.js';
import { canonicalJson, type Json } from '../../base/json.js';
import { sha256 } from '../../base/platform.js';

/** The kinds of component in a transaction, in the order in which the id covers them. */
export const GROUPS = [
  'inputs',
  'references',
  'outputs',
  'commands',
  'signers',
  'attachments',
  'notary',
  'timeWindow',
] as const;

export type Group = (typeof GROUPS)[number];

/** One value for each group, made in the order of {@link GROUPS}. */
export function byGroup<Value>(make: (group: Group) => Value): Record<Group, Value> {
  const values = {} as Record<Group, Value>;
  for (const group of GROUPS) values[group] = make(group);
  return values;
}

export type RevealedLeaf = { readonly index: number; readonly nonce: string; readonly value: Json };

/** A group's tree with parts cut away: the hash of a hidden part, a revealed leaf, or a branch. */
export type Proof = string | RevealedLeaf | readonly [Proof, Proof];

/** The root of a group with no components. */
export const EMPTY_ROOT = sha256('empty');

// Each kind of hash starts with its own word, so that a leaf can never pass for a branch, nor a branch for a leaf.

/** Hides a component from anyone who can guess its value; revealing one nonce reveals neither the salt nor another. */
export function nonceOf(salt: string, group: Group, index: number): string {
  return sha256(`nonce:${group}:${index}:${salt}`);
}

export function leafHash(group: Group, index: number, nonce: string, canonicalValue: string): string {
  return sha256(`leaf:${group}:${index}:${nonce}:${canonicalValue}`);
}

function branchHash(left: string, right: string): string {
  return sha256(`branch:${left}:${right}`);
}

export function transactionId(roots: readonly string[]): string {
  return sha256(`transaction:1:${roots.join(':')}`);
}

/** Joins neighbours level by level; an odd one out moves up unchanged, which gives the tree shape of RFC 6962. */
function fold<T>(leaves: readonly T[], join: (left: T, right: T) => T): T | undefined {
  let level = leaves;
  while (level.length > 1) {
    const above: T[] = [];
    for (let index = 0; index < level.length; index += 2) {
      const [left, right] = [defined(level[index], 'a node of a Merkle tree'), level[index + 1]];
      above.push(right === undefined ? left : join(left, right));
    }
    level = above;
  }
  return level[0];
}

export function rootOf(leafHashes: readonly string[]): string {
  return fold(leafHashes, branchHash) ?? EMPTY_ROOT;
}

/** The smallest proof for a group, given each leaf as its hash or revealed. */
export function proofOf(leaves: readonly (string | RevealedLeaf)[]): Proof {
  const join = (left: Proof, right: Proof): Proof =>
    typeof left === 'string' && typeof right === 'string' ? branchHash(left, right) : [left, right];
  return fold<Proof>(leaves, join) ?? EMPTY_ROOT;
}

/** The root that a proof leads to, what it reveals, and whether it hides nothing. */
export interface OpenedProof {
  readonly root: string;
  readonly revealed: readonly RevealedLeaf[];
  readonly complete: boolean;
}

export function openProof(group: Group, proof: Proof, nesting: number): OpenedProof {
  const revealed: RevealedLeaf[] = [];
  let complete = true;
  const hashOf = (node: Proof): string => {
    if (typeof node === 'string') {
      complete = false;
      return node;
    }
    if (!('nonce' in node)) return branchHash(hashOf(node[0]), hashOf(node[1]));
    revealed.push(node);
    return leafHash(group, node.index, node.nonce, canonicalJson(node.value, group, nesting, 1));
  };
  const root = proof === EMPTY_ROOT ? EMPTY_ROOT : hashOf(proof);
  return { root, revealed, complete };
}
