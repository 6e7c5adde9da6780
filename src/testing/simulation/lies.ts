import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import { KeyPair, type Signature } from '../../ledger/keys/keys.js';
import type { Identity } from '../../ledger/keys/party.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import { isMessage, MOST_OFFERED, type Message, type MessageOf } from '../../machines/protocols/messages.js';
import type { GlobalLedger } from './global-ledger.js';
import type { Dice } from './dice.js';

/** The codes with which an honest flow refuses a lie. */
export const REFUSALS_OF_LIES = [
  'PROTOCOL_VIOLATED',
  'PAYLOAD_INVALID',
  'SIGNATURE_INVALID',
  'SIGNATURES_MISSING',
  'CERTIFICATE_INVALID',
  'TRANSACTION_INVALID',
  'TRANSACTION_MISMATCH',
  'NOT_SERVED',
  'NEVER_ACCEPTED',
  // A peer that claims to have lost data is not answered while a transaction with it is in flight.
  'TRANSACTION_IN_FLIGHT',
];

interface Liar {
  readonly identity: Identity;
  readonly dice: Dice;
  readonly globalLedger: GlobalLedger;
  readonly networkId: string;
}

function changed(hex: string): string {
  return (hex.startsWith('1') ? '2' : '1') + hex.slice(1);
}

/** A transaction that is final too, since it only makes states and names the liar as its one signer. */
function substitute(txId: string, { identity, globalLedger, networkId }: Liar): Message | undefined {
  const agreed = globalLedger.transactions.get(txId)?.tx;
  if (!agreed || agreed.needsNotary) return undefined;
  const { salt, signers } = agreed.components;
  const other = Transaction.parse({
    ...agreed.components,
    salt: changed(salt),
    signers: signers.map(() => [identity.party.key]),
  });
  const tx = SignedTransaction.sign(other, networkId, [identity.keys]);
  return { type: 'propose', tx, role: 'participant', sign: [], identities: [], final: true };
}

function forged<Signed extends { readonly signature: string }>(signed: Signed): Signed {
  return { ...signed, signature: changed(signed.signature) };
}

/** A receipt that is none, under the key of any party. */
function junkReceipt({ dice, globalLedger }: Liar): Signature {
  return { key: dice.pick([...new Set(globalLedger.owners.values())]), signature: '0'.repeat(128) };
}

/** Valid signatures by keys that nobody asked for. */
function padding(txId: string, { dice, networkId }: Liar): Signature[] {
  const strangers = [1, 2, 3].map(() => new KeyPair(new Uint8Array(32).fill(dice.int(1, 255))));
  return strangers.map((pair) => pair.sign({ purpose: 'transaction', networkId, subject: txId }));
}

function doctored(signed: SignedTransactionJson, { dice }: Liar): SignedTransactionJson {
  return dice.pick([
    { ...signed, notarySignature: signed.notarySignature && changed(signed.notarySignature) },
    { ...signed, signatures: signed.signatures.map(forged) },
    { ...signed, tx: { ...signed.tx, salt: changed(signed.tx.salt) } },
  ]);
}

function unproven(certificates: readonly KeyCertificate[]): KeyCertificate[] {
  return certificates.map((each) => ({ ...each, ownerSignature: changed(each.ownerSignature) }));
}

function everyId({ globalLedger }: Liar): string[] {
  return [...globalLedger.transactions.keys()].slice(0, MOST_OFFERED);
}

