import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  Account,
  accountsApp,
  anyPartySchema,
  createAccount,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  findAccount,
  receiveIdentities,
  requestAccountKey,
  shareAccount,
  transact,
  typeCheckingResponder,
} from '../../src/index.js';
import { accountIdOf, certifyKey } from '../../src/ledger/keys/key-certificate.js';
import { KeyPair } from '../../src/ledger/keys/keys.js';
import { accountContract } from '../../src/apps/accounts/account.js';
import { failureOf, testNetwork } from '../support.js';

const Note = defineState({
  name: 'notes.Note',
  schema: z.object({ from: anyPartySchema, to: anyPartySchema }),
  participants: (note) => [note.from, note.to],
});
const notes = defineContract({ name: 'notes', states: [Note], commands: { Write: () => undefined } });
const write = defineFlow({
  name: 'notes.write',
  input: z.object({ from: z.string(), to: z.string() }),
  steps: (steps) =>
    steps
      .subflow('from', requestAccountKey, ({ input }) => ({ account: input.from }))
      .subflow('to', requestAccountKey, ({ input }) => ({ account: input.to }))
      .invoke('tx', transact(), ({ services, from, to }) =>
        services.transaction().addOutput(Note, { from, to }).addCommand(notes.commands.Write),
      ),
});
const flow = (name, steps) => defineFlow({ name, input: z.any(), steps });
const holder = flow('holder', (steps) =>
  steps.step('found', async ({ input, services }) => ({
    party: await services.partyByKey(input),
    account: await services.accountIdByKey(input),
  })),
);
const keyFor = flow('keyFor', (steps) => steps.step('key', ({ input, services }) => services.freshIdentity(input)));
const forge = flow('forge', (steps) =>
  steps.invoke('tx', transact(), ({ input, services }) =>
    services.transaction().addOutput(Account, input).addCommand(accountContract.commands.Create),
  ),
);
const claim = flow('claim', (steps) =>
  steps
    .open('session', () => 'Acme')
    .sendAndReceive('end', z.any(), ({ session, input }) => ({
      session,
      payload: { type: 'identities', certificates: [input] },
    })),
);
const app = defineApp({
  include: [accountsApp],
  contracts: [notes],
  flows: [write, holder, keyFor, forge, claim],
  responders: [
    defineResponder({ flow: write, strategy: typeCheckingResponder(Note) }),
    defineResponder({ flow: claim, machine: receiveIdentities }),
  ],
});

async function start() {
  const network = await testNetwork({ apps: [app, accountsApp] });
  const create = (host, name) => network.run(host, createAccount, { name });
  const share = (from, account, ...to) => network.run(from, shareAccount, { account, to });
  const find = async (node, account) => (await findAccount(network.node(node), account)).data;
  return { network, create, share, find };
}
const codeOf = async (promise) => (await failureOf(promise)).code;

test('an account is created without a word to anyone, and its name is unique to its host', async () => {
  const { network, create, find } = await start();
  const alice = await create('Acme', 'alice');
  expect(alice).toMatchObject({ name: 'alice', host: network.party('Acme') });
  expect(network.transcript()).toEqual([]);
  for (const name of ['alice', 'alice@acme', `alice@${alice.host.name}`, alice.id])
    expect(await find('Acme', name)).toEqual(alice);
  expect(await codeOf(create('Acme', 'alice'))).toBe('ACCOUNT_EXISTS');
  expect(await codeOf(create('Acme', 'alice@Bolt'))).toBe('INPUT_INVALID');
  expect((await create('Bolt', 'alice')).id.slice(65)).not.toBe(alice.id.slice(65));
});

test('flows that create one name at the same moment make one account', async () => {
  const { network } = await start();
  const acme = network.node('Acme');
  const runs = await Promise.all([1, 2, 3].map(() => acme.start(createAccount, { name: 'alice' })));
  const made = await network.until(Promise.all(runs.map((run) => run.result)));
  expect(new Set(made.map(({ id }) => id)).size).toBe(1);
  expect(await acme.vault.count(Account)).toBe(1);
});

