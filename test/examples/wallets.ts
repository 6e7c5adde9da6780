import { Cash } from '../../examples/cash/app.js';

export const pounds = (amount: string) => ({ amount, currency: 'GBP', issuer: 'Bank' });

/** In pence. */
export async function balanceOf(network, name: string, filter = {}): Promise<number> {
  const [{ sum }] = await network.node(name).vault.totals(Cash, { ours: true, sum: 'amount.minorUnits', ...filter });
  return sum;
}
