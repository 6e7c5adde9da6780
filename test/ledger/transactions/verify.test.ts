import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineContract, type Contract } from '../../../src/ledger/states/contract.js';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import type { Schema } from '../../../src/base/schema.js';
import { factsOf } from '../../../src/ledger/states/state-facts.js';
import { defineState, type StateAndRef, type StateType } from '../../../src/ledger/states/state.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { participantsOf, resolveTransaction, verifyTransaction } from '../../../src/ledger/transactions/verify.js';
import {
  acme,
  bolt,
  components,
  errorOf,
  hash,
  network,
  notary,
  noteOf,
  notes,
  otherNotary,
  output,
  ref,
} from '../fixtures.js';

type Change = Parameters<typeof components>[0];

function verify(change: Change, known: StateAndRef[] = [], extra: Contract[] = []): void {
  const find = (wanted: string) => known.find((state) => state.ref === wanted);
  const tx = resolveTransaction(Transaction.parse(components(change)), find);
  verifyTransaction(tx, { network, contracts: new ContractSet([notes, ...extra]) });
}

/** `valid`, or the code and message of the refusal. */
function verdict(...args: Parameters<typeof verify>): string {
  try {
    verify(...args);
    return 'valid';
  } catch (thrown) {
    return `${(thrown as { code?: string }).code}: ${(thrown as Error).message}`;
  }
}

const commanding = (...commands: object[]) => ({ commands, signers: commands.map(() => [acme.party.key]) });
const write = { contract: 'notes', name: 'Write' };
const rate = (data?: unknown) => ({ contract: 'notes', name: 'Rate', data });
const go = { contract: 'things', name: 'Go' };

function things(type: Partial<StateType> = {}, rule: () => unknown = () => undefined): Contract[] {
  const Thing = defineState({ name: 'things.Thing', schema: z.unknown(), participants: () => [], ...type });
  return [defineContract({ name: 'things', states: [Thing], commands: { Go: rule } })];
}

const thingOf = (data: unknown) => ({ outputs: [{ type: 'things.Thing', data }], ...commanding(go) });

describe('contracts', () => {
  it('accept, or reject with the command and the requirement', () => {
    expect(verdict({})).toBe('valid');
    expect(errorOf(() => verify({ signers: [[bolt.party.key]] }))).toMatchObject({
      code: 'CONTRACT_REJECTED',
      message: 'The command notes.Write rejects the transaction. Failed requirement: the owner signs',
      details: { contract: 'notes', command: 'Write' },
    });
  });

  it('verify every command, each against its own signers', () => {
    expect(verdict(commanding(write, rate({ stars: 5 })))).toBe('valid');
    expect(verdict(commanding(write, rate({ stars: 5 }), rate({ stars: 6 })))).toContain('at most five stars');
    expect(verdict({ commands: [write, write], signers: [[acme.party.key], [bolt.party.key]] })).toContain(
      'the owner signs',
    );
  });

  it('need a command for their inputs and outputs, but not for their references', () => {
    const thing = noteOf(acme.party, 0, { type: 'things.Thing' });
    expect(verdict({ inputs: [ref(0)] }, [thing], things())).toContain('needs a command of the contract things');
    expect(verdict(commanding(go), [], things())).toContain('needs a command of the contract notes');
    expect(verdict({ references: [ref(0)] }, [thing])).toBe('valid');
  });

  it.each<[string, () => unknown]>([
    ['It returned false', () => false],
    ['must be synchronous', () => Promise.reject(new Error('too late'))],
    ['Unexpected end', () => JSON.parse('')],
  ])('reject with "%s"', (fault, rule) => {
    expect(verdict(thingOf(1), [], things({}, rule))).toMatch(new RegExp(`^CONTRACT_REJECTED.*${fault}`));
  });

  it.each([
    ['state type', thingOf(1)],
    ['contract', commanding(write, go)],
    ['command', commanding({ contract: 'notes', name: 'constructor' })],
  ])('must be installed for each %s', (_, change) => {
    expect(verdict(change)).toMatch(/^CONTRACT_UNKNOWN/);
  });
});

