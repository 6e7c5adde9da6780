import { expect, it } from 'vitest';
import { defineContract, requireThat } from '../../../src/ledger/states/contract.js';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import { defineState } from '../../../src/ledger/states/state.js';
import { Note, notes, refusal } from '../fixtures.js';

const definition = { name: 'other', states: [], commands: { Go: () => undefined } };

it.each<[string, () => unknown]>([
  ['name of a state', () => defineState({ ...Note, name: 'has space' })],
  ['needs a schema', () => defineState({ ...Note, schema: {} as never })],
  ['name of a contract', () => defineContract({ ...definition, name: '' })],
  ['name of a command', () => defineContract({ ...definition, commands: { '1st': () => undefined } })],
  ['at least one command', () => defineContract({ ...definition, commands: {} })],
  ['needs a function', () => defineContract({ ...definition, commands: { Go: undefined as never } })],
  ['Two contracts', () => new ContractSet([notes, defineContract({ ...definition, name: 'notes' })])],
  ['both list a state', () => new ContractSet([notes, defineContract({ ...definition, states: [Note] })])],
])('refuses a definition: %s', (fault, define) => {
  expect(refusal(define)).toMatch(new RegExp(`^DEFINITION_INVALID.*${fault}`));
});

it('installs a contract that two apps share once', () => {
  expect(new ContractSet([notes, notes]).stateTypes).toEqual([Note]);
});

it.each([false, Promise.resolve(true), () => true, 1])('requireThat takes only true, not %s', (condition) => {
  expect(refusal(() => requireThat('it holds', condition as boolean))).toBe(
    'REQUIREMENT_FAILED: Failed requirement: it holds',
  );
});
