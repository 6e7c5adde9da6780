import { bytesAbove } from '../../base/json.js';
import type { Limits } from '../../base/limits.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import { NOTARY_REQUEST_BYTES, SIGNATURE_BYTES } from '../../ledger/transactions/notary-request.js';
import type { StateAndRef, StateType } from '../../ledger/states/state.js';

export interface CoinRules {
  readonly limits: Limits;
  readonly network: NetworkMap;
}

export interface CoinLimit {
  readonly maxCoins: number;
  /** The setting to raise for more. */
  readonly setBy: string;
}

// Sizes in JSON, each with its quotes and its comma.
const SHORTEST_REF_BYTES = 69;
const SIGNER_BYTES = 67;
const CERTIFICATE_BYTES = 560;
/** A transaction with one command, without its states, signers and notary. */
const FRAME_BYTES = 300;
/** What a proposal puts around a transaction, with the signature of one more party. */
const PROPOSAL_BYTES = 400;

function bytesOf(value: unknown): number {
  return bytesAbove(JSON.stringify(value), 0) ?? 0;
}

/**
 * How many coins like these a payment can spend before the node would refuse its transaction, the proposal to the payee
 * or the request to the notary. A payment has two outputs, for the payee and the change, and each owner's key signs it.
 * Without coins to go by, it is how many of the smallest kind would fit.
 */
export function coinLimit({ limits, network }: CoinRules, type: StateType, coins: readonly StateAndRef[]): CoinLimit {
  const [first] = coins;
  const refBytes = first ? coins.reduce((sum, { ref }) => sum + ref.length + 3, 0) / coins.length : SHORTEST_REF_BYTES;
  const keys = new Set(coins.map(({ data }) => type.owner?.(data).key));
  const extraKeysPerCoin = first ? (keys.size - 1) / coins.length : 0;
  const isConfidential = [...keys].some((key) => typeof key !== 'string' || !network.memberByKey(key));
  const keyBytes = SIGNATURE_BYTES + (isConfidential ? CERTIFICATE_BYTES : 0);
  const notaryBytes = first ? bytesOf(first.notary) : 0;
  const outputBytes = first ? bytesOf({ type: type.name, data: first.data }) : 0;
  const transaction = {
    fixed: FRAME_BYTES + notaryBytes + SIGNER_BYTES + 2 * outputBytes,
    each: refBytes + extraKeysPerCoin * SIGNER_BYTES,
  };
  const within = (name: keyof Limits, fixed: number, each: number): CoinLimit => ({
    // If not even one coin fits, the fault is not the wallet's, and the node's own refusal says more.
    maxCoins: Math.max(1, Math.floor((limits[name] - fixed) / each)),
    setBy: `limits.${name}`,
  });
  const bounds = [
    within('inputsAndReferences', 0, 1),
    within('transactionBytes', transaction.fixed, transaction.each),
    within(
      'messageBytes',
      transaction.fixed + PROPOSAL_BYTES + keyBytes,
      transaction.each + extraKeysPerCoin * keyBytes,
    ),
  ];
  if (first && network.memberByKey(first.notary.key)?.notary !== 'validating') {
    const { fixed, perInput } = NOTARY_REQUEST_BYTES;
    bounds.push(within('messageBytes', fixed + notaryBytes, refBytes + perInput + String(coins.length).length));
  }
  return bounds.reduce((lowest, bound) => (bound.maxCoins < lowest.maxCoins ? bound : lowest));
}