test('a shared account is known but not ours, comes without keys, and can be passed on', async () => {
  const { network, create, share, find } = await start();
  const alice = await create('Acme', 'alice');
  const key = await network.run('Acme', requestAccountKey, { account: 'alice' });
  expect(await codeOf(find('Bolt', 'alice@Acme'))).toBe('ACCOUNT_UNKNOWN');
  await share('Acme', 'alice', 'Bolt');
  await share('Bolt', alice.id, 'Cove', 'Acme');
  await share('Acme', 'alice', 'Cove');

  expect(await find('Cove', 'alice@Acme')).toEqual(alice);
  expect(await codeOf(find('Cove', 'alice'))).toBe('ACCOUNT_UNKNOWN');
  expect(await network.run('Cove', holder, key)).toEqual({});
  const own = await create('Cove', 'alice');
  expect(await find('Cove', 'alice')).toEqual(own);
  expect(await network.node('Cove').vault.count(Account, { where: { name: 'alice' } })).toBe(2);
  expect(await network.node('Cove').vault.count(Account, { ours: true })).toBe(1);
  expect(await network.node('Acme').vault.count(Account, { ours: true })).toBe(1);
  expect(await network.unfinished()).toEqual([]);
});

test('each request gives a new key, which the host and the asker map to the account', async () => {
  const { network, create, share } = await start();
  const alice = await create('Acme', 'alice');
  const request = () => network.run('Bolt', requestAccountKey, { account: 'alice@Acme' });
  expect(await codeOf(request())).toBe('ACCOUNT_UNKNOWN');
  await share('Acme', 'alice', 'Bolt', 'Cove');
  const key = await request();
  expect(await request()).not.toEqual(key);
  for (const name of ['Acme', 'Bolt'])
    expect(await network.run(name, holder, key)).toEqual({ party: alice.host, account: alice.id });
  expect(await network.run('Cove', holder, key)).toEqual({});
});

test('a node gives no key for an account that it knows but does not host', async () => {
  const { network, create, share } = await start();
  const [alice, carol] = [await create('Acme', 'alice'), await create('Cove', 'carol')];
  await share('Acme', 'alice', 'Bolt');
  await share('Cove', 'carol', 'Acme');
  network.intercept((message) => (message.payload === alice.id ? { ...message, payload: carol.id } : message));
  const error = await failureOf(network.run('Bolt', requestAccountKey, { account: alice.id }));
  expect(error).toMatchObject({ code: 'ACCOUNT_UNKNOWN', peer: alice.host.name });
  expect(await codeOf(network.run('Acme', keyFor, carol.id))).toBe('ACCOUNT_UNKNOWN');
});

test("nobody can pass off a key, an id or a name as that of another host's account", async () => {
  const { network, create, share } = await start();
  const bob = await create('Bolt', 'bob');
  const cove = network.identity('Cove');
  const certificate = certifyKey(new KeyPair(new Uint8Array(32)), cove.keys, 'local', bob.id);
  expect(await codeOf(network.run('Cove', claim, certificate))).toBe('CERTIFICATE_INVALID');
  expect(await codeOf(network.run('Cove', forge, { ...bob, host: cove.party }))).toBe('CONTRACT_REJECTED');

  const id = accountIdOf(cove.party.key, new Uint8Array(16));
  const key = await network.run('Cove', keyFor, undefined);
  const shadow = { id: accountIdOf(key.key, new Uint8Array(16)), name: 'bob', host: { name: 'O=Bolt', ...key } };
  await network.run('Cove', forge, shadow);
  expect(await codeOf(share('Cove', shadow.id, 'Acme'))).toBe('REQUIREMENT_FAILED');
  expect(
    await codeOf(network.run('Cove', forge, { id, name: 'bob', host: { ...cove.party, name: bob.host.name } })),
  ).toBe('STATE_INVALID');
  expect(await network.node('Acme').vault.count(Account)).toBe(0);
});

test.each(['Acme', 'Bolt'])(
  'one flow serves accounts at Acme and at %s, and the vault filters by account',
  async (host) => {
    const { network, create, share } = await start();
    const [alice, bob, other] = [await create('Acme', 'alice'), await create(host, 'bob'), await create(host, 'other')];
    await share(host, 'bob', 'Acme');
    const tx = await network.run('Acme', write, { from: 'alice', to: `bob@${host}` });
    const [{ from, to }] = tx.statesOf(Note).map(({ data }) => data);
    expect(tx.signers).toEqual(new Set([from.key, to.key]));
    const count = (name, { id }) => network.node(name).vault.count(Note, { account: id });
    expect([
      await count('Acme', alice),
      await count(host, bob),
      await count(host, alice),
      await count(host, other),
    ]).toEqual([1, 1, 1, 0]);
    expect(await codeOf(network.node('Acme').vault.count(Note, { account: 'alice' }))).toBe('QUERY_INVALID');
    expect(await network.unfinished()).toEqual([]);
  },
);
