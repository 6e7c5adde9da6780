import { onTestFinished } from 'vitest';
import { z } from 'zod';
import cash, { Cash, cashContract, signsNothing } from '../../../examples/cash/app.js';
import {
  amount,
  defineApp,
  defineFlow,
  defineResponder,
  MemoryNetwork,
  provideKey,
  requestKey,
} from '../../../src/index.js';
import { accountsApp, singleState, typeCheckingResponder, type Flow, type NodeSettings } from '../../../src/index.js';
import { localMembers, startMembers } from '../../../src/local/network.js';
import { hostOf } from '../../../src/machines/host.js';
import { RECOVERED_EPOCH } from '../../../src/machines/protocols/healing/facts.js';
import { lossFacts, type Storage } from '../../../src/node/ports/storage.js';
import { connectTo } from '../../../src/storage/sqlite/driver.js';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { scratchFile } from '../../storage/scratch.js';
import { batch } from '../../storage/suite/fixtures.js';

/** An empty database. `run` is for while no node has it open. */
export interface TestDatabase {
  connect(): Storage;
  run(sql: string): unknown;
}

export function sqliteDatabase(file = scratchFile()): TestDatabase {
  return { connect: () => sqliteStorage({ file }), run: (sql) => connectTo(file).exec(sql).close() };
}

const flowOf = (name: string, work: (args) => unknown): Flow<unknown, never> =>
  defineFlow({ name, input: z.any(), steps: (steps) => steps.step('work', work) }) as never;

export const makeKeys = flowOf('test.makeKeys', ({ services, input: { count, account } }) =>
  Array.from({ length: count }, () => services.freshIdentity(account).key),
);

/** What a voucher holds of these keys. Those that are not this node's are left out. */
export const rowsOf = flowOf('test.rowsOf', async ({ self, input }) => {
  const { keys } = hostOf(self);
  const own = [...(await keys.owners(input)).values()].filter((owner) => owner.keys);
  return { position: keys.position(), rows: own.map(({ certificate, label }) => ({ certificate, label })) };
});

export const recall = flowOf('test.recall', ({ self, input }) => hostOf(self).keys.recall(input.position, input.rows));

export const accountOf = flowOf('test.accountOf', ({ services, input }) => services.accountIdByKey(input));

/** The refs of the coins that make up so many pence. */
export const select = flowOf('test.select', async ({ services, input: { pence, account } }) => {
  const { coins } = await services.vault.selectCoins(Cash, { amount: { minorUnits: pence, currency: 'GBP' }, account });
  return coins.map(({ ref }) => ref);
});

export const askKey = defineFlow({
  name: 'test.askKey',
  input: z.string(),
  steps: (steps) =>
    steps.open('session', ({ input }) => input).invoke('key', requestKey, ({ session }) => ({ session })),
});

/** Issues a pound to a key. */
export const issueTo = defineFlow({
  name: 'test.issueTo',
  input: z.object({ key: z.string(), attachment: z.string().optional() }),
  inputConverter({ input: { key, attachment }, services }) {
    const builder = services
      .transaction()
      .addOutput(Cash, { issuer: services.me, owner: { key }, amount: amount('1', 'GBP') });
    if (attachment) builder.addAttachment(attachment);
    return builder.addCommand(cashContract.commands.Issue, { signers: [services.me] });
  },
  outputConverter: singleState(Cash),
});

export const purseApp = defineApp({
  include: [cash, accountsApp],
  flows: [makeKeys, rowsOf, recall, accountOf, select, askKey, issueTo],
  responders: [
    defineResponder({ flow: askKey, machine: provideKey }),
    defineResponder({ flow: issueTo, strategy: typeCheckingResponder(Cash), checks: [signsNothing] }),
  ],
});

export const silent = { info() {}, warn() {}, error() {} };

/** A network with cash, in which Acme has a database of this kind and a key gap of 8. */
export async function purse(create: () => TestDatabase, settings: NodeSettings = {}) {
  let database = create();
  let losses = 0;
  const wires = new MemoryNetwork();
  const members = localMembers({ parties: ['Acme', 'Bank'] }, new Uint8Array(32));
  const me = members[0].party;
  const others = new Map(members.map(({ party }) => [party.key, sqliteStorage({ file: ':memory:' })]));
  const network = await startMembers(
    members,
    { apps: [purseApp], logger: silent, keyGap: 8, ...settings },
    ({ key }) => ({
      storage: key === me.key ? database.connect() : others.get(key),
      transport: wires.transport(),
    }),
  );
  onTestFinished(() => network.stop());

  async function whileStopped(work: () => unknown) {
    await network.node('Acme').stop();
    await work();
    await network.restart('Acme');
  }
  /** Notes a loss in the database, as one that the node has recovered from. */
  async function noteLoss() {
    const epoch = `e${++losses}`;
    const storage = database.connect();
    await storage.open({ ...me, networkId: network.map.id }, [Cash]);
    const recovered = { name: RECOVERED_EPOCH, value: epoch };
    await storage.commit(batch({ facts: [...lossFacts('2030-01-01T00:00:00.000Z', epoch), recovered] }));
    await storage.close();
  }
  return {
    network,
    account: `${me.key}:${'a'.repeat(32)}`,
    get acme() {
      return network.node('Acme');
    },
    whileStopped,
    run: async <Output = never>(flow: Flow<never, Output>, input: unknown, name = 'Acme'): Promise<Output> =>
      (await network.node(name).start(flow, input as never)).result,
    tamper: (sql: string) => whileStopped(() => database.run(sql)),
    /** Starts Acme on an empty database. */
    lose: (how: 'recovered' | 'unnoticed' = 'recovered') =>
      whileStopped(async () => {
        database = create();
        if (how === 'recovered') await noteLoss();
      }),
  };
}