/** For each message, the fields that can be false, each with a false value. The compiler asks for every message. */
const LIES: { [Type in Message['type']]: (message: MessageOf<Type>, liar: Liar) => (object | undefined)[] } = {
  propose: ({ tx, sign, final, identities, receipts }, liar) => [
    { tx: doctored(tx as SignedTransactionJson, liar) },
    { sign: [...sign, liar.identity.party.key] },
    // A transaction that needs no notary is final once it is signed, so that would be no lie.
    final ? { role: 'signer' } : sign.length > 0 ? { final: true } : undefined,
    { identities: unproven(identities) },
    receipts && { receipts: [junkReceipt(liar), ...receipts] },
  ],
  accept: ({ signatures, receipt }, liar) => [
    { signatures: signatures.map(forged) },
    { signatures: [] },
    { receipt: junkReceipt(liar) },
    { receipt: receipt && liar.dice.pick([forged(receipt), undefined]) },
  ],
  prepare: ({ txId, signatures, receipts }, liar) => [
    { txId: changed(txId) },
    { signatures: signatures.map(forged) },
    { signatures: [] },
    { signatures: [...signatures, ...padding(txId, liar)] },
    { receipts: [junkReceipt(liar), ...receipts] },
  ],
  stored: () => [{ type: 'recorded' }],
  final: ({ txId, signatures, notarySignature }, liar) => [
    substitute(txId, liar),
    substitute(txId, liar),
    { txId: changed(txId) },
    { signatures: liar.dice.pick([signatures.map(forged), []]) },
    { signatures: [...signatures, ...padding(txId, liar)] },
    notarySignature === undefined ? undefined : { notarySignature: changed(notarySignature) },
    { notarySignature: undefined },
  ],
  recorded: () => [{ type: 'early' }],
  fetch: ({ ids }, { globalLedger }) => [{ ids: [...ids, ...globalLedger.transactions.keys()] }, { limit: 2 ** 40 }],
  transactions: ({ txs }, liar) => [
    { txs: (txs as SignedTransactionJson[]).map((signed) => doctored(signed, liar)) },
    { txs: (txs as SignedTransactionJson[]).map((signed) => ({ ...signed, notarySignature: undefined })) },
    { txs: [...txs, ...txs] },
  ],
  fetchChunk: ({ hash }) => [{ hash: changed(hash) }, { offset: 2 ** 40 }],
  chunk: ({ size, base64 }) => [{ size: size + 1 }, { base64: (base64.startsWith('A') ? 'B' : 'A') + base64.slice(1) }],
  key: ({ certificate }) => [{ certificate: unproven([certificate])[0] }],
  identities: ({ certificates }) => [{ certificates: unproven(certificates) }],
  draft: ({ tx }, liar) => [{ tx: doctored(tx as SignedTransactionJson, liar) }],
  states: ({ refs, identities }) => [{ refs: refs.map(changed) }, { identities: unproven(identities) }],
  attest: () => [{ tx: {} }],
  attested: (message) => [forged(message)],
  notarise: () => [{ tx: {} }],
  notarised: (message) => [forged(message), { type: 'early' }],
  early: () => [{ type: 'notarised', signature: '0'.repeat(128) }],
  showVerdicts: () => [{ maxBytes: 1 }],
  verdicts: () => [{ verdicts: [{}] }],
  refused: () => [{ details: { ancestor: null } }, { type: 'early' }],
  yourTurn: ({ shared }) => [
    { shared: { count: 0, fingerprint: '' } },
    { shared: { ...shared, count: 2 ** 40 } },
    { forgot: true },
  ],
  compare: () => [{ prefixes: ['', '0', '000', '0'.repeat(63)] }, { prefixes: ['x'] }],
  compared: ({ parts }) => [
    { parts: parts.map((ranges) => ranges.map(() => ({ count: 1, fingerprint: '' }))) },
    { parts: [] },
  ],
  offer: ({ ids }, liar) => [{ ids: everyId(liar) }, { inferred: everyId(liar) }, { ids: ids.map(changed) }],
  want: (_, liar) => [{ ids: everyId(liar) }, { ids: everyId(liar), vouchers: [] }, { ids: [] }],
  give: ({ items }, liar) => [
    { items: items.map((item) => ({ ...item, tx: doctored(item.tx as SignedTransactionJson, liar) })) },
    { items: items.map((item) => ({ ...item, tx: { ...(item.tx as object), notarySignature: undefined } })) },
    { items: items.map((item) => ({ ...item, yours: items[0]?.voucher, receipt: junkReceipt(liar).signature })) },
    { items: items.toReversed() },
    { items: [...items, ...items] },
  ],
  withheld: () => [{ type: 'recorded' }],
  taken: (_, liar) => [{ left: everyId(liar).map((txId) => ({ txId, reason: 'double-spend' })) }, { type: 'recorded' }],
};

/** What a dishonest party sends in place of a message of a built-in protocol. A flow's own payloads stay as they are. */
export function lieFor(message: Message, liar: Liar): Message | undefined {
  if (!isMessage(message)) return undefined;
  const lies = LIES[message.type](message as never, liar).filter((lie) => lie !== undefined);
  return { ...message, ...liar.dice.pick(lies) };
}
