import type { Identity } from '../../ledger/party.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/signed-transaction.js';
import { Transaction } from '../../ledger/transaction.js';
import type { Message } from '../../machines/protocols/messages.js';
import type { Chronicle } from './chronicle.js';
import type { Dice } from './dice.js';

/** The codes with which an honest flow refuses a lie. */
export const REFUSALS_OF_LIES = ['PROTOCOL_VIOLATED', 'SIGNATURE_INVALID', 'SIGNATURES_MISSING', 'NEVER_ACCEPTED'];

interface Liar {
  readonly identity: Identity;
  readonly dice: Dice;
  readonly chronicle: Chronicle;
  readonly networkId: string;
}

function changed(hex: string): string {
  return (hex.startsWith('1') ? '2' : '1') + hex.slice(1);
}

/** A transaction that is final too, since it only makes states and names the liar as its one signer. */
function substitute(txId: string, { identity, chronicle, networkId }: Liar): Message | undefined {
  const agreed = chronicle.transactions.get(txId)?.tx;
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

/** What a dishonest party sends in place of a message of a built-in protocol, if there is a lie for it. */
export function lieFor(message: Message, liar: Liar): Message | undefined {
  const { dice } = liar;
  switch (message.type) {
    case 'accept':
    case 'prepare':
    case 'final': {
      const other = message.type === 'final' && dice.chance(0.6) ? substitute(message.txId, liar) : undefined;
      if (other) return other;
      if (message.type === 'final' && message.notarySignature && dice.chance(0.7))
        return { ...message, notarySignature: dice.pick([changed(message.notarySignature), undefined]) };
      const forged = message.signatures.map(({ key, signature }) => ({ key, signature: changed(signature) }));
      return { ...message, signatures: dice.pick([forged, []]) };
    }
    case 'notarised':
      return { ...message, signature: changed(message.signature) };
    case 'transactions': {
      const doctor = (signed: SignedTransactionJson): SignedTransactionJson =>
        dice.pick([
          { ...signed, notarySignature: undefined },
          { ...signed, tx: { ...signed.tx, salt: changed(signed.tx.salt) } },
        ]);
      return { ...message, txs: (message.txs as SignedTransactionJson[]).map(doctor) };
    }
    default:
      return undefined;
  }
}
