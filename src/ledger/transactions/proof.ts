import { z } from 'zod';
import { invalidTransaction } from './components.js';
import { isSatisfied, keyId, type Key } from '../keys/composite-key.js';
import { type Contract } from '../states/contract.js';
import { ContractSet } from '../states/contract-set.js';
import { PartitureError, quote } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import { FilteredTransaction, type Reveal } from './filtered-transaction.js';
import { hashSchema, isValidSignature, signatureBytesSchema, signatureSchema, type Signature } from '../keys/keys.js';
import type { Limits } from '../../base/limits.js';
import { GROUPS, type Group } from './merkle.js';
import type { NetworkMap } from '../network/network-map.js';
import type { Party } from '../keys/party.js';
import { parseNow } from '../../base/schema.js';
import { SignedTransaction } from './signed-transaction.js';
import type { StateAndRef, StateRef } from '../states/state.js';
import { resolveTransaction, verifyLedgerRules, verifyTransaction } from './verify.js';

const header = { format: z.literal(1), networkId: z.string(), id: hashSchema };

const proofSchema = z.discriminatedUnion('kind', [
  z.strictObject({ ...header, kind: z.literal('chain'), transactions: z.array(z.unknown()).min(1) }),
  z.strictObject({
    ...header,
    kind: z.literal('parts'),
    parts: z.unknown(),
    signatures: z.array(signatureSchema).min(1),
    notarySignature: signatureBytesSchema.optional(),
  }),
]);

/** A transaction with all its ancestors, oldest first, or else chosen parts of it with its signatures. */
export type TransactionProof = z.infer<typeof proofSchema>;

/** What a proof shows, and how far that was checked. */
export interface ProofReport {
  readonly id: string;
  readonly kind: TransactionProof['kind'];
  readonly networkId: string;
  /** How many transactions were checked. */
  readonly transactions: number;
  /** `name` is from the network map. A key without one is confidential, or a stranger's. */
  readonly signers: readonly { readonly key: string; readonly name?: string; readonly former?: true }[];
  /** The notary that signed, if one did. */
  readonly notarisedBy?: Party;
  readonly contractsChecked: boolean;
  /** The components that the proof shows. */
  readonly shown: Partial<Record<Group, unknown[]>>;
  /** The groups of which something is, or could be, hidden. */
  readonly hidden: readonly Group[];
  readonly checked: readonly string[];
  readonly notChecked: readonly string[];
}

export interface ProofRules {
  readonly network: NetworkMap;
  /** The contracts to verify the transactions with. Without them, no contract is run. */
  readonly contracts?: readonly Contract[];
  readonly limits?: Limits;
}

type Findings = Pick<ProofReport, 'transactions' | 'checked' | 'notChecked'> & {
  readonly parts: FilteredTransaction;
  readonly signatures: readonly Signature[];
  readonly notarisedBy?: Party;
};

function invalid(fault: string): PartitureError {
  return new PartitureError('PROOF_INVALID', `The proof ${fault}. Ask its sender to export it again.`);
}

/** Walks without recursion, since a back-chain can be deeper than the stack. */
export async function proveChain(
  target: SignedTransaction,
  load: (id: string) => Promise<SignedTransaction>,
): Promise<TransactionProof> {
  const transactions: unknown[] = [];
  const met = new Set<string>();
  const stack = [{ tx: target, parents: target.tx.parents }];
  for (let top = stack.at(-1); top; top = stack.at(-1)) {
    const parent = top.parents.pop();
    if (parent === undefined) transactions.push(stack.pop()?.tx.toJSON());
    else if (!met.has(parent)) {
      met.add(parent);
      const tx = await load(parent);
      stack.push({ tx, parents: tx.tx.parents });
    }
  }
  return { format: 1, kind: 'chain', networkId: target.networkId, id: target.id, transactions };
}

/** The notary is always shown, since its signature means nothing without it. */
export function proveParts(signed: SignedTransaction, reveal: Reveal): TransactionProof {
  const { networkId, id, signatures, notarySignature } = signed;
  const parts = FilteredTransaction.of(signed.tx, { ...reveal, notary: true }).toJSON();
  return { format: 1, kind: 'parts', networkId, id, parts, signatures: [...signatures], notarySignature };
}

