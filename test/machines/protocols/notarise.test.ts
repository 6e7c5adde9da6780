import { describe, expect, it } from 'vitest';
import { createNetworkMap, FilteredTransaction } from '../../../src/index.js';
import { canonicalJson } from '../../../src/base/json.js';
import { sha256 } from '../../../src/base/platform.js';
import { isValidSignature } from '../../../src/ledger/keys/keys.js';
import { failureOf } from '../../support.js';
import { itemContract, itemNetwork, sessionId, tamper } from './items.js';

const validating = [{ name: 'Notary', validating: true }];
const both = ['Acme', 'Bolt'];
const HOUR_MS = 3_600_000;

/** Repeats a request that a notary has had, from another party, and gives the answer. */
async function askAgain(network, request, change = (payload) => payload) {
  const session = sessionId(network.messages.length);
  const header = { ...request.header, session, openedAt: Date.parse(network.now()) };
  await network.inject({ ...request, from: network.party('Dune'), header, payload: change(request.payload) });
  const answer = network.messages.findLast((message) => message.header.session === session);
  return answer.payload?.code ?? answer.payload?.type ?? `no verdict: ${answer.header.error.code}`;
}

const lastRequest = (network) => network.messages.findLast(({ payload }) => payload?.type === 'notarise');

const mapWith = ({ map }, notary) =>
  createNetworkMap({
    id: map.id,
    members: map.members.map((member) => (member.notary ? { ...member, notary } : member)),
  });

describe.each([false, true])('a notary (validating: %s)', (validates) => {
  const notaries = [{ name: 'Notary', validating: validates }];

  it('sees states only if it validates, and nothing of an issuance', async () => {
    const { put, sentTo, texts } = await itemNetwork({ notaries });
    const { outputs } = await put('Acme', { text: 'old secret' });
    expect(sentTo('Notary')).toEqual([]);
    await put('Acme', { holders: both, text: 'new secret', spend: outputs });
    const seen = JSON.stringify(sentTo('Notary'));
    expect([seen.includes('old secret'), seen.includes('new secret')]).toEqual([validates, validates]);
    expect(await texts('Notary', { status: 'all' })).toEqual([]);
  });

  it('lets one of two spends through, and spends nothing for the other', async () => {
    const { network, put, texts } = await itemNetwork({ notaries });
    const [shared, own] = [
      (await put('Acme', { holders: both })).outputs,
      (await put('Bolt', { text: 'own' })).outputs,
    ];
    const [won, lost] = await Promise.all([
      put('Acme', { holders: both, text: 'won', spend: shared }),
      put('Bolt', { holders: both, text: 'lost', spend: [...own, ...shared] }).catch((error) => error),
    ]);
    expect(lost.code).toBe('NOTARY_CONFLICT');
    expect(lost.details.cause.spent).toEqual([{ ref: shared[0].ref, as: 'input', consumedByHash: sha256(won.id) }]);
    await put('Bolt', { text: 'still own', spend: own });
    expect([await texts('Acme'), await texts('Bolt')]).toEqual([['won'], ['won', 'still own']]);
    expect(await network.unfinished()).toEqual([]);
  });

  it('signs again after the window closed, a reference was spent and it crashed', async () => {
    const { network, put } = await itemNetwork({ notaries });
    const [spend, read] = [(await put('Acme')).outputs, (await put('Acme')).outputs];
    const until = Date.parse(network.now()) + HOUR_MS;
    await put('Acme', { spend, change: (tx) => tx.addReference(...read).setTimeWindow({ until }) });
    const request = lastRequest(network);
    await put('Acme', { spend: read });
    const stale = await failureOf(put('Acme', { change: (tx) => tx.addReference(...read) }));
    expect(stale.details).toMatchObject({ cause: { spent: [{ as: 'reference' }] } });
    await network.advance(2 * HOUR_MS);
    await network.crash('Notary');
    await network.restart('Notary');
    expect(await askAgain(network, request)).toBe('notarised');
  });

  it('signs from the start of a window, and not at its end', async () => {
    const { network, put, start, texts } = await itemNetwork({ notaries });
    const from = Date.parse(network.now()) + HOUR_MS;
    const within = (window) => put('Acme', { holders: both, change: (tx) => tx.setTimeWindow(window) });
    await within({ from });
    expect(Date.parse(network.now())).toBe(from);
    // The initiator would not ask once the window has closed, so its request is kept back until then.
    network.pause();
    const run = await start('Acme', { holders: both, change: (tx) => tx.setTimeWindow({ until: from + 1 }) });
    while (await network.step(({ to }) => !to.name.includes('Notary')));
    await network.advance(1);
    await network.resume();
    expect(await failureOf(run.result)).toMatchObject({
      code: 'TIME_WINDOW_CLOSED',
      peer: network.party('Notary').name,
    });
    expect(await askAgain(network, lastRequest(network))).toBe('TIME_WINDOW_CLOSED');
    const now = Date.parse(network.now());
    await within({ from: now, until: now + 1 });
    expect([await texts('Bolt'), await network.unfinished()]).toEqual([['item', 'item'], []]);
  });

  it('refuses for good what is above its own limits', async () => {
    const { network, put } = await itemNetwork({ notaries });
    await network.restart('Notary', { limits: { inputsAndReferences: 1 } });
    const spend = [...(await put('Acme')).outputs, ...(await put('Acme')).outputs];
    expect((await failureOf(put('Acme', { spend }))).code).toBe('LIMIT_EXCEEDED');
    await network.restart('Notary', { limits: {} });
    network.node('Notary').setNetwork(mapWith(network, 'non-validating'));
    expect(await askAgain(network, lastRequest(network))).toBe('NOTARY_REFUSED');
  });
});

