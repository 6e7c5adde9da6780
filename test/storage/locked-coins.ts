import type { CoinRequest, CoinResult } from '../../src/node/ports/vault-store.js';
import { coin, Coin, flow, refOf, transaction, type Opened } from './suite/fixtures.js';

/** Coins of 5 that another flow has locked, and behind them ten free coins of 1. */
export async function fillWallet(
  { commit, storage }: Pick<Opened, 'commit' | 'storage'>,
  locked: number,
): Promise<void> {
  const coins = [...Array(locked).fill(coin(5)), ...Array(10).fill(coin(1))];
  await commit({ flows: [flow('stuck'), flow('f')], transactions: [transaction('t', coins)] });
  await storage.lockStates(
    'stuck',
    Array.from({ length: locked }, (_, index) => refOf('t', index)),
  );
}

function request(flowId: string, minorUnits: number, rest: Partial<CoinRequest> = {}): CoinRequest {
  const [criteria, amount] = [
    { type: Coin.name, tags: [] },
    { minorUnits, currency: 'GBP' },
  ];
  return { flowId, selection: 0, criteria, amount, maxCoins: 20, countsLocked: true, yields: false, ...rest };
}

/** Takes the oldest, takes the largest, waits for locked coins, waits in line, and asks for more than fits. */
export const SELECTIONS: readonly [CoinRequest, CoinResult['outcome']][] = [
  [request('a', 1), 'selected'],
  [request('b', 3), 'selected'],
  [request('c', 20), 'locked'],
  [request('d', 1, { yields: true }), 'locked'],
  [request('e', 120), 'fragmented'],
];