function checkChain(id: string, all: readonly unknown[], { network, contracts, limits }: ProofRules): Findings {
  const contractSet = contracts && new ContractSet(contracts);
  const states = new Map<StateRef, StateAndRef>();
  const spent = new Set<StateRef>();
  let last: SignedTransaction | undefined;
  for (const json of all) {
    last = SignedTransaction.parse(json, network.id, limits);
    last.requireFinal();
    const resolved = resolveTransaction(last.tx, (ref) => states.get(ref));
    if (contractSet) verifyTransaction(resolved, { contracts: contractSet, network, historical: true });
    else verifyLedgerRules(resolved, { network, historical: true });
    for (const ref of last.tx.inputs) {
      if (spent.has(ref)) throw invalid(`consumes the state ${ref} twice`);
      spent.add(ref);
    }
    for (const output of last.outputs) states.set(output.ref, output);
  }
  if (last?.id !== id) throw invalid(`does not end with the transaction ${id} that it claims to prove`);
  return {
    transactions: all.length,
    parts: FilteredTransaction.of(last.tx, Object.fromEntries(GROUPS.map((group) => [group, true]))),
    signatures: last.signatures,
    notarisedBy: last.notarySignature === undefined ? undefined : last.tx.notary,
    checked: [
      'Each transaction has the id that its content gives.',
      'Each has valid signatures of all the keys that its commands name, and of its notary where it needs one.',
      'Each notary is, or was, a notary of the network.',
      'Each input and reference was made by a transaction in the proof, and none is consumed twice in it.',
      ...(contracts ? ['The contracts accept each transaction.'] : []),
    ],
    notChecked: contracts
      ? []
      : ['The contracts, since no app was given. Only they say whether the right parties signed.'],
  };
}

function checkParts(proof: TransactionProof & { kind: 'parts' }, { network, limits }: ProofRules): Findings {
  const { id, signatures, notarySignature } = proof;
  const parts = FilteredTransaction.parse(proof.parts, limits);
  if (parts.id !== id) throw invalid(`shows parts that do not belong to the transaction ${id}`);
  const [notary] = parts.all('notary');
  if (!notary || !network.isOrWasNotary(notary)) throw invalidTransaction('it names no notary of the network');
  const check = (signature: Signature, purpose: 'transaction' | 'notarisation'): void => {
    if (isValidSignature(signature, { purpose, networkId: network.id, subject: id })) return;
    throw invalid(`has a signature of the key ${signature.key} that is not valid`);
  };
  for (const signature of signatures) check(signature, 'transaction');
  if (notarySignature !== undefined) check({ key: notary.key, signature: notarySignature }, 'notarisation');
  else if ((['inputs', 'references', 'timeWindow'] as const).some((group) => parts.revealed(group).length > 0))
    throw invalid("lacks the notary's signature");
  const keys = new Set(signatures.map(({ key }) => key));
  const missing = parts.revealed('signers').flatMap((each) => each.filter((key) => !isSatisfied(key, keys)));
  const nameOf = (key: Key): string => network.memberByKey(keyId(key))?.party.name ?? keyId(key);
  if (missing.length > 0) throw invalid(`lacks the signatures of ${missing.map(nameOf).join(' and ')}`);
  return {
    transactions: 1,
    parts,
    signatures,
    notarisedBy: notarySignature === undefined ? undefined : notary,
    checked: [
      'The parts that are shown belong to the transaction with this id.',
      'Each signature is valid for that id, and each signer that is shown has signed.',
      'Its notary is, or was, a notary of the network.',
    ],
    notChecked: [
      'The hidden parts, the ancestors and the contracts, which need the whole transaction.',
      ...(parts.showsAll('signers') ? [] : ['Whether all who must sign have signed, since signers are hidden.']),
      ...(notarySignature === undefined ? ['Whether it is final: no notary has signed, and it may need one.'] : []),
    ],
  };
}

function signerOf(key: string, network: NetworkMap): ProofReport['signers'][number] {
  const member = network.memberByKey(key);
  if (member) return { key, name: member.party.name };
  const former = network.formerMembers.find(({ party }) => party.key === key);
  return former ? { key, name: former.party.name, former: true } : { key };
}

/**
 * Checks an untrusted proof against a network's map, with no node. It throws if anything is wrong, and otherwise says
 * who signed, and what it could and could not check.
 *
 * @example
 * const { signers, notChecked } = verifyProof(JSON.parse(text), { network, contracts: app.contracts });
 */
export function verifyProof(json: unknown, rules: ProofRules): ProofReport {
  refuseNewerFormat(json, 1, 'The proof');
  const proof = parseNow(proofSchema, json, { name: 'proof', code: 'PROOF_INVALID' });
  const { id, kind, networkId } = proof;
  const { network } = rules;
  if (networkId !== network.id) throw invalid(`is of the network ${quote(networkId)}, not ${quote(network.id)}`);
  const { parts, signatures, notChecked, ...findings } =
    proof.kind === 'chain' ? checkChain(id, proof.transactions, rules) : checkParts(proof, rules);
  const groups = GROUPS.map((group) => [group, parts.revealed(group)] as const);
  return {
    id,
    kind,
    networkId,
    signers: [...new Set(signatures.map(({ key }) => key))].map((key) => signerOf(key, network)),
    contractsChecked: kind === 'chain' && rules.contracts !== undefined,
    shown: Object.fromEntries(groups.filter(([, components]) => components.length > 0)),
    hidden: GROUPS.filter((group) => !parts.showsAll(group)),
    ...findings,
    notChecked: [
      ...notChecked,
      'Whether its outputs have been consumed since.',
      'The content of attachments: a proof holds only their hashes.',
    ],
  };
}
