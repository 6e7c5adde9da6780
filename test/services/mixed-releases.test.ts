import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { txIdOf, type FlowRun, type StateAndRef } from '../../src/index.js';
import { skipsFirstRelease } from '../formats/commit-build.js';
import { failureOf } from '../support.js';
import { mixedNetwork, NAMES, type Name } from './mixed-network.js';
import { skipWithoutNats } from './nats-server.js';

// Acme starts every flow, and Bolt is always of the other release. Cove is of Acme's, so Bolt can deliver across releases.
const NETWORKS: { old: Name[]; transport: 'TLS' | 'NATS' }[] = [
  { old: ['Acme', 'Cove', 'Notary'], transport: 'TLS' },
  { old: ['Acme', 'Cove', 'Validator'], transport: 'TLS' },
  { old: ['Bolt', 'Notary'], transport: 'TLS' },
  { old: ['Bolt', 'Validator'], transport: 'TLS' },
  { old: ['Bolt', 'Notary'], transport: 'NATS' },
];

const NOTARIES = ['Notary', 'Validator'] as const;
const PARTIES: Name[] = ['Acme', 'Bolt', 'Cove'];

const eventually = <T>(check: () => T) => vi.waitFor(check, { timeout: 45_000, interval: 50 });

const skips = skipsFirstRelease();

