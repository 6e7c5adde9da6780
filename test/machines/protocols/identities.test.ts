import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  anyPartySchema,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  organisationOf,
  provideKey,
  receiveIdentities,
  requestKey,
  simpleResponder,
  singleState,
  swapIdentities,
  syncIdentities,
  transact,
} from '../../../src/index.js';
import { accountIdOf, certifyKey } from '../../../src/ledger/keys/key-certificate.js';
import { KeyPair } from '../../../src/ledger/keys/keys.js';
import { failureOf, testNetwork } from '../../support.js';

const Deal = defineState({
  name: 'deals.Deal',
  schema: z.object({ parties: z.array(anyPartySchema) }),
  participants: (deal) => deal.parties,
});
const deals = defineContract({ name: 'deals', states: [Deal], commands: { Make: () => undefined } });
const flow = (name, steps) => defineFlow({ name, input: z.any(), steps });
const onSession = ({ session }) => ({ session });
const open = (steps) => steps.open('session', ({ input }) => input.with);

const fresh = flow('fresh', (steps) => steps.step('key', ({ services }) => services.freshIdentity()));
const whose = flow('whose', (steps) =>
  steps.step('owners', ({ input, services }) =>
    Promise.all(input.map((key) => services.partyByKey(key).then((party) => (party ? organisationOf(party) : null)))),
  ),
);
const swap = flow('swap', (steps) => open(steps).invoke('keys', swapIdentities, onSession));
const ask = flow('ask', (steps) => open(steps).invoke('key', requestKey, onSession));
const sync = flow('sync', (steps) =>
  open(steps)
    .invoke('sync', syncIdentities, ({ session, input }) => ({ session, parties: input.parties }))
    .receive('learnt', z.any(), ({ session }) => session),
);
const threeWay = flow('threeWay', (steps) =>
  steps
    .open('bolt', () => 'Bolt')
    .open('cove', () => 'Cove')
    .invoke('b', swapIdentities, ({ bolt }) => ({ session: bolt }))
    .invoke('c', requestKey, ({ cove }) => ({ session: cove }))
    .invoke('tx', transact(), ({ services, bolt, cove, b, c }) => ({
      builder: services
        .transaction()
        .addOutput(Deal, { parties: [b.ours, b.theirs, c] })
        .addCommand(deals.commands.Make),
      sessions: [bolt, cove],
    })),
);
const make = Object.fromEntries(
  (['normal', 'force', 'skip'] as const).map((identitySync) => [
    identitySync,
    defineFlow({
      name: `make.${identitySync}`,
      input: z.any(),
      identitySync,
      inputConverter: ({ input: { parties, inputs = [], references = [], signers = [], observers }, services }) => {
        const builder = services
          .transaction()
          .addInput(...inputs)
          .addReference(...references)
          .addOutput(Deal, { parties });
        return {
          builder: builder.addCommand(deals.commands.Make, { signers: [...builder.participants, ...signers] }),
          observers,
        };
      },
      outputConverter: singleState(Deal),
    }),
  ]),
);

const app = defineApp({
  contracts: [deals],
  flows: [fresh, whose, swap, ask, sync, threeWay, ...Object.values(make)],
  responders: [
    defineResponder({ flow: swap, machine: swapIdentities }),
    defineResponder({ flow: ask, machine: provideKey }),
    defineResponder({
      flow: sync,
      steps: (steps) =>
        steps
          .invoke('keys', receiveIdentities, onSession)
          .send('say', ({ session, keys }) => ({ session, payload: keys })),
    }),
    defineResponder({
      flow: threeWay,
      steps: (steps) =>
        steps
          .invoke('swap', swapIdentities, onSession, { when: ({ services }) => organisationOf(services.me) === 'Bolt' })
          .invoke('key', provideKey, onSession, { when: ({ swap }) => !swap })
          .invoke('respond', simpleResponder, onSession),
    }),
    ...Object.values(make).map((each) => defineResponder({ flow: each, strategy: simpleResponder })),
  ],
});

async function start() {
  const network = await testNetwork({ apps: [app] });
  return {
    network,
    fresh: (name) => network.run(name, fresh, null),
    knows: (name, ...keys) => network.run(name, whose, keys),
    /** Changes the payloads of one type on their way. */
    change: (type, change) =>
      network.intercept((message) =>
        message.payload?.type === type
          ? { ...message, payload: { ...message.payload, ...change(message.payload) } }
          : message,
      ),
  };
}

