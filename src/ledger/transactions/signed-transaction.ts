import { z } from 'zod';
import type { TransactionJson } from './components.js';
import { distinctByKey, isSatisfied, keyId, type Key } from '../keys/composite-key.js';
import { FlowError } from '../../base/errors.js';
import { deepFreeze, EncodedJson } from '../../base/json.js';
import { isValidSignature, signatureBytesSchema, signatureSchema } from '../keys/keys.js';
import type { KeyPair, PublicKey, Signature, Statement } from '../keys/keys.js';
import { defaultLimits, type Limits } from '../../base/limits.js';
import type { NetworkMap } from '../network/network-map.js';
import { parseNow } from '../../base/schema.js';
import type { StateAndRef, StateType } from '../states/state.js';
import { Transaction } from './transaction.js';

/** A signed transaction as it is sent and stored. */
export type SignedTransactionJson = {
  readonly tx: TransactionJson;
  readonly signatures: readonly Signature[];
  readonly notarySignature?: string;
};

const signedSchema = z.strictObject({
  id: z.string().optional(),
  tx: z.unknown(),
  signatures: z.array(signatureSchema).min(1, 'a signed transaction needs a signature'),
  notarySignature: signatureBytesSchema.optional(),
});

/** A transaction and signatures on it. Immutable. Each signature in one is valid: it was checked on the way in. */
export class SignedTransaction {
  #missing: readonly Key[] | undefined;

  /** @param signatures each is frozen already */
  private constructor(
    readonly tx: Transaction,
    readonly networkId: string,
    readonly signatures: readonly Signature[],
    readonly notarySignature?: string,
  ) {
    Object.freeze(signatures);
    Object.freeze(this);
  }

  /** @internal */
  static sign(tx: Transaction, networkId: string, keys: readonly KeyPair[]): SignedTransaction {
    return new SignedTransaction(tx, networkId, []).signedWith(keys);
  }

  /** @internal Checks untrusted data, and every signature in it. Signatures may still be missing. */
  static parse(json: unknown, networkId: string, limits: Limits = defaultLimits): SignedTransaction {
    const parsed = parseNow(signedSchema, json, { name: 'signed transaction', code: 'TRANSACTION_INVALID' });
    const tx = Transaction.parse(parsed.tx, limits);
    if (parsed.id !== undefined && parsed.id !== tx.id) {
      throw new FlowError(`The transaction's content has the id ${tx.id}, not the one it claims.`, {
        code: 'TRANSACTION_MISMATCH',
      });
    }
    const signed = new SignedTransaction(tx, networkId, []).withSignatures(parsed.signatures);
    return parsed.notarySignature === undefined ? signed : signed.withNotarySignature(parsed.notarySignature);
  }

  /** @internal Joins a transaction and signatures without checking them, since this node did so before it stored them. */
  static restore(tx: Transaction, networkId: string, json: Omit<SignedTransactionJson, 'tx'>): SignedTransaction {
    return new SignedTransaction(tx, networkId, deepFreeze(json.signatures), json.notarySignature);
  }

  /** @internal Restores a signed transaction from its stored JSON, which this node checked before it stored it. */
  static restoreJson(id: string, json: SignedTransactionJson, networkId: string): SignedTransaction {
    return SignedTransaction.restore(Transaction.restore(id, json.tx), networkId, json);
  }

  get id(): string {
    return this.tx.id;
  }

  get outputs(): readonly StateAndRef[] {
    return this.tx.outputs;
  }

  /** The outputs of one type, with their refs. */
  statesOf<Data>(type: StateType<Data>): StateAndRef<Data>[] {
    return this.tx.statesOf(type);
  }

  /** The keys that have signed. */
  get signers(): Set<PublicKey> {
    return new Set(this.signatures.map(({ key }) => key));
  }

  /** The commands' signers that are not satisfied yet. The notary is not among them. */
  get missingSigners(): Key[] {
    if (!this.#missing) {
      const signers = this.signers;
      this.#missing = this.tx.requiredSigners.filter((key) => !isSatisfied(key, signers));
    }
    return [...this.#missing];
  }

  /** @internal */
  statement(purpose: Statement['purpose']): Statement {
    return { purpose, networkId: this.networkId, subject: this.id };
  }

  /** @internal */
  signedWith(keys: readonly KeyPair[]): SignedTransaction {
    const signers = this.signers;
    const fresh = distinctByKey(keys, (pair) => pair.publicKey).filter((pair) => !signers.has(pair.publicKey));
    return this.#with(fresh.map((pair) => pair.sign(this.statement('transaction'))));
  }

  /** @internal Adds signatures, checking each that is new. */
  withSignatures(signatures: readonly Signature[]): SignedTransaction {
    const known = new Map(this.signatures.map(({ key, signature }) => [key, signature]));
    const added: Signature[] = [];
    for (const { key, signature } of signatures) {
      if (known.has(key) && known.get(key) === signature) continue;
      this.#check({ key, signature }, 'transaction');
      if (!known.has(key)) added.push(Object.freeze({ key, signature }));
      known.set(key, signature);
    }
    return this.#with(added);
  }

  /** @internal Adds the notary's signature, checking it. */
  withNotarySignature(signature: string): SignedTransaction {
    if (this.notarySignature !== undefined && signature === this.notarySignature) return this;
    this.#check({ key: this.tx.notary.key, signature }, 'notarisation');
    return new SignedTransaction(this.tx, this.networkId, this.signatures, signature);
  }

  /** Throws unless every command's signers have signed. With a map, the error names them. */
  requireSignatures(network?: Pick<NetworkMap, 'memberByKey'>): void {
    const missing = this.missingSigners;
    if (missing.length === 0) return;
    const names = missing.map((key) => network?.memberByKey(keyId(key))?.party.name ?? keyId(key));
    throw new FlowError(`Transaction ${this.id} lacks the signatures of ${names.join(' and ')}.`, {
      code: 'SIGNATURES_MISSING',
      details: { missing },
    });
  }

  /** Throws unless it has every signature that it needs, the notary's included. */
  requireFinal(): void {
    this.requireSignatures();
    if (!this.tx.needsNotary || this.notarySignature !== undefined) return;
    throw new FlowError(`Transaction ${this.id} lacks the signature of its notary.`, { code: 'SIGNATURES_MISSING' });
  }

  /** @internal */
  get encoded(): EncodedJson {
    const notary = this.notarySignature === undefined ? '' : `"notarySignature":"${this.notarySignature}",`;
    return new EncodedJson(`{${notary}"signatures":${JSON.stringify(this.signatures)},"tx":${this.tx.encoded.text}}`);
  }

  toJSON(): SignedTransactionJson & { readonly id: string } {
    return { id: this.id, tx: this.tx.components, signatures: this.signatures, notarySignature: this.notarySignature };
  }

  /** Signatures are kept in the order of their keys, so that all parties hold the same bytes. */
  #with(added: readonly Signature[]): SignedTransaction {
    if (added.length === 0) return this;
    const signatures = [...this.signatures, ...added].sort((a, b) => (a.key < b.key ? -1 : 1));
    return new SignedTransaction(this.tx, this.networkId, signatures, this.notarySignature);
  }

  #check(signature: Signature, purpose: Statement['purpose']): void {
    if (isValidSignature(signature, this.statement(purpose))) return;
    const whose = purpose === 'notarisation' ? 'the notary' : `key ${String(signature.key).slice(0, 64)}`;
    const message = `The signature of ${whose} is not valid for transaction ${this.id} on network ${this.networkId}.`;
    throw new FlowError(message, { code: 'SIGNATURE_INVALID' });
  }
}
