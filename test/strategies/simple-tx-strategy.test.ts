import { describe, expect, test } from 'vitest';
import { sideBySideTxStrategy, simpleTxStrategy } from '../../src/index.js';
import { Deal, dealNetwork } from '../deals.js';
import { failureOf } from '../support.js';

test('a notarised transaction between two parties takes eight messages', async () => {
  const { network, flow } = await dealNetwork();
  const [first] = await network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'] }]);
  const [second] = await network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'], spend: `${first.id}:0` }]);
  expect(network.transcript()).toEqual([
    'Acme -> Bolt: open test.deal, propose',
    'Bolt -> Acme: accept',
    'Acme -> Bolt: final',
    'Bolt -> Acme: recorded, end',
    'Acme -> Bolt: open test.deal, propose',
    'Bolt -> Acme: accept',
    'Acme -> Bolt: prepare',
    'Bolt -> Acme: stored',
    'Acme -> Notary: open partiture.notarise, notarise',
    'Notary -> Acme: notarised, end',
    'Acme -> Bolt: final',
    'Bolt -> Acme: recorded, end',
  ]);
  expect(JSON.stringify(await network.node('Bolt').findTransaction(second.id))).toBe(JSON.stringify(second));
  expect(second.notarySignature).toBeDefined();
  const toNotary = JSON.stringify(
    network.messages.filter(({ to }) => to.name.includes('Notary')).map(({ payload }) => payload),
  );
  expect(toNotary).toContain(`${first.id}:0`);
  expect(toNotary).not.toMatch(/test\.Deal|Bolt/);
});

