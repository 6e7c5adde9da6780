import { describe, expect, it } from 'vitest';
import type { CoinRequest, CoinResult } from '../../../src/node/ports/vault-store.js';
import { CoinQueue } from '../../../src/node/vault/coin-queue.js';
import { ManualClock, quiet } from './manual-clock.js';

/** Interchangeable coins, of which each selection takes one. Its answers come a turn late, as over a connection. */
class Wallet {
  free = 0;
  attempts = 0;
  readonly served: string[] = [];
  readonly queue = new CoinQueue(this, new ManualClock());

  async selectCoins({ flowId, yields }: CoinRequest): Promise<CoinResult> {
    const holdsLocks = this.served.includes(flowId);
    const selected = this.free > 0 && (holdsLocks || !yields);
    this.attempts++;
    if (selected) this.free--;
    if (selected) this.served.push(flowId);
    await new Promise(setImmediate);
    return selected ? { outcome: 'selected', coins: [] } : { outcome: 'locked', holdsLocks };
  }

  ask(flowId: string): Promise<CoinResult> {
    const request = {
      flowId,
      selection: 0,
      maxCoins: 1,
      countsLocked: true,
      criteria: { type: 'Coin', tags: [] },
      amount: { minorUnits: 1, currency: 'GBP' },
    };
    return this.queue.select(request, 1000, new AbortController().signal);
  }

  release(coins: number): void {
    this.free += coins;
    this.queue.wake();
  }
}

describe('the queue for coins', () => {
  it('serves a crowd in order, at a few attempts for each', async () => {
    const wallet = new Wallet();
    const flows = Array.from({ length: 200 }, (_, index) => `flow ${index}`);
    for (const result of flows.map((flow) => wallet.ask(flow))) {
      wallet.release(1);
      await result;
    }
    expect(wallet.served).toEqual(flows);
    expect(wallet.attempts).toBeLessThanOrEqual(3 * 200);
  });

  it('misses no coin that comes free while an attempt is under way', async () => {
    const wallet = new Wallet();
    const result = wallet.ask('a');
    wallet.release(1);
    expect((await result).outcome).toBe('selected');
  });

  it("takes a flow's second selection out of the line once its first holds coins", async () => {
    const wallet = new Wallet();
    for (const flow of ['a', 'b', 'c', 'a']) void wallet.ask(flow);
    await quiet();
    wallet.release(1);
    await quiet();
    wallet.release(1);
    await quiet();
    expect(wallet.served).toEqual(['a', 'a']);
  });
});