for (const { old, transport } of NETWORKS) {
  const title = `over ${transport}, with ${old.join(', ')} on the first release`;
  describe.skipIf(skips || (transport === 'NATS' && skipWithoutNats))(title, () => {
    const members = mixedNetwork(old, transport);
    let labels = 0;
    let isStuck = false;

    const startAll = () => Promise.all(NAMES.map((name) => members[name].start()));
    const start = (flow: string, input: object, on: Name = 'Acme') => members[on].client.start(flow, input);
    const run = async (flow: string, input: object, on?: Name) => Object(await (await start(flow, input, on)).result);
    const labelled = (terms: object = {}) => ({ label: `pact ${++labels}`, ...terms });
    /** Makes a pact, between Acme and Bolt unless the terms say otherwise. */
    const agree = async (terms: object = {}): Promise<StateAndRef> => (await run('frozen.agree', labelled(terms)))[0];
    const stateOn = (name: Name, ref: string, type = 'frozen.Pact') => members[name].client.vault.get(type, ref);
    const pactsOn = async (name: Name, label: string) =>
      (await members[name].client.vault.query('frozen.Pact', { linearId: label, status: 'all' })).states;
    const flowsOn = async (name: Name, query: object) => (await members[name].client.flows.list(query)).flows;

    /** Each has the state, and the same transaction, whose signatures the client checks. Gives that transaction. */
    async function expectRecorded({ ref, data }: StateAndRef, names: Name[]) {
      const [first, ...others] = await Promise.all(
        names.map(async (name) => {
          expect(await stateOn(name, ref), `${name} has ${ref}`).toMatchObject({ data });
          return members[name].client.findTransaction(txIdOf(ref));
        }),
      );
      for (const tx of [first, ...others]) {
        tx.requireFinal();
        expect(tx.signatures).toEqual(first.signatures);
      }
      return first;
    }

    /** No flow is left waiting or held, and every message has been acknowledged. */
    const atRest = () =>
      eventually(async () => {
        for (const name of NAMES) {
          const backlog = await members[name].client.connection.json('GET', '/drain');
          expect(backlog, name).toMatchObject({ running: 0, held: 0, unacknowledged: 0 });
        }
      });

    beforeEach(async ({ skip }) => {
      skip(isStuck, 'An earlier test has left flows or messages waiting.');
      await startAll();
    });

    afterEach(async () => {
      if (isStuck) return;
      isStuck = true;
      // A test that has failed may have left a node stopped.
      await startAll();
      await atRest();
      isStuck = false;
      // A node warns of a message that it cannot read, even if the flows get by without it.
      const warnings = NAMES.flatMap((name) => members[name].takeWarnings());
      expect(warnings.filter(({ code }) => code !== 'PEER_UNREACHABLE')).toEqual([]);
    });

    describe.each(NOTARIES)('with %s', (notary) => {
      it('all sign a pact, and spend it', async () => {
        const first = await agree({ parties: PARTIES, notary });
        const second = await agree({ parties: PARTIES, spend: first.ref });
        const tx = await expectRecorded(second, PARTIES);
        expect(tx.signatures).toHaveLength(3);
        expect(tx.notarySignature).toBeDefined();
        for (const name of PARTIES) expect(await stateOn(name, first.ref)).toMatchObject({ consumedBy: tx.id });
      });

      it('a participant records what it does not sign', async () => {
        const { ref: spend } = await agree({ notary, signers: ['Acme'] });
        const tx = await expectRecorded(await agree({ spend, signers: ['Acme'] }), ['Acme', 'Bolt']);
        expect(tx.signatures).toHaveLength(1);
      });

      it.each([
        ['a signer', { parties: ['Acme', 'Bolt'] }],
        ['an observer', { parties: ['Acme'], observers: ['Bolt'] }],
      ])('%s fetches a back-chain with its attachment', async (_, terms) => {
        const content = Buffer.from(`The small print of pact ${labels + 1}. `.repeat(10_000));
        const attachment = await members.Acme.client.attachments.add(content);
        const first = await agree({ parties: ['Acme'], notary, attachment });
        const second = await agree({ parties: ['Acme'], spend: first.ref });
        const { client } = members.Bolt;
        expect(await client.findTransaction(txIdOf(first.ref))).toBeUndefined();

        await expectRecorded(await agree({ ...terms, spend: second.ref }), ['Acme', 'Bolt']);
        for (const { ref } of [first, second]) expect(await client.findTransaction(txIdOf(ref))).toBeDefined();
        expect(content.equals(await client.attachments.get(attachment))).toBe(true);
      });

      it('a double spend fails on both sides, and is recorded by neither', async () => {
        const { ref: spend } = await agree({ notary });
        await agree({ parties: ['Acme'], spend });
        const terms = labelled({ spend });
        expect(await failureOf(run('frozen.agree', terms))).toMatchObject({ code: 'NOTARY_CONFLICT' });
        await atRest();
        const [responder] = await flowsOn('Bolt', { name: 'frozen.agree.responder', limit: 1 });
        expect(responder).toMatchObject({ status: 'failed', error: { code: 'NOTARY_CONFLICT' } });
        for (const name of PARTIES) expect(await pactsOn(name, terms.label)).toEqual([]);
      });
    });

    it("a refusal reaches the initiator in the peer's words, and nobody records the pact", async () => {
      const terms = { label: 'unwanted' };
      expect(await failureOf(run('frozen.agree', terms))).toMatchObject({
        code: 'REQUIREMENT_FAILED',
        message: expect.stringContaining('we want it'),
        peer: expect.stringContaining('Bolt'),
      });
      await atRest();
      for (const name of PARTIES) expect(await pactsOn(name, terms.label)).toEqual([]);
    });

    it('a participant hears of a transaction only at finality', async () => {
      const terms = labelled({ signers: ['Acme'] });
      const { id } = await run('frozen.impose', terms);
      expect(await pactsOn('Bolt', terms.label)).toMatchObject([{ ref: `${id}:0` }]);
    });

    it('an oracle signs the part that it is shown', async () => {
      const { id } = await run('frozen.vouch', labelled({ parties: ['Acme'] }));
      expect((await members.Acme.client.findTransaction(id)).signatures).toHaveLength(2);
      expect(await members.Bolt.client.findTransaction(id)).toBeUndefined();
    });

    it('confidential keys are swapped, and sign', async () => {
      const terms = labelled();
      const { id } = await run('frozen.introduce', terms);
      expect(await pactsOn('Bolt', terms.label)).toMatchObject([{ ref: `${id}:0` }]);
    });

    it('a state moves to a notary of the other release, and is upgraded there', async () => {
      const [moved] = await run('ledger.changeNotary', { refs: [(await agree()).ref], notary: 'Validator' });
      expect(await stateOn('Bolt', moved.ref)).toMatchObject({
        notary: { name: expect.stringContaining('Validator') },
      });
      const upgrade = { refs: [moved.ref], upgrade: 'renew' };
      await run('ledger.authoriseUpgrade', upgrade, 'Bolt');
      const [renewed] = await run('ledger.upgradeStates', upgrade);
      expect(await stateOn('Bolt', renewed.ref, 'frozen.NewPact')).toMatchObject({ data: moved.data });
    });

    it('flows talk, learn their versions, and hear a burst of messages in order', async () => {
      expect(await run('frozen.talk', { label: 'hello' })).toEqual({ version: 3, echoes: ['hello', 'hello'] });
      expect(await run('mixed.burst', { count: 300 })).toEqual(Array.from({ length: 300 }, (_, index) => index));
    });

    describe.each(NOTARIES)('with a transaction in flight to %s', (notary) => {
      /** Stops the notary, and takes a spend by three parties as far as all having stored it. */
      async function inFlight(beforeSpending?: () => Promise<void>): Promise<{ flow: FlowRun; label: string }> {
        const { ref: spend } = await agree({ parties: PARTIES, notary });
        await atRest();
        await Promise.all([members[notary].stop(), beforeSpending?.()]);
        const terms = labelled({ parties: PARTIES, spend });
        const flow = await start('frozen.agree', terms);
        await eventually(async () => expect((await flow.info()).peers.join()).toContain(notary));
        for (const name of PARTIES) expect(await pactsOn(name, terms.label)).toEqual([]);
        return { flow, label: terms.label };
      }

      async function expectSettled(label: string, names: Name[]): Promise<StateAndRef> {
        await eventually(async () => {
          for (const name of names) expect(await pactsOn(name, label), name).toHaveLength(1);
        });
        const [pact] = await pactsOn(names[0], label);
        expect((await expectRecorded(pact, names)).notarySignature).toBeDefined();
        return pact;
      }

      const resultOf = async ({ id }: FlowRun) => (await members.Acme.client.flows.get(id)).result;

      it("the participants settle it without the initiator's process, which catches up later", async () => {
        // Only Bolt loses patience, so Cove can have the outcome from nobody else.
        const { flow, label } = await inFlight(async () => {
          await members.Bolt.stop();
          await members.Bolt.start({ settleAfterMs: 500 });
        });
        await members.Acme.stop('SIGKILL');
        await members[notary].start();
        const { ref } = await expectSettled(label, ['Bolt', 'Cove']);
        await Promise.all([members.Acme.start(), members.Bolt.stop().then(() => members.Bolt.start())]);
        expect(await resultOf(flow)).toMatchObject([{ ref }]);
        await expectSettled(label, PARTIES);
      });

      it("a participant's process is killed, and records it when it returns", async () => {
        const { flow, label } = await inFlight();
        await members.Bolt.stop('SIGKILL');
        await members[notary].start();
        const { ref } = await expectSettled(label, ['Acme', 'Cove']);
        await members.Bolt.start();
        expect(await flow.result).toMatchObject([{ ref }]);
        await expectSettled(label, PARTIES);
      });

      it.each([
        ['Acme', 'frozen.agree'],
        ['Bolt', 'frozen.agree.responder'],
      ] as const)('the flow of %s is killed, and its node sees the transaction through', async (victim, name) => {
        const { label } = await inFlight();
        const settlements = async () =>
          (await flowsOn(victim, { name: 'partiture.settle', status: 'completed' })).length;
        const before = await settlements();
        const [{ id }] = await flowsOn(victim, { name, status: 'running' });
        expect(await (await members[victim].client.flows.get(id)).kill()).toBe(true);
        await members[notary].start();
        await expectSettled(label, PARTIES);
        await atRest();
        expect(await settlements()).toBe(before + 1);
      });
    });
  });
}
