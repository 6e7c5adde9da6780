import { expect, it } from 'vitest';
import { defineApp, defineOracle, defineTxStrategy, entrySteps } from '../../../src/index.js';
import { FilteredTransaction, requireThat } from '../../../src/index.js';
import { failureOf } from '../../support.js';
import { itemNetwork, items, tamper } from './items.js';

async function oracleNetwork(options = {}) {
  const oracle = defineOracle({
    name: 'test.oracle',
    command: items.commands.Fix,
    check: ({ data }) => requireThat('the rate is 5', data.rate === 5),
    ...options,
  });
  const { signInitialTx, ...later } = entrySteps;
  const built = [];
  const txStrategy = defineTxStrategy('withOracle', (steps) =>
    steps
      .use(signInitialTx)
      .update('NOTE', ({ entry }) => void built.push(entry.initial?.tx))
      .use(oracle.entryStep('Dune'))
      .use(later.createSessions)
      .use(later.gatherSignatures)
      .use(later.finalize),
  );
  const apps = [defineApp({ responders: [oracle.responder] })];
  return { built, ...(await itemNetwork({ flow: { txStrategy }, apps })) };
}

const fixing = (...rates) => ({
  holders: ['Acme', 'Bolt'],
  text: 'secret',
  change: (tx, services) =>
    rates.forEach((rate) => tx.addCommand(items.commands.Fix, { data: { rate }, signers: [services.party('Dune')] })),
});

it('signs between two steps of a strategy, and sees only its command', async () => {
  const { network, put, texts, sentTo } = await oracleNetwork();
  const tx = await put('Acme', fixing(5));
  expect(tx.signers).toContain(network.party('Dune').key);
  expect(await texts('Bolt')).toEqual(['secret']);
  const payloads = sentTo('Dune').flatMap(({ payload }) => payload ?? []);
  expect(payloads).toMatchObject([{ type: 'attest' }]);
  expect(JSON.stringify(payloads)).not.toMatch(new RegExp(`secret|Put|${tx.tx.components.salt}`));
  expect(await network.unfinished()).toEqual([]);
});

it('checks each command, before any other party hears of the transaction', async () => {
  const { put, sentTo } = await oracleNetwork();
  expect((await failureOf(put('Acme', fixing(5, 6)))).message).toContain('the rate is 5');
  expect(sentTo('Bolt')).toEqual([]);
});

it('takes false from its check as a refusal', async () => {
  const { put } = await oracleNetwork({ check: async () => false });
  expect((await failureOf(put('Acme', fixing(5)))).code).toBe('REQUIREMENT_FAILED');
});

it('is shown what its definition reveals', async () => {
  const until = '2031-01-01T00:00:00.000Z';
  const seen: unknown[] = [];
  const { put } = await oracleNetwork({
    reveal: { timeWindow: true },
    check: ({ tx }) => void seen.push(...tx.all('timeWindow')),
  });
  await put('Acme', { change: (tx, services) => fixing(5).change(tx.setTimeWindow({ until }), services) });
  expect(seen).toEqual([{ until }]);
});

it('is not sent a command of another kind that names it', async () => {
  const { put, sentTo } = await oracleNetwork();
  expect((await failureOf(put('Acme', { ...fixing(5), signers: ['Acme', 'Dune'] }))).code).toBe('ORACLE_REFUSED');
  expect(sentTo('Dune')).toEqual([]);
});

it.each([
  ['hides a command that names it', { commands: (command) => command.data?.rate === 5 }, 'COMPONENTS_HIDDEN'],
  ['hides everything', {}, 'COMPONENTS_HIDDEN'],
])('refuses a request that %s', async (_, reveal, code) => {
  const { network, put, built } = await oracleNetwork();
  tamper(network, 'attest', (payload) => ({ ...payload, tx: FilteredTransaction.of(built[0], reveal).toJSON() }));
  expect((await failureOf(put('Acme', fixing(5, 6)))).code).toBe(code);
});

it.each([
  ['has its key sign another command', { ...fixing(5), signers: ['Acme', 'Dune'] }],
  ['does not name it', {}],
])('refuses a transaction that %s', async (_, spec) => {
  const { network, put, built } = await oracleNetwork();
  await failureOf(put('Acme', spec));
  tamper(network, 'attest', (payload) => ({
    ...payload,
    tx: FilteredTransaction.of(built[0], { commands: true }).toJSON(),
  }));
  expect(await failureOf(put('Acme', fixing(5)))).toMatchObject({
    code: 'ORACLE_REFUSED',
    peer: network.party('Dune').name,
  });
});

it('has its signature checked', async () => {
  const { network, put } = await oracleNetwork();
  tamper(network, 'attested', (payload) => ({ ...payload, signature: '0'.repeat(payload.signature.length) }));
  expect((await failureOf(put('Acme', fixing(5)))).code).toBe('SIGNATURE_INVALID');
});
