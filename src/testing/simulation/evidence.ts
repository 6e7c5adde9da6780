import { createPublicKey, hash, verify } from 'node:crypto';
import type { TransactionJson } from '../../ledger/transactions/components.js';
import type { Key } from '../../ledger/keys/composite-key.js';
import type { SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';

// Ids and signatures are worked out a second time here, with OpenSSL and none of the ledger's code: a check that called
// the node's own functions would share their mistakes.

const GROUPS = [
  'inputs',
  'references',
  'outputs',
  'commands',
  'signers',
  'attachments',
  'notary',
  'timeWindow',
] as const;

function digest(...parts: readonly (string | number)[]): string {
  return hash('sha256', parts.join(':'));
}

function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const fields = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${fields.map(([key, item]) => `${JSON.stringify(key)}:${canonical(item)}`).join()}}`;
}

function treeRoot(leaves: readonly string[]): string {
  if (leaves.length < 2) return leaves[0] ?? digest('empty');
  const split = 2 ** Math.floor(Math.log2(leaves.length - 1));
  return digest('branch', treeRoot(leaves.slice(0, split)), treeRoot(leaves.slice(split)));
}

export function idOf(tx: TransactionJson): string {
  const roots = GROUPS.map((group) => {
    const components: readonly unknown[] = [tx[group] ?? []].flat();
    const leaf = (value: unknown, index: number): string =>
      digest('leaf', group, index, digest('nonce', group, index, tx.salt), canonical(value));
    return treeRoot(components.map(leaf));
  });
  return digest('transaction', 1, ...roots);
}

export function leavesOf(key: Key): string[] {
  return typeof key === 'string' ? [key] : key.members.flatMap((member) => leavesOf(member.key));
}

function isMet(key: Key, signers: readonly string[]): boolean {
  if (typeof key === 'string') return signers.includes(key);
  const met = key.members.filter((member) => isMet(member.key, signers));
  return met.reduce((sum, { weight }) => sum + weight, 0) >= key.threshold;
}

function isSigned(statement: string, key: string, signature: string): boolean {
  const x = Buffer.from(key, 'hex').toString('base64url');
  const publicKey = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
  return verify(null, Buffer.from(statement), publicKey, Buffer.from(signature, 'hex'));
}

/** Why a transaction is not the final one with this id, if it is not. */
export function flawOf(id: string, signed: SignedTransactionJson, networkId: string): string | undefined {
  const { tx, signatures, notarySignature } = signed;
  const statement = (purpose: string): string => `partiture:1:${purpose}:${networkId}:${id}`;
  if (idOf(tx) !== id) return 'its content has another id';
  const forged = signatures.find(({ key, signature }) => !isSigned(statement('transaction'), key, signature));
  if (forged) return `the signature of ${forged.key} is forged`;
  const signers = signatures.map(({ key }) => key);
  if (!tx.signers.flat().every((key) => isMet(key, signers))) return 'a signature is missing';
  if (notarySignature !== undefined)
    return isSigned(statement('notarisation'), tx.notary.key, notarySignature)
      ? undefined
      : "the notary's signature is forged";
  return tx.inputs.length + tx.references.length > 0 || tx.timeWindow ? "the notary's signature is missing" : undefined;
}
