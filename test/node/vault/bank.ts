import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { amount, amountSchema, anyPartySchema, defineApp, defineContract, defineFlow } from '../../../src/index.js';
import { defineResponder, defineState, MemoryNetwork, PartitureError, requireThat } from '../../../src/index.js';
import { singleFinalizedTx, sqliteStorage, typeCheckingResponder, waitForEvent } from '../../../src/index.js';
import type { App, Limits, LocalNetwork } from '../../../src/index.js';
import { localMembers, startMembers } from '../../../src/local/network.js';
import type { Batch, Storage } from '../../../src/node/ports/storage.js';
import { seedOf } from '../../ledger/fixtures.js';
import { ManualClock } from './manual-clock.js';

export const Cash = defineState({
  name: 'bank.Cash',
  schema: z.object({ owner: anyPartySchema, amount: amountSchema }),
  participants: (cash) => [cash.owner],
  owner: (cash) => cash.owner,
  amount: (cash) => cash.amount,
});

const total = (coins: { amount: { minorUnits: number } }[]): number =>
  coins.reduce((sum, each) => sum + each.amount.minorUnits, 0);

export const cash = defineContract({
  name: 'bank',
  states: [Cash],
  commands: {
    Issue: () => undefined,
    Move: (tx) => requireThat('the total is kept', total(tx.inputsOf(Cash)) === total(tx.outputsOf(Cash))),
  },
});

export const issue = defineFlow({
  name: 'bank.issue',
  input: z.array(z.int()),
  inputConverter: ({ input, services }) =>
    input
      .reduce(
        (tx, yen) => tx.addOutput(Cash, { owner: services.me, amount: amount(yen, 'JPY') }),
        services.transaction(),
      )
      .addCommand(cash.commands.Issue),
  outputConverter: singleFinalizedTx(),
});

export const pay = defineFlow({
  name: 'bank.pay',
  input: z.object({ yen: z.int(), timeoutMs: z.int().optional() }),
  async inputConverter({ input: { yen, timeoutMs }, services }) {
    const { coins, change } = await services.vault.selectCoins(Cash, { amount: amount(yen, 'JPY'), timeoutMs });
    const tx = services.transaction().addInput(...coins);
    tx.addOutput(Cash, { owner: services.party('Bolt'), amount: amount(yen, 'JPY') });
    if (change.minorUnits > 0) tx.addOutput(Cash, { owner: services.me, amount: change });
    return tx.addCommand(cash.commands.Move, { signers: [services.me] });
  },
  outputConverter: singleFinalizedTx(),
});

export const go = waitForEvent('go', z.object({ fail: z.boolean().optional() }));

/** Selects coins, and keeps them until it is sent `go`. */
export const reserve = defineFlow({
  name: 'bank.reserve',
  input: z.int(),
  steps: (steps) =>
    steps
      .step('selected', ({ input, services }) => services.vault.selectCoins(Cash, { amount: amount(input, 'JPY') }))
      .invoke('order', go, () => ({}))
      .step('end', ({ order }) => requireThat('it is not told to fail', !order.fail)),
});

export interface Bank extends LocalNetwork {
  readonly clock: ManualClock;
  readonly warnings: object[];
  /** Fails Acme's next commit that `matches`, before or after it has taken effect. */
  failCommit(when: 'before' | 'after', matches: (batch: Batch) => boolean): void;
}

/** Acme, Bolt and a notary, whose databases outlast a restart. */
export function openBank(...apps: App[]): Promise<Bank> {
  return openBankWith({ apps });
}

export async function openBankWith({
  apps = [],
  limits,
  validating = false,
}: {
  apps?: App[];
  limits?: Partial<Limits>;
  validating?: boolean;
}): Promise<Bank> {
  const [clock, wires, storages] = [new ManualClock(), new MemoryNetwork(), new Map<string, Storage>()];
  const warnings: object[] = [];
  const faults: { when: 'before' | 'after'; matches: (batch: Batch) => boolean }[] = [];
  const failing = (storage: Storage): Storage => ({
    ...storage,
    async commit(batch) {
      const fault = faults[0]?.matches(batch) ? faults.shift() : undefined;
      if (fault?.when !== 'before') await storage.commit(batch);
      if (fault) throw new PartitureError('STORAGE_UNAVAILABLE', 'The disk is away.');
    },
  });
  const responders = [defineResponder({ flow: pay, strategy: typeCheckingResponder(Cash) })];
  const bank = defineApp({ contracts: [cash], flows: [issue, pay, reserve], responders });
  const logger = { info: () => undefined, warn: (fields: object) => warnings.push(fields), error: () => undefined };
  const members = localMembers(
    { parties: ['Acme', 'Bolt'], notaries: [{ name: 'Notary', validating }] },
    seedOf('bank'),
  );
  const network = await startMembers(members, { apps: [bank, ...apps], clock, logger, limits }, ({ name }) => {
    const storage = storages.get(name) ?? sqliteStorage({ file: ':memory:' });
    storages.set(name, storage);
    return { storage: name.includes('Acme') ? failing(storage) : storage, transport: wires.transport() };
  });
  onTestFinished(() => network.stop());
  return { ...network, clock, warnings, failCommit: (when, matches) => void faults.push({ when, matches }) };
}
