import { rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { defineApp, FilteredTransaction, prepareRecovery, sqliteStorage } from '../../../src/index.js';
import { fileOf } from '../../../src/local/network.js';
import { flipped } from '../../dishonest/support.js';
import { failureOf, scratchFolder } from '../../support.js';
import { itemNetwork, sessionId, tamper } from './items.js';
import { rebuild } from './rebuild-flow.js';

const silent = { info() {}, warn() {}, error() {} };
const both = ['Acme', 'Bolt'];

/** A network whose notary can lose its database: unawares, to be made to ask one member, or to recover as a whole. */
async function forgetfulNetwork(options = {}) {
  const dir = scratchFolder();
  const items = await itemNetwork({ parties: both, apps: [defineApp({ flows: [rebuild] })], dir, ...options });
  const { network, put } = items;
  async function erase(name) {
    const file = fileOf(dir, network.party(name));
    await network.crash(name);
    for (const end of ['', '-wal', '.mark']) rmSync(file + end, { force: true });
    return file;
  }
  return {
    ...items,
    forget: () => erase('Notary').then(() => network.restart('Notary')),
    /** Takes a party's database away, and starts it again as its operator should. */
    async recover(name = 'Notary') {
      const storage = sqliteStorage({ file: await erase(name) });
      const clock = { now: () => Date.parse(network.now()) };
      await prepareRecovery({ party: network.party(name), networkId: network.map.id, storage, clock, logger: silent });
      await network.restart(name);
    },
    status: (name = 'Notary') => network.node(name).recovery.status(),
    ask: (member, notary = 'Notary') => network.run(notary, rebuild, member),
    /** Makes a state and spends it, and gives the spent one. */
    async spendOne(name, spec = {}) {
      const { outputs } = await put(name, spec);
      await put(name, { ...spec, spend: outputs });
      return outputs;
    },
    /** Repeats the latest request for a verdict, as another participant would. */
    async askAgain() {
      const request = network.messages.findLast(({ payload }) => payload?.type === 'notarise');
      const session = sessionId(network.messages.length);
      await network.inject({ ...request, header: { ...request.header, session } });
      const { payload } = network.messages.findLast(({ header }) => header.session === session);
      return payload.code ?? payload.type;
    },
    /** Starts a spend on Acme, and holds a party's flow just before a message of this type reaches it. */
    async holdBefore(name, type, spec) {
      network.pause();
      await items.start('Acme', spec);
      while (await network.step(({ payload }) => payload?.type !== type));
      const [{ id }] = (await network.node(name).flows.list({ status: 'running' })).flows;
      // The node takes over a held flow's transaction, and must not get the verdict a second time.
      const stop = tamper(network, 'notarise', (said) => ({ ...said, tx: {} }));
      await (await network.node(name).flows.get(id)).hold();
      await network.resume();
      return stop;
    },
    outcomeOf: (name, spec) =>
      put(name, { text: 'again', ...spec }).then(
        () => 'signed',
        ({ code }) => code,
      ),
  };
}

const payloadsOf = (network, type) =>
  network.messages.map(({ payload }) => payload).filter((each) => each?.type === type);

describe('a notary that asks a member for its verdicts', () => {
  it('gets each of its own, in pages that fit its limit, and sees nothing but inputs', async () => {
    const { network, spendOne, forget, ask, outcomeOf } = await forgetfulNetwork({ notaries: ['Notary', 'Other'] });
    const spent = [];
    for (let count = 0; count < 5; count++) spent.push(await spendOne('Acme', { text: 'secret' }));
    const [elsewhere] = await spendOne('Acme', { change: (tx, services) => tx.setNotary(services.party('Other')) });
    await forget();
    await network.restart('Notary', { limits: { messageBytes: 2_000 } });

    expect(await ask('Acme')).toEqual({ verdicts: 5, doubleSpends: 0, evidence: [] });
    const pages = payloadsOf(network, 'verdicts');
    expect(pages.map(({ verdicts }) => verdicts.length)).toEqual([2, 2, 1]);
    expect(JSON.stringify(pages).match(/"value":"[^"]*"|"value"/g)).toEqual(
      spent.map(([{ ref }]) => `"value":"${ref}"`),
    );
    expect(JSON.stringify(pages)).not.toContain(elsewhere.ref);
    expect(await ask('Acme')).toMatchObject({ verdicts: 5 });
    expect(payloadsOf(network, 'verdicts')).toHaveLength(pages.length);
    for (const spend of spent) expect(await outcomeOf('Acme', { spend })).toBe('NOTARY_CONFLICT');
    expect(await network.unfinished()).toEqual([]);
  });

  it('gets one that a member holds only as an ancestor', async () => {
    const { put, forget, ask, outcomeOf } = await forgetfulNetwork();
    const { outputs: spend } = await put('Acme');
    await put('Acme', { holders: both, spend: (await put('Acme', { spend })).outputs });
    await forget();
    expect(await ask('Bolt')).toMatchObject({ verdicts: 2 });
    expect(await outcomeOf('Acme', { spend })).toBe('NOTARY_CONFLICT');
  });

  it('keeps to a refusal whose cause has gone', async () => {
    const { network, put, forget, ask, askAgain } = await forgetfulNetwork();
    await network.restart('Notary', { limits: { inputsAndReferences: 1 } });
    const spend = [...(await put('Acme')).outputs, ...(await put('Acme')).outputs];
    expect(await failureOf(put('Acme', { spend }))).toMatchObject({ code: 'LIMIT_EXCEEDED' });
    await network.restart('Notary', { limits: {} });
    await forget();
    expect(await ask('Acme')).toMatchObject({ verdicts: 1 });
    expect(await askAgain()).toBe('NOTARY_REFUSED');
  });

  it('raises an alarm for two spends of one state, and holds all inputs of both as spent', async () => {
    const { network, put, forget, ask, outcomeOf } = await forgetfulNetwork();
    const [{ outputs: spend }, { outputs: other }] = [await put('Acme'), await put('Acme')];
    const first = await put('Acme', { spend });
    await forget();
    const second = await put('Acme', { spend: [...spend, ...other] });
    await forget();
    const { evidence, ...counts } = await ask('Acme');
    expect(counts).toEqual({ verdicts: 2, doubleSpends: 1 });
    expect(evidence).toMatchObject([
      { ref: spend[0].ref, consumedBy: first.id, txId: second.id, notarySignature: second.notarySignature },
    ]);
    expect(FilteredTransaction.parse(evidence[0].tx).id).toBe(second.id);
    const [alarm] = network.logs.filter(({ code }) => code === 'DOUBLE_SPEND');
    for (const part of [spend[0].ref, first.id, second.id]) expect(JSON.stringify(alarm)).toContain(part);
    expect(await outcomeOf('Acme', { spend: other })).toBe('NOTARY_CONFLICT');
  });

  it.each([
    ['a false signature', (shown) => ({ ...shown, signature: flipped(shown.signature) }), 'SIGNATURE_INVALID'],
    [
      'another input',
      (shown) => JSON.parse(JSON.stringify(shown).replace(/("value":"\w+):0"/, '$1:1"')),
      'SIGNATURE_INVALID',
    ],
    ['a signature as a refusal', ({ signature }, { id }) => ({ txId: id, reason: id, signature }), 'SIGNATURE_INVALID'],
    [
      'inputs that are hidden',
      ({ signature }, { tx }) => ({ tx: FilteredTransaction.of(tx, {}).toJSON(), signature }),
      'COMPONENTS_HIDDEN',
    ],
    ['junk', () => null, 'PAYLOAD_INVALID'],
  ])('takes no page with %s', async (_, change, code) => {
    const { network, put, ask } = await forgetfulNetwork({ dir: undefined });
    const signed = await put('Acme', { spend: (await put('Acme')).outputs });
    tamper(network, 'verdicts', (page) => ({ ...page, verdicts: [change(page.verdicts[0], signed)] }));
    expect(await failureOf(ask('Acme'))).toMatchObject({ code, peer: network.party('Acme').name });
  });

  it('fails if the member is silent, and leaves nothing running there once it is back', async () => {
    const { network, ask } = await forgetfulNetwork({ dir: undefined });
    network.partition('Acme');
    expect(await failureOf(ask('Acme'))).toMatchObject({ code: 'PEER_SILENT', peer: network.party('Acme').name });
    network.heal();
    await network.advance(120_000);
    expect(await network.unfinished()).toEqual([]);
  });
});

describe('a member that is asked for verdicts', () => {
  it('answers only a notary', async () => {
    const { ask } = await forgetfulNetwork({ dir: undefined });
    expect(await failureOf(ask('Acme', 'Bolt'))).toMatchObject({ code: 'NOT_SERVED' });
  });

  it.each([
    ['Acme', 'notarised'],
    ['Bolt', 'final'],
  ])('shows a signature that a held flow of %s has not read, in "%s"', async (name, type) => {
    const { put, holdBefore, forget, ask, outcomeOf } = await forgetfulNetwork();
    const { outputs: spend } = await put('Acme', { holders: both });
    const stop = await holdBefore(name, type, { spend, holders: both });
    await forget();
    expect(await ask(name)).toMatchObject({ verdicts: 1 });
    stop();
    expect(await outcomeOf('Acme', { spend })).toBe('NOTARY_CONFLICT');
  });

  it('shows a refusal that a held flow has not read', async () => {
    const { spendOne, holdBefore, forget, ask, askAgain } = await forgetfulNetwork();
    const stop = await holdBefore('Acme', 'refused', { spend: await spendOne('Acme'), text: 'again' });
    await forget();
    expect(await ask('Acme')).toMatchObject({ verdicts: 2 });
    stop();
    expect(await askAgain()).toBe('NOTARY_REFUSED');
  });

  it('gives no answer while a signature may be on its way, and shows it once it has come', async () => {
    const { network, put, start, forget, ask } = await forgetfulNetwork();
    const { outputs: spend } = await put('Acme');
    const lose = network.intercept(({ payload }) => (payload?.type === 'notarised' ? [] : undefined));
    const { id } = await start('Acme', { spend });
    await network.settle();
    const signature = network.messages.find(({ payload }) => payload?.type === 'notarised');
    await forget();
    lose();
    expect(await failureOf(ask('Acme'))).toMatchObject({
      code: 'VERDICT_AWAITED',
      message: expect.stringContaining(id),
    });
    const asking = await network.node('Notary').start(rebuild, 'Acme');
    await network.advance(5_000);
    await network.inject(signature);
    expect(await network.until(asking.result)).toMatchObject({ verdicts: 1 });
  });
});

describe('a notary that recovers', () => {
  const outcomes = ({ peers }) => peers.map(({ outcome, rebuilt }) => [outcome, rebuilt?.verdicts]);

  it('gives no verdict until every member has answered, and then none that differs', async () => {
    const { network, put, start, spendOne, recover, status, outcomeOf } = await forgetfulNetwork({
      notaries: ['Notary', { name: 'Other', validating: true }],
    });
    const [spent, fresh] = [await spendOne('Bolt'), (await put('Acme')).outputs];
    network.partition('Bolt');
    await recover();
    const said = network.messages.length;
    const waiting = await start('Acme', { spend: fresh });
    await network.advance(600_000);
    expect(network.transcript().slice(said).join()).not.toMatch(/notarised|refused/);
    expect(network.logs.map(({ code }) => code)).toContain('NOTARY_RECOVERING');
    expect(outcomes(await status())).toEqual([
      ['agrees', 0],
      ['waiting', undefined],
      ['agrees', 0],
    ]);

    network.heal();
    expect((await network.until(waiting.result)).notarySignature).toBeDefined();
    expect(outcomes(await status())).toEqual([
      ['agrees', 0],
      ['agrees', 1],
      ['agrees', 0],
    ]);
    expect(await outcomeOf('Bolt', { spend: spent })).toBe('NOTARY_CONFLICT');
  });

  it('goes on without a member that is named, and gets its verdicts when it is back', async () => {
    const { network, put, spendOne, recover, status, outcomeOf } = await forgetfulNetwork();
    const spent = await spendOne('Bolt');
    network.partition('Bolt');
    await recover();
    await network.until(network.node('Notary').recovery.goOnWithout('Bolt'));
    expect(await outcomeOf('Acme', { spend: (await put('Acme')).outputs })).toBe('signed');
    network.heal();
    await network.advance(2 * 3_600_000);
    expect(outcomes(await status())).toEqual([
      ['agrees', 0],
      ['agrees', 1],
    ]);
    expect(await outcomeOf('Bolt', { spend: spent })).toBe('NOTARY_CONFLICT');
  });

  it('has a member end a request from before the loss, so that its signature counts no more', async () => {
    const { network, put, start, recover, status, texts } = await forgetfulNetwork();
    const { outputs: spend } = await put('Acme');
    const lose = network.intercept(({ payload }) => (payload?.type === 'notarised' ? [] : undefined));
    const run = await start('Acme', { spend, text: 'new' });
    await network.settle();
    const signature = network.messages.find(({ payload }) => payload?.type === 'notarised');
    await recover();
    lose();
    const silence = tamper(network, 'notarise', (said) => ({ ...said, tx: {} }));
    await network.advance(10_000);
    expect((await status()).state).toBe('recovered');
    await network.inject(signature);
    expect(await texts('Acme')).toEqual(['item']);
    silence();
    await network.until(run.result);
    expect(await texts('Acme')).toEqual(['new']);
  });

  it('waits for a member that has lost its own data to get that back', async () => {
    const { network, spendOne, recover, status, outcomeOf } = await forgetfulNetwork();
    const spent = await spendOne('Acme', { holders: both });
    network.partition('Bolt');
    await recover('Acme');
    await recover();
    await network.advance(60_000);
    expect((await status()).peers[0]).toMatchObject({ report: { error: { code: 'PEER_RECOVERING' } } });
    network.heal();
    await network.advance(600_000);
    expect(await status()).toMatchObject({ state: 'recovered', peers: [{ outcome: 'agrees' }, { outcome: 'agrees' }] });
    expect(await outcomeOf('Bolt', { spend: spent })).toBe('NOTARY_CONFLICT');
  });
});