describe('data', () => {
  it.each<[string, Schema, unknown, string]>([
    ['add to', z.object({ a: z.number().default(1) }), {}, '.a'],
    ['trim', z.array(z.string().trim()), ['a', 'b '], '[1]'],
    ['coerce', z.object({ a: z.coerce.number() }), { a: '1' }, '.a'],
    ['turn into a Date', z.coerce.date(), '2030-01-31', ''],
  ])('is invalid if its schema would %s it', (_, schema, data, path) => {
    expect(verdict(thingOf(data), [], things({ schema }))).toContain(`STATE_INVALID: things.Thing${path} would be`);
  });

  it.each<[string, StateType['participants']]>([
    ['throw', () => JSON.parse('')],
    ['are missing', () => [undefined as never]],
    ['have no valid key', () => [{ key: 'nobody' }]],
    ['come later', () => Promise.resolve([]) as never],
  ])('is invalid if its participants %s', (_, participants) => {
    expect(verdict(thingOf(1), [], things({ participants }))).toMatch(
      /^STATE_INVALID: The participants of a things.Thing/,
    );
  });

  it('of a command must fit its schema exactly', () => {
    expect(verdict(commanding(rate()))).toMatch(/^TRANSACTION_INVALID: notes.Rate/);
    expect(verdict(commanding(rate({ stars: 1, extra: 1 })))).toMatch(/^CONTRACT_UNKNOWN: .*notes.Rate.extra/);
    expect(verdict(commanding({ ...write, data: null }))).toContain('takes no data');
  });

  it('of every command is checked before any rule runs', () => {
    expect(verdict(commanding(rate({ stars: 6 }), rate({ stars: 'many' })))).toMatch(/^TRANSACTION_INVALID/);
  });
});

describe('the notary', () => {
  it.each([acme.party, { ...notary.party, key: acme.party.key }])(
    'must be one of the network’s, unlike $name',
    (party) => {
      expect(verdict({ notary: party })).toContain('is not a notary of the network');
    },
  );

  it.each([{ inputs: [ref(0)] }, { references: [ref(0)] }, { outputs: [{ ...output, notary: otherNotary.party }] }])(
    'must be that of every state',
    (change) => {
      const known = [noteOf(acme.party, 0, { notary: otherNotary.party })];
      expect(verdict(change, known)).toMatch(/^TRANSACTION_INVALID.*is with "O=Other Notary/);
      expect(verdict({ ...change, notary: otherNotary.party }, known)).toBe('valid');
    },
  );
});

describe('an encumbered state', () => {
  const lookalike = noteOf(acme.party, 0, { ref: `${hash('another transaction')}:1` });
  const known = [...[1, 2, 0].map((encumbrance, index) => noteOf(acme.party, index, { encumbrance })), lookalike];

  it('is consumed with its whole ring, and can be read alone', () => {
    expect(verdict({ inputs: [ref(2), ref(0), ref(1)] }, known)).toBe('valid');
    expect(verdict({ references: [ref(0)] }, known)).toBe('valid');
  });

  it.each([
    ['alone', { inputs: [ref(0)] }],
    ['with part of its ring', { inputs: [ref(1), ref(2)] }],
    ['with its partner only read', { inputs: [ref(0), ref(2)], references: [ref(1)] }],
    ['with the same index of another transaction', { inputs: [ref(0), lookalike.ref] }],
  ])('cannot be consumed %s', (_, change) => {
    expect(verdict(change, known)).toContain('can only be consumed with');
  });
});

it('refuses a state that no known transaction made', () => {
  expect(verdict({ inputs: [ref(0)] })).toMatch(/^STATE_UNKNOWN/);
});

it("works out an output's facts once, however many parts of the node ask", () => {
  let calls = 0;
  const Thing = defineState({
    name: 'things.Thing',
    schema: z.unknown(),
    participants: () => (calls++, [acme.party]),
  });
  const contracts = new ContractSet(things(Thing));
  const tx = Transaction.parse(components({ outputs: [{ type: Thing.name, data: 1 }], ...commanding(go) }));
  verifyTransaction(
    resolveTransaction(tx, () => undefined),
    { network, contracts },
  );
  expect(participantsOf(tx.outputs, contracts)).toEqual([acme.party]);
  expect(factsOf(contracts.state(Thing.name).type, tx.outputs[0]).participants).toEqual([acme.party.key]);
  expect(calls).toBe(1);
  expect(factsOf({ ...Thing, participants: () => [bolt.party] }, tx.outputs[0]).participants).toEqual([bolt.party.key]);
});
