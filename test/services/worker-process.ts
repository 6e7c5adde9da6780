import cash, { Cash, issueCash, payCash } from '../../examples/cash/app.js';
import { createNode } from '../../src/index.js';
import { natsTransport } from '../../src/nats/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { identities, network, type WorkerSettings } from './consortium.js';

// One worker of a node, which does what its parent process asks.

const { party, url, servers, leaseMs } = JSON.parse(process.argv[2]!) as WorkerSettings;
process.on('disconnect', () => process.exit());

const node = await createNode({
  identity: identities[party],
  network,
  storage: postgresStorage({ url, schema: party, workers: leaseMs !== undefined && { leaseMs } }),
  transport: natsTransport({ servers }),
  apps: [cash],
});

const actions = {
  issue: async (input) => void (await (await node.start(issueCash, input)).result),
  pay: async (input, clientId: string) => (await node.start(payCash, input, { clientId })).id,
  async outcome(id: string) {
    const run = await node.flows.get(id);
    await run.result.catch(() => undefined);
    const { status, error } = await run.info();
    return { status, code: error?.code };
  },
  balance: async () => (await node.vault.totals(Cash, { sum: 'amount.minorUnits' }))[0]!.sum,
  cpuMs: async () => (process.cpuUsage().user + process.cpuUsage().system) / 1000,
};

export type Actions = typeof actions;

process.on('message', ({ call, action, args }) => {
  actions[action](...args).then(
    (result) => process.send!({ call, result }),
    ({ code, message }) => process.send!({ call, error: { code, message } }),
  );
});
process.send!({ call: 0 });