describe('a validating notary', () => {
  it.each([
    ['a transaction', 'new'],
    ['an ancestor', 'old'],
  ])('refuses %s that its contracts reject, and keeps to that when they change', async (_, forbidden) => {
    const { network, put, appsWith, texts } = await itemNetwork({ notaries: validating });
    await network.restart('Notary', { apps: appsWith(itemContract(forbidden)) });
    const { outputs } = await put('Acme', { holders: both, text: 'old' });
    const error = await failureOf(put('Acme', { holders: both, text: 'new', spend: outputs }));
    expect([error.code, error.peer]).toEqual(['CONTRACT_REJECTED', network.party('Notary').name]);
    expect([await texts('Bolt'), await network.unfinished()]).toEqual([['old'], []]);
    const request = lastRequest(network);
    await network.restart('Notary', { apps: appsWith(itemContract()) });
    await put('Acme', { spend: outputs });
    expect(await askAgain(network, request)).toBe('NOTARY_REFUSED');
  });

  it('signs again what its contracts have since come to reject, in either form', async () => {
    const { network, put, appsWith } = await itemNetwork({ notaries: validating });
    const { tx } = await put('Acme', { text: 'new', spend: (await put('Acme')).outputs });
    const request = lastRequest(network);
    await network.restart('Notary', { apps: appsWith(itemContract('new')) });
    const filtered = FilteredTransaction.of(tx, { inputs: true, notary: true }).toJSON();
    expect(await askAgain(network, request)).toBe('notarised');
    expect(await askAgain(network, request, (payload) => ({ ...payload, tx: filtered }))).toBe('notarised');
  });

  it('waits for its operator when it lacks a contract', async () => {
    const { network, put, start, appsWith } = await itemNetwork({ notaries: validating });
    await network.restart('Notary', { apps: [] });
    const run = await start('Acme', { spend: (await put('Acme')).outputs });
    await network.settle();
    expect((await network.unfinished()).map(({ status }) => status)).toEqual(['running', 'held']);
    await network.restart('Notary', { apps: appsWith(itemContract()) });
    expect((await network.until(run.result)).notarySignature).toBeDefined();
  });

  it.each([
    [
      'a missing signature',
      'notarise',
      (said) => ({ ...said, tx: { ...said.tx, signatures: said.tx.signatures.slice(1) } }),
    ],
    ['a garbled ancestor', 'transactions', (said) => ({ ...said, txs: [{}] })],
  ])('gives no verdict on %s, which the next request need not have', async (_, type, change) => {
    const { network, put, start, texts } = await itemNetwork({ notaries: validating });
    const { outputs } = await put('Acme', { holders: both });
    const stop = tamper(network, type, change);
    const run = await start('Acme', { holders: both, text: 'new', spend: outputs });
    await network.advance(5_000);
    expect(network.transcript().join()).not.toMatch(/refused|notarised/);
    stop();
    await network.until(run.result);
    expect(await texts('Bolt')).toEqual(['new']);
  });

  it("does not take an asker's word that an ancestor is invalid", async () => {
    const { network, put } = await itemNetwork({ notaries: validating });
    const { outputs } = await put('Acme', { holders: both });
    const error = { errorId: 'e', code: 'CONTRACT_REJECTED', message: 'So I say.', details: { ancestor: 'x' } };
    const stop = network.intercept((message) => {
      if (message.payload?.type !== 'transactions') return undefined;
      stop();
      void network.crash('Acme');
      return { ...message, payload: undefined, header: { ...message.header, end: true, error } };
    });
    void put('Acme', { holders: both, spend: outputs }).catch(() => undefined);
    await network.advance(HOUR_MS);
    expect(network.transcript()).toContain('Notary -> Bolt: notarised, end');
  });
});

describe("parties whose maps differ on the notary's kind", () => {
  it('reach one outcome when one of them sends too little', async () => {
    const { network, put, start, texts, sentTo } = await itemNetwork({ notaries: validating });
    const { outputs } = await put('Acme');
    network.node('Acme').setNetwork(mapWith(network, 'non-validating'));
    const run = await start('Acme', { holders: both, text: 'new', spend: outputs });
    await network.advance(20_000);
    expect(JSON.stringify(sentTo('Notary'))).not.toContain('"new"');
    expect(network.logs.map(({ code }) => code)).toContain('NOTARY_VALIDATES');
    await network.until(run.result);
    expect([await texts('Acme'), await texts('Bolt')]).toEqual([['new'], ['new']]);
  });

  it('get a signature when one of them sends too much', async () => {
    const { network, put } = await itemNetwork();
    network.node('Acme').setNetwork(mapWith(network, 'validating'));
    expect((await put('Acme', { spend: (await put('Acme')).outputs })).notarySignature).toBeDefined();
  });
});