/** Each certificate that crossed the wire, as `sender -> recipient: key`. */
function certificatesSent(network) {
  return network.messages.flatMap(({ from, to, payload }) =>
    [...JSON.stringify(payload ?? null).matchAll(/"key":"(\w+)","keySignature"/g)].map(
      ([, key]) => `${organisationOf(from)} -> ${organisationOf(to)}: ${key}`,
    ),
  );
}

test('a fresh key is new each time, known only to its node, and signs after a crash', async () => {
  const { network, fresh, knows } = await start();
  const [one, two] = [await fresh('Acme'), await fresh('Acme')];
  expect(new Set([one.key, two.key, network.party('Acme').key]).size).toBe(3);
  expect(await knows('Bolt', one)).toEqual([null]);
  await network.crash('Acme');
  await network.restart('Acme');
  const deal = await network.run('Acme', make.normal, { parties: [one] });
  expect((await network.node('Acme').findTransaction(deal.ref.slice(0, 64))).signers).toEqual(new Set([one.key]));
  expect(await network.node('Acme').vault.count(Deal, { ours: true, participant: network.party('Acme') })).toBe(1);
});

describe('swapIdentities', () => {
  test('leaves both sides with both mappings, and tells nobody else', async () => {
    const { network, knows } = await start();
    const { ours, theirs } = await network.run('Acme', swap, { with: 'Bolt' });
    expect(await knows('Acme', ours, theirs)).toEqual(['Acme', 'Bolt']);
    expect(await knows('Bolt', ours, theirs)).toEqual(['Acme', 'Bolt']);
    expect(await knows('Cove', ours, theirs)).toEqual([null, null]);
    expect(certificatesSent(network)).toEqual([`Acme -> Bolt: ${ours.key}`, `Bolt -> Acme: ${theirs.key}`]);
  });

  test("works with one's own node", async () => {
    const { network, knows } = await start();
    const { ours, theirs } = await network.run('Acme', swap, { with: 'Acme' });
    expect(ours).not.toEqual(theirs);
    expect(await knows('Acme', ours, theirs)).toEqual(['Acme', 'Acme']);
  });

  test("three parties transact under fresh keys, and no third party's mapping leaks", async () => {
    const { network, knows } = await start();
    const [made] = (await network.run('Acme', threeWay, null)).statesOf(Deal);
    const [a, b, c] = made.data.parties;
    // Spending it goes through the notary, and has each node resolve the others' keys again.
    await network.run('Acme', make.force, { inputs: [made], parties: [a, b, c] });

    expect(await knows('Acme', a, b, c)).toEqual(['Acme', 'Bolt', 'Cove']);
    expect(await knows('Bolt', a, b, c)).toEqual(['Acme', 'Bolt', null]);
    expect(await knows('Cove', a, b, c)).toEqual(['Acme', null, 'Cove']);
    expect(await knows('Notary', a, b, c)).toEqual([null, null, null]);
    expect(new Set(certificatesSent(network))).toEqual(
      new Set([`Acme -> Bolt: ${a.key}`, `Acme -> Cove: ${a.key}`, `Bolt -> Acme: ${b.key}`, `Cove -> Acme: ${c.key}`]),
    );
    for (const [name, other] of [
      ['Bolt', 'Cove'],
      ['Cove', 'Bolt'],
    ]) {
      const heard = JSON.stringify(
        network.messages
          .filter(({ to }) => organisationOf(to) === name)
          .map(({ header, payload }) => [header, payload]),
      );
      expect(heard).not.toContain(network.party(other).key);
      expect(heard).not.toContain(other);
      expect(await network.node(name).vault.count(Deal, { ours: true })).toBe(1);
    }
  });
});

