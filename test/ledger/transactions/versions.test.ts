import {
  amount,
  amountSchema,
  defineCommand,
  defineContract,
  defineState,
  defineUpgrade,
  partySchema,
} from 'partiture-ts';
import { createTestLedger } from 'partiture-ts/testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import { successorsOf } from '../../../src/ledger/transactions/replacement.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { resolveTransaction, verifyTransaction } from '../../../src/ledger/transactions/verify.js';
import { Bill1, Bill2, Bill3, bills1, bills2, bills3 } from '../../bills.js';

const ledgerOf = (...contracts) => createTestLedger({ parties: ['Acme', 'Bolt'], contracts });
const ledger = ledgerOf(bills2);
const [acme, bolt] = [ledger.party('Acme'), ledger.party('Bolt')];
const old = { seller: acme, buyer: bolt, watchers: [], pounds: 9_000 };
const recent = { ...old, pounds: 10, order: 'A-1' };
const issued = (contract, data) =>
  ledger.transaction().output(contract.states[0], data).command(contract.commands.Issue);

/** What a node with these contracts says of a transaction that a peer has made by hand. */
function verdict(contracts, json, inputs = []) {
  const tx = resolveTransaction(Transaction.parse(json), (ref) => inputs.find((state) => state.ref === ref));
  const network = { isNotary: () => true };
  try {
    verifyTransaction(tx, { contracts: new ContractSet(contracts), network });
    return 'valid';
  } catch ({ code, message }) {
    return `${code}: ${message}`;
  }
}

describe('a transaction', () => {
  it('of the first version is written as it always was, and stays valid under a stricter rule', () => {
    const { components } = issued(bills1, old).verifies();
    expect([components.outputs, components.commands]).toEqual([
      [{ type: 'bills.Bill', data: old }],
      [{ contract: 'bills', name: 'Issue' }],
    ]);
    expect(verdict([bills3], components)).toBe('valid');
    issued(bills2, { ...old, order: null }).failsWith('it is within the limit');
  });

  it('moves a state up, and its rule sees the input in the new shape', () => {
    const [state] = issued(bills1, old).verifies().outputs;
    const sale = ledgerOf(bills3).transaction().input(state).command(bills3.commands.Sell);
    const { pounds: _, ...rest } = old;
    const [next] = sale.output(Bill3, { ...rest, order: null, pence: 900_000 }).verifies().outputs;
    expect([next.version, next.contractVersion]).toEqual([3, 3]);
    sale.output(Bill3, { ...rest, order: null, pence: 9_000 }).failsWith('the debt stays');
  });

  it('cannot move a state down, also where only the rules have changed', () => {
    const stricter = defineContract({ ...bills1, version: 2, previous: bills1 });
    const start = ledgerOf(stricter).transaction();
    const [state] = start.output(Bill1, old).command(stricter.commands.Issue).verifies().outputs;
    start.input(state).output(Bill1, old).command(stricter.commands.Sell).verifies();
    start.input(state).output(Bill1, old).command(bills1.commands.Sell).failsWith('VERSION_TOO_OLD');
    start.input(state).command(bills1.commands.Issue).failsWith('VERSION_TOO_OLD');
  });

  it.each([
    [
      'an output of another version than its commands',
      (tx) => ({ commands: [{ contract: 'bills', name: 'Issue' }], outputs: tx.outputs }),
    ],
    [
      'an output that names an earlier contract',
      (tx) => ({ outputs: [{ ...tx.outputs[0], contractVersion: undefined }] }),
    ],
    ['an output in an earlier shape', () => ({ outputs: [{ type: 'bills.Bill', data: old, contractVersion: 2 }] })],
    [
      'commands of two versions',
      (tx) => ({
        commands: [...tx.commands, { contract: 'bills', name: 'Issue' }],
        signers: [...tx.signers, ...tx.signers],
      }),
    ],
  ])('is invalid with %s', (_, change) => {
    const { components } = issued(bills2, recent).verifies();
    expect(verdict([bills2], { ...components, ...change(components) })).toMatch(/^TRANSACTION_INVALID/);
  });

  it('cannot move a state down by an upgrade to another type of its contract', () => {
    const Note = defineState({ ...Bill1, name: 'bills.Note' });
    const upgrades = [defineUpgrade({ name: 'note', from: Bill1, to: Note, convert: (bill) => bill })];
    const first = defineContract({ ...bills1, states: [Bill1, Note], upgrades });
    const second = defineContract({ ...first, version: 2, previous: first });
    const { outputs } = ledgerOf(second).transaction().output(Bill1, old).command(second.commands.Issue).verifies();
    const successors = successorsOf(outputs, { kind: 'Upgrade', upgrade: 'note' }, new ContractSet([second]));
    expect(successors).toEqual([{ type: 'bills.Note', data: old, contractVersion: 2 }]);
  });

  it('has one way to name the first version', () => {
    const { components } = issued(bills1, old).verifies();
    expect(() => Transaction.parse({ ...components, commands: [{ ...components.commands[0], version: 1 }] })).toThrow(
      'version',
    );
  });

  it('of a retired version is not built any more, but its states can be spent', () => {
    const start = ledgerOf(bills3).transaction();
    start.output(Bill1, old).command(bills1.commands.Issue).failsWith('VERSION_RETIRED');
    start
      .input(Bill1, old)
      .output(Bill2, { ...old, order: null })
      .command(bills2.commands.Sell)
      .verifies();
    const fourth = defineContract({ ...bills3, version: 4, previous: bills3, retired: undefined });
    expect(fourth.retired).toEqual([1]);
  });

  it('is rejected by a rule that would read a state as an older version', () => {
    const careless = defineContract({ ...bills2, commands: bills1.commands });
    const tx = ledgerOf(careless).transaction().output(Bill2, recent).command(careless.commands.Issue);
    tx.failsWith('has version 2, and is read as version 1');
  });
});

