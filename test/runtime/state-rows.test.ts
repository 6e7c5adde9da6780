import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { amount } from '../../src/ledger/states/amount.js';
import { compositeKey } from '../../src/ledger/keys/composite-key.js';
import { defineContract } from '../../src/ledger/states/contract.js';
import { ContractSet } from '../../src/ledger/states/contract-set.js';
import { defineState, type StateType } from '../../src/ledger/states/state.js';
import { Transaction } from '../../src/ledger/transactions/transaction.js';
import { resolveTransaction, verifyTransaction } from '../../src/ledger/transactions/verify.js';
import { ownershipKeys, stateRows } from '../../src/runtime/access/state-rows.js';
import { acme, bolt, components, cork, network, refusal } from '../ledger/fixtures.js';

const base = { name: 'notes.Note', schema: z.unknown(), participants: () => [acme.party, bolt.party] };
const joint = { key: compositeKey([bolt.party.key, cork.party.key]) };
const tx = Transaction.parse(components());

function installed(declarations: Partial<StateType>): ContractSet {
  const states = [defineState({ ...base, ...declarations })];
  return new ContractSet([defineContract({ name: 'notes', states, commands: { Write: () => undefined } })]);
}

describe('the rows of a transaction', () => {
  it.each<[string, Partial<StateType>, string[]]>([
    ['any participant', {}, ['ours', 'ours', 'hidden']],
    ['only the owner', { owner: () => bolt.party }, ['hidden', 'ours', 'hidden']],
    ['any member of a composite owner', { owner: () => joint }, ['hidden', 'ours', 'ours']],
  ])('are ours for %s', (_, declarations, expected) => {
    const contracts = installed(declarations);
    const keys = [acme, bolt, cork].map(({ party }) => party.key);
    expect(keys.map((key) => stateRows(tx, contracts, 'ours', new Set([key]))[0]?.visibility)).toEqual(expected);
    expect(ownershipKeys(tx, contracts).sort()).toEqual(keys.filter((_, index) => expected[index] === 'ours').sort());
    expect(stateRows(tx, contracts, 'all', new Set())[0]?.visibility).toBe('observed');
  });

  it('offer no coin that is worthless, jointly owned or encumbered', () => {
    const fungible = { owner: () => acme.party, amount: () => amount(5, 'GBP') };
    const coinOf = (declarations: Partial<StateType>, of = tx): unknown =>
      stateRows(of, installed({ ...fungible, ...declarations }), 'ours', new Set())[0]?.coin;
    const ring = Transaction.parse(
      components({ outputs: [1, 0].map((encumbrance) => ({ type: base.name, data: 0, encumbrance })) }),
    );
    expect(coinOf({})).toEqual(amount(5, 'GBP'));
    expect([coinOf({ amount: () => amount(0, 'GBP') }), coinOf({ owner: () => joint }), coinOf({}, ring)]).toEqual(
      Array(3).fill(undefined),
    );
  });
});

describe("a state type's declarations", () => {
  const at = '2030-01-01T00:00:00.000Z';

  it.each<[string, object]>([
    ['owner', { owner: () => undefined }],
    ['amount', { owner: () => acme.party, amount: () => ({ minorUnits: -1, currency: 'GBP' }) }],
    ['linearId', { linearId: () => 'x'.repeat(257) }],
    ['linearId', { linearId: () => JSON.parse('{') }],
    ['externalId', { externalId: () => '😀'.slice(1) }],
    ['schedule', { schedule: () => ({ at: 'tomorrow', flow: 'ring' }) }],
    ['schedule', { schedule: () => ({ at, flow: 'ring', input: 1n }) }],
  ])('make a transaction invalid if its %s could not be recorded: %#', (name, declarations) => {
    const rules = { contracts: installed(declarations), network };
    expect(
      refusal(() =>
        verifyTransaction(
          resolveTransaction(tx, () => undefined),
          rules,
        ),
      ),
    ).toContain(`STATE_INVALID: The ${name} of a notes.Note cannot be worked out.`);
  });

  it.each<[object, string]>([
    [{ amount: () => amount(1, 'GBP') }, 'needs an owner'],
    [{ linearId: 'id' }, 'function of its data as linearId'],
    [{ indexes: 'text' }, 'needs a list as indexes'],
    [{ indexes: [[]] }, 'needs a list as indexes'],
    [{ indexes: ["a'b"] }, 'needs a list as indexes'],
  ])('are refused if they are malformed: %#', (declarations, fault) => {
    expect(refusal(() => installed(declarations))).toMatch(new RegExp(`^DEFINITION_INVALID: .*${fault}`));
  });
});