describe('identity sync in simpleTxStrategy', () => {
  test.each([
    ['normal', ['Acme', 'Acme', null, null], [null, null, null, null]],
    ['force', ['Acme', 'Acme', 'Acme', 'Acme'], ['Acme', 'Acme', 'Acme', 'Acme']],
    ['skip', [null, null, null, null], [null, null, null, null]],
  ])(
    '%s: what a participant and an observer learn of an input, an output, a signer and a reference',
    async (mode, participant, observer) => {
      const { network, fresh, knows } = await start();
      const keys = [await fresh('Acme'), await fresh('Acme'), await fresh('Acme'), await fresh('Acme')];
      await network.run('Acme', make[mode], {
        inputs: [await network.run('Acme', make.skip, { parties: [keys[0]] })],
        parties: [keys[1], network.party('Bolt')],
        signers: [keys[2]],
        references: [await network.run('Acme', make.skip, { parties: [keys[3]] })],
        observers: ['Cove'],
      });
      expect(await knows('Bolt', ...keys)).toEqual(participant);
      expect(await knows('Cove', ...keys)).toEqual(observer);
      expect(await network.node('Cove').vault.count(Deal)).toBe(1);
    },
  );

  test('lets the peer spend the state later, which it cannot after skip', async () => {
    const { network, fresh } = await start();
    const bolt = network.party('Bolt');
    const spend = async (mode) => {
      const deal = await network.run('Acme', make[mode], { parties: [await fresh('Acme'), bolt] });
      return network.run('Bolt', make.normal, { inputs: [deal], parties: [bolt] });
    };
    expect((await spend('normal')).data.parties).toEqual([bolt]);
    expect((await failureOf(spend('skip'))).code).toBe('KEY_OWNER_UNKNOWN');
  });

  test('refuses the certificate of a key that is not in the transaction', async () => {
    const { network, knows, change } = await start();
    const stray = certifyKey(new KeyPair(new Uint8Array(32).fill(1)), network.identity('Acme').keys, 'local');
    change('propose', () => ({ identities: [stray] }));
    const error = await failureOf(network.run('Acme', make.normal, { parties: [network.party('Bolt')] }));
    expect(error.code).toBe('PROTOCOL_VIOLATED');
    expect(await knows('Bolt', stray.key)).toEqual([null]);
  });
});

describe('syncIdentities', () => {
  test("tells only this node's own confidential keys, and may be repeated", async () => {
    const { network, knows } = await start();
    const { ours, theirs } = await network.run('Acme', swap, { with: 'Cove' });
    const input = { with: 'Bolt', parties: [ours, theirs, network.party('Acme')] };
    expect(await network.run('Acme', sync, input)).toEqual([ours]);
    expect(await network.run('Acme', sync, input)).toEqual([ours]);
    expect(await knows('Bolt', ours, theirs)).toEqual(['Acme', null]);
  });

  test('keeps no key if one proof is bad', async () => {
    const { network, fresh, knows, change } = await start();
    const parties = [await fresh('Acme'), await fresh('Acme')];
    change('identities', ({ certificates: [a, b] }) => ({ certificates: [a, { ...b, keySignature: a.keySignature }] }));
    expect((await failureOf(network.run('Acme', sync, { with: 'Bolt', parties }))).code).toBe('CERTIFICATE_INVALID');
    expect(await knows('Bolt', ...parties)).toEqual([null, null]);
  });
});

describe('requestKey', () => {
  const pair = new KeyPair(new Uint8Array(32).fill(2));
  const certify = (network, name, account?) => certifyKey(pair, network.identity(name).keys, 'local', account);

  test.each([
    ["another party's certificate", (network) => certify(network, 'Cove')],
    [
      'a key that did not sign',
      (network) => ({ ...certify(network, 'Bolt'), keySignature: certify(network, 'Cove').keySignature }),
    ],
    ['a certificate of another network', (network) => certifyKey(pair, network.identity('Bolt').keys, 'other')],
    ['a legal key', (network) => certifyKey(network.identity('Bolt').keys, network.identity('Bolt').keys, 'local')],
    [
      'a key for an account',
      (network) => certify(network, 'Bolt', accountIdOf(network.party('Bolt').key, new Uint8Array(16))),
    ],
  ])('refuses %s', async (_, forge) => {
    const { network, knows, change } = await start();
    change('key', () => ({ certificate: forge(network) }));
    const error = await failureOf(network.run('Acme', ask, { with: 'Bolt' }));
    expect(error).toMatchObject({ code: 'CERTIFICATE_INVALID', peer: network.party('Bolt').name });
    expect(await knows('Acme', pair.publicKey)).toEqual([null]);
  });

  test('never maps a key to a second party', async () => {
    const { network, knows, change } = await start();
    const stop = change('key', () => ({ certificate: certify(network, 'Bolt') }));
    await network.run('Acme', ask, { with: 'Bolt' });
    stop();
    change('key', () => ({ certificate: certify(network, 'Cove') }));
    expect((await failureOf(network.run('Acme', ask, { with: 'Cove' }))).message).toContain('belong to another party');
    expect(await knows('Acme', pair.publicKey)).toEqual(['Bolt']);
  });
});