describe('an output', () => {
  const dataOf = (type, data, contract) =>
    ledgerOf(defineContract({ ...bills3, retired: [] }))
      .transaction()
      .output(type, data)
      .command(contract.commands.Issue);
  const { pounds: _, ...rest } = old;

  it('takes the shape of the version that is commanded', () => {
    const written = (...args) => dataOf(...args).verifies().outputs[0].data;
    expect(written(Bill1, { ...old, pounds: 2 }, bills3)).toEqual({ ...rest, order: null, pence: 200 });
    expect(written(Bill3, { ...rest, order: null, pence: 200 }, bills1)).toEqual({ ...old, pounds: 2 });
    expect(written(Bill1, { ...rest, order: null, pence: 200 }, bills1)).toEqual({ ...old, pounds: 2 });
  });

  it.each([
    ['data.order would be lost', { order: 'A-1', pence: 200 }],
    ['data.pence would be lost', { order: null, pence: 250 }],
  ])('is refused if %s', (reason, fields) => {
    expect(dataOf(Bill3, { ...rest, ...fields }, bills1).failsWith(reason).code).toBe('VERSION_TOO_OLD');
  });
});

describe('what a node does not know is for its operator to mend', () => {
  it('a version', () => {
    expect(verdict([bills1], issued(bills2, recent).verifies().components)).toBe(
      'CONTRACT_UNKNOWN: This node has version 1 of the contract bills, and needs version 2. Install the app that has it.',
    );
  });

  const line = { text: z.string() };
  const verdictOn = (schema, data, where) => {
    const Thing = defineState({ name: 'Thing', schema: where === 'state' ? schema : z.null(), participants: () => [] });
    const Make = defineCommand({ schema: where === 'command' ? schema : z.null(), verify: () => undefined });
    const json = {
      ...issued(bills1, old).verifies().components,
      outputs: [{ type: 'Thing', data: where === 'state' ? data : null }],
      commands: [{ contract: 'things', name: 'Make', data: where === 'command' ? data : null }],
    };
    return verdict([defineContract({ name: 'things', states: [Thing], commands: { Make } })], json);
  };

  describe.each(['state', 'command'])('a field of a %s', (where) => {
    it.each([
      ['stripped', z.object(line), { text: '', tax: 1 }, '.tax'],
      ['refused', z.strictObject(line), { text: '', tax: 1 }, '.tax'],
      [
        'within a list',
        z.object({ lines: z.array(z.strictObject(line)) }),
        { lines: [{ text: '' }, { text: '', tax: 1 }] },
        '.lines[1].tax',
      ],
      [
        'within a union',
        z.union([z.string(), z.strictObject({ n: z.int() }), z.strictObject(line)]),
        { text: '', tax: 1 },
        '.tax',
      ],
    ])('that is %s', (_, schema, data, field) => {
      const said = verdictOn(schema, data, where);
      expect([said.split(':')[0], said.includes(`${field}"`)]).toEqual(['CONTRACT_UNKNOWN', true]);
    });

    it.each([
      ['beside a wrong one', z.strictObject(line), { text: 1, tax: 1 }],
      ['beside one that the schema would add', z.object({ text: z.string().default('') }), { tax: 1 }],
      ['beside one that the schema would change', z.object({ text: z.string().trim() }), { text: ' ', tax: 1 }],
    ])('but not %s', (_, schema, data) => {
      expect(verdictOn(schema, data, where)).toMatch(/^(STATE|TRANSACTION)_INVALID/);
    });
  });

  it.each([
    ['throws', () => JSON.parse('{'), 'JSON'],
    ['gives what the schema refuses', (coin) => ({ ...coin, note: 1 }), 'Coin.note'],
    ['is asynchronous', async (coin) => coin, 'promise'],
    ['changes the owner', (coin) => ({ ...coin, owner: bolt }), 'changes the owner'],
    ['changes the amount', (coin) => ({ ...coin, amount: amount(2, 'GBP') }), 'changes the amount'],
  ])('an upgrade that %s', (_, upgrade, reason) => {
    const schema = z.object({ owner: partySchema, amount: amountSchema, note: z.string().optional() });
    const Coin = defineState({
      name: 'Coin',
      schema,
      participants: () => [acme],
      owner: (coin) => coin.owner,
      amount: (coin) => coin.amount,
    });
    const first = defineContract({ name: 'coins', states: [Coin], commands: { Mint: () => undefined } });
    const states = [defineState({ ...Coin, version: 2, previous: Coin, upgrade })];
    const mint = ledgerOf(defineContract({ ...first, version: 2, previous: first, states })).transaction();
    const error = mint
      .output(Coin, { owner: acme, amount: amount(1, 'GBP') })
      .command(first.commands.Mint)
      .failsWith(reason);
    expect(error.code).toBe('STATE_UPGRADE_FAILED');
  });
});

