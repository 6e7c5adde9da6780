import { FilteredTransaction } from './filtered-transaction.js';
import { bytesAbove } from '../../base/json.js';
import { limitExceeded, type Limits } from '../../base/limits.js';
import type { NetworkMap } from '../network/network-map.js';
import type { Transaction } from './transaction.js';

/** One signature with its key, in JSON. */
export const SIGNATURE_BYTES = 218;

/** What the request to a notary that does not validate adds to the notary's name, and to each input's ref and index. */
export const NOTARY_REQUEST_BYTES = { fixed: 1000, perInput: 96 } as const;

/** More than an input or a reference ever takes in that request, and more than all the rest does. */
const AMPLE_BYTES = { fixed: 8192, perInput: 256 } as const;

const ENVELOPE = '{"tx":,"type":"notarise"}';

/**
 * The notary is asked only once all have signed and the transaction is in flight. A request that is too large to send
 * would then never be answered, so it is refused while the transaction is still being built.
 */
export function checkNotaryRequest(tx: Transaction, network: NetworkMap, { messageBytes }: Limits): void {
  if (!tx.needsNotary) return;
  let request: string;
  let room = messageBytes - ENVELOPE.length;
  if (network.memberByKey(tx.notary.key)?.notary === 'validating') {
    request = `{"signatures":[],"tx":${tx.encoded.text}}`;
    room -= tx.requiredSigners.filter((key) => typeof key === 'string').length * SIGNATURE_BYTES;
  } else {
    if (AMPLE_BYTES.fixed + (tx.inputs.length + tx.references.length) * AMPLE_BYTES.perInput < room) return;
    const shown = { inputs: true, references: true, timeWindow: true, notary: true };
    request = JSON.stringify(FilteredTransaction.of(tx, shown));
  }
  const bytes = bytesAbove(request, room);
  if (!bytes) return;
  throw limitExceeded(
    'messageBytes',
    messageBytes,
    `The request to the notary has ${bytes + messageBytes - room} bytes`,
  );
}