it('gives no verdict on a request that hides an input or the window', async () => {
  const { network, put } = await itemNetwork();
  const until = Date.parse(network.now()) + HOUR_MS;
  const { tx } = await put('Acme', {
    spend: (await put('Acme')).outputs,
    change: (each) => each.setTimeWindow({ until }),
  });
  const request = lastRequest(network);
  for (const hidden of ['inputs', 'timeWindow', 'notary']) {
    const filtered = FilteredTransaction.of(tx, { inputs: true, timeWindow: true, notary: true, [hidden]: false });
    const answer = await askAgain(network, request, (payload) => ({ ...payload, tx: filtered.toJSON() }));
    expect(answer).toBe('no verdict: COMPONENTS_HIDDEN');
  }
});

it("asks again when the notary's signature is not valid", async () => {
  const { network, put } = await itemNetwork();
  const stop = tamper(
    network,
    'notarised',
    (payload) => (stop(), { ...payload, signature: '0'.repeat(payload.signature.length) }),
  );
  await put('Acme', { spend: (await put('Acme')).outputs });
  expect(network.transcript().filter((line) => line.includes('notarised'))).toHaveLength(2);
});

describe('several notaries', () => {
  const notaries = ['Notary', 'Other'];
  const withOther = { change: (tx, services) => tx.setNotary(services.party('Other')) };

  it('each keep their own states', async () => {
    const { network, put, sentTo } = await itemNetwork({ notaries });
    const [first, second] = [(await put('Acme')).outputs, (await put('Acme', withOther)).outputs];
    for (const spec of [{ spend: [...first, ...second] }, { ...withOther, spend: first }]) {
      expect((await failureOf(put('Acme', spec))).message).toMatch(/its notary is .* but .* is with/);
    }
    expect((await put('Acme', { spend: second })).outputs[0].notary).toEqual(network.party('Other'));
    expect(sentTo('Notary')).toEqual([]);
    const misdirected = { ...lastRequest(network), to: network.party('Notary') };
    expect(await askAgain(network, misdirected)).toBe('no verdict: TRANSACTION_INVALID');
    expect(await askAgain(network, { ...misdirected, to: network.party('Bolt') })).toBe('no verdict: NO_RESPONDER');
  });

  it('do not include an ordinary member', async () => {
    const { put } = await itemNetwork({ notaries });
    const error = await failureOf(put('Acme', { change: (tx, { me }) => tx.setNotary(me) }));
    expect(error.message).toContain('is not a notary of the network');
  });
});

describe("a notary's refusal", () => {
  async function conflictAfter(change = (said) => said) {
    const { network, put } = await itemNetwork();
    const { outputs } = await put('Acme');
    await put('Acme', { spend: outputs });
    const stop = tamper(network, 'refused', (said) => (stop(), change(said)));
    const { code, details } = await failureOf(put('Acme', { spend: outputs, text: 'again' }));
    const refusals = network.transcript().filter((line) => line.includes('refused')).length;
    return { network, code, details: details.cause, refusals };
  }

  it('leaves evidence in the error, which anyone can check as the manual says', async () => {
    const {
      network,
      code,
      details: { refusalSignature, ...details },
    } = await conflictAfter();
    const reason = sha256(canonicalJson({ code, details }));
    const subject = sha256(canonicalJson({ reason, txId: details.txId }));
    const signature = { key: network.party('Notary').key, signature: refusalSignature };
    expect(isValidSignature(signature, { purpose: 'refusal', networkId: network.map.id, subject })).toBe(true);
  });

  it.each([
    ['another code', (said) => ({ ...said, code: 'TIME_WINDOW_CLOSED' })],
    ['other details', (said) => ({ ...said, details: { ...said.details, spent: [] } })],
    ['a false signature', (said) => ({ ...said, signature: '0'.repeat(128) })],
  ])('is no verdict if it comes with %s', async (_, change) => {
    const { network, code, details, refusals } = await conflictAfter(change);
    expect([code, details.spent.length, refusals]).toEqual(['NOTARY_CONFLICT', 1, 2]);
    expect(network.logs.map((line) => line.code)).toContain('SIGNATURE_INVALID');
  });

  it('is understood without a signature, as the first release sends it, and then passes for no evidence', async () => {
    const { code, details, refusals } = await conflictAfter(({ signature, ...said }) => ({
      ...said,
      details: { ...said.details, refusalSignature: signature },
    }));
    expect([code, Object.keys(details), refusals]).toEqual(['NOTARY_CONFLICT', ['spent', 'txId'], 1]);
  });
});