it.each([
  ['needs the version before it as previous', () => defineState({ ...Bill1, version: 2 })],
  ['needs version: 3', () => defineState({ ...Bill2, previous: Bill2 })],
  ['needs a previous version of the same name', () => defineState({ ...Bill2, name: 'bills.Other' })],
  ['needs an upgrade function', () => defineState({ ...Bill2, upgrade: undefined })],
  ['has no previous version to convert', () => defineState({ ...Bill1, upgrade: (bill) => bill })],
  [
    'needs a function as owner',
    () => defineState({ ...Bill2, previous: defineState({ ...Bill1, owner: ({ seller }) => seller }) }),
  ],
  ['needs version: 2', () => defineContract({ ...bills1, previous: bills1 })],
  ['must list the state bills.Bill', () => defineContract({ ...bills3, states: [Bill1] })],
  ['must list the state bills.Bill', () => defineContract({ ...bills2, states: [defineState({ ...Bill1 })] })],
  ['its earlier versions as retired', () => defineContract({ ...bills2, retired: [2] })],
  ['make one the previous version of the other', () => new ContractSet([bills2, defineContract({ ...bills1 })])],
])('a definition is refused with "%s"', (words, define) => {
  expect(define).toThrow(words);
});

it('earlier versions may be listed beside the newest', () => {
  expect(new ContractSet([bills1, bills3, bills2]).versions).toEqual({ bills: 3 });
});
