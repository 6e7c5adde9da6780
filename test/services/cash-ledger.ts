import { Cash } from '../../examples/cash/app.js';
import type { Client } from '../../src/client/index.js';

type Holder = { readonly vault: Pick<Client['vault'], 'totals' | 'query'> };

export const money = (pounds: number) => ({ amount: String(pounds), currency: 'GBP' });

/** In pounds. It counts only coins whose key the node knows for its own. */
export async function balanceOf({ vault }: Holder): Promise<number> {
  const [total] = await vault.totals(Cash, { ours: true, sum: 'amount.minorUnits' });
  return (total?.sum ?? 0) / 100;
}

/** The node's own coins, spent or not, each with the transaction that spent it. */
export async function coinsOf({ vault }: Holder): Promise<Record<string, string | undefined>> {
  const coins: Record<string, string | undefined> = {};
  let cursor: string | undefined;
  do {
    const { states, next } = await vault.query(Cash, { ours: true, status: 'all', cursor });
    for (const { ref, consumedBy } of states) coins[ref] = consumedBy;
    cursor = next;
  } while (cursor);
  return coins;
}

/** The outcome of each report, by the short name of its peer. */
export function outcomesOf(reports: readonly { peer: string; outcome: string }[]): Record<string, string> {
  return Object.fromEntries(reports.map(({ peer, outcome }) => [/O=(\w+)/.exec(peer)![1], outcome]));
}