describe.each([
  ['simpleTxStrategy', simpleTxStrategy],
  ['sideBySideTxStrategy', sideBySideTxStrategy()],
])('%s', (_, txStrategy) => {
  const start = (flow = {}) => dealNetwork({ flow: { txStrategy, ...flow } });

  test('no entries, and no counterparties', async () => {
    const { network, flow, texts } = await start();
    expect(await network.run('Acme', flow, [])).toEqual([]);
    await network.run('Acme', flow, [{ parties: ['Acme'] }]);
    expect(await texts('Acme')).toEqual(['deal']);
    expect(network.transcript()).toEqual([]);
  });

  test('several entries for one peer', async () => {
    const { network, flow, texts } = await start();
    const txs = await network.run(
      'Acme',
      flow,
      ['a', 'b', 'c'].map((text) => ({ parties: ['Acme', 'Bolt'], text })),
    );
    expect(txs.map((tx) => tx.statesOf(Deal)[0].data.text)).toEqual(['a', 'b', 'c']);
    expect((await texts('Bolt')).sort()).toEqual(['a', 'b', 'c']);
    expect(await network.unfinished()).toEqual([]);
  });

  test('four parties are asked side by side, and hold the same bytes', async () => {
    const { network, flow } = await start();
    const parties = ['Acme', 'Bolt', 'Cove', 'Dune'];
    const [tx] = await network.run('Acme', flow, [{ parties }]);
    expect(network.transcript().slice(0, 3)).toEqual(
      parties.slice(1).map((name) => `Acme -> ${name}: open test.deal, propose`),
    );
    expect(tx.signatures).toHaveLength(4);
    for (const name of parties) expect((await network.node(name).findTransaction(tx.id)).encoded).toEqual(tx.encoded);
  });

  test('a participant that does not sign, a signer that does not take part, and an observer', async () => {
    const { network, flow, texts } = await start();
    const [first] = await network.run('Acme', flow, [{ parties: ['Acme'], text: 'old' }]);
    const entry = { parties: ['Acme', 'Bolt'], signers: ['Acme', 'Cove'], observers: ['Dune'], spend: `${first.id}:0` };
    const [tx] = await network.run('Acme', flow, [entry]);
    expect([...tx.signers].sort()).toEqual([network.party('Acme').key, network.party('Cove').key].sort());
    expect([await texts('Bolt'), await texts('Cove'), await texts('Dune')]).toEqual([['deal'], [], ['deal']]);
    expect(await network.node('Cove').findTransaction(tx.id)).toBeUndefined();
    expect((await network.node('Dune').vault.one(Deal)).ours).toBe(false);
    for (const [name, role] of [
      ['Bolt', 'participant'],
      ['Cove', 'signer'],
      ['Dune', 'observer'],
    ]) {
      expect((await network.node(name).flows.list()).flows).toMatchObject([{ status: 'completed', output: { role } }]);
    }
  });

  test('an observer that also signs gets the final transaction', async () => {
    const { network, flow, texts } = await start();
    await network.run('Acme', flow, [{ parties: ['Acme'], signers: ['Acme', 'Bolt'], observers: ['Bolt'] }]);
    expect(await texts('Bolt')).toEqual(['deal']);
  });

  test('what the contract rejects is never signed or sent', async () => {
    const { network, flow } = await start();
    const error = await failureOf(network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'], text: 'forbidden' }]));
    expect(error).toMatchObject({
      code: 'CONTRACT_REJECTED',
      flow: 'test.deal',
      step: 'EXECUTE_TRANSACTIONS/SIGN_INITIAL_TX',
    });
    expect(error.ledgerChanged).toBeUndefined();
    expect(network.transcript()).toEqual([]);
  });

  test('with continueOnFailure, the other entries become final', async () => {
    const processOutput = ({ call }) => call.entries.map(({ error, finalized }) => error?.code ?? typeof finalized.id);
    const { network, flow } = await start({ continueOnFailure: true, outputConverter: undefined, processOutput });
    const entries = ['a', 'not Bolt', 'c'].map((text) => ({ parties: ['Acme', 'Bolt'], text }));
    expect(await network.run('Acme', flow, entries)).toEqual(['string', 'REQUIREMENT_FAILED', 'string']);
  });
});

test.each([
  ['in turn', simpleTxStrategy],
  ['side by side, one at a time', sideBySideTxStrategy({ concurrency: 1 })],
])(
  'when entry 3 of 5 fails (%s), the error says what is final, and where and with whom it failed',
  async (_, txStrategy) => {
    const { network, flow, texts } = await dealNetwork({ flow: { txStrategy } });
    const entries = ['a', 'b', 'not Cove', 'd', 'e'].map((text) => ({ parties: ['Acme', 'Bolt', 'Cove'], text }));
    const error = await failureOf(network.run('Acme', flow, entries));
    expect(error).toMatchObject({
      code: 'REQUIREMENT_FAILED',
      peer: network.party('Cove').name,
      step: 'EXECUTE_TRANSACTIONS/GATHER_SIGNATURES/AWAIT_SIGNATURES',
      ledgerChanged: true,
      details: { entry: 3, final: [{ entry: 1 }, { entry: 2 }] },
    });
    expect(error.message).toMatch(/^Entry 3 of 5 failed .*we want it\. Final entries: 1, 2\. The ledger had changed/);
    for (const name of ['Acme', 'Bolt', 'Cove']) expect(await texts(name)).toEqual(['a', 'b']);
    // Bolt learns the id, but not what Cove said.
    const [bolt] = (await network.node('Bolt').flows.list({ status: 'failed' })).flows;
    const [cove] = (await network.node('Cove').flows.list({ status: 'failed' })).flows;
    expect(bolt.error).toMatchObject({ code: 'PEER_FAILED', errorId: error.errorId });
    expect(cove.error.errorId).toBe(error.errorId);
    expect(await network.unfinished()).toEqual([]);
  },
);

test('an observer that refuses fails the entry, which is final all the same', async () => {
  const { network, flow, texts } = await dealNetwork();
  const error = await failureOf(
    network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'], observers: ['Cove'], text: 'not Cove' }]),
  );
  expect(error).toMatchObject({ ledgerChanged: true, details: { entry: 1, final: [{ entry: 1 }] } });
  expect([await texts('Bolt'), await texts('Cove')]).toEqual([['not Cove'], []]);
});

test('side by side, all entries are proposed before any is answered', async () => {
  const { network, flow } = await dealNetwork({ flow: { txStrategy: sideBySideTxStrategy({ concurrency: 3 }) } });
  network.pause();
  const run = await network.node('Acme').start(
    flow,
    Array.from({ length: 5 }, () => ({ parties: ['Acme', 'Bolt'] })),
  );
  await network.settle();
  expect(network.transcript()).toHaveLength(3);
  await network.crash('Acme');
  const resumed = await (await network.restart('Acme')).flows.get(run.id);
  await network.resume();
  expect(await network.until(resumed.result)).toHaveLength(5);
});

test('the bytes that a flow writes grow in step with its entries', async () => {
  const bytesFor = async (count) => {
    const { network, flow } = await dealNetwork();
    let bytes = 0;
    network.onCommit('Acme', ({ flows, blobs }) => void (bytes += JSON.stringify([flows, blobs]).length));
    await network.run(
      'Acme',
      flow,
      Array.from({ length: count }, () => ({ parties: ['Acme', 'Bolt'] })),
    );
    return bytes;
  };
  expect((await bytesFor(400)) / (await bytesFor(40))).toBeLessThan(12);
});
