import { createHash } from 'node:crypto';
import { z } from 'zod';
import { TransactionBuilder, type BuilderEnvironment } from '../../src/ledger/transactions/builder.js';
import type { TransactionJson } from '../../src/ledger/transactions/components.js';
import { defineCommand, defineContract, requireThat } from '../../src/ledger/states/contract.js';
import { ContractSet } from '../../src/ledger/states/contract-set.js';
import { PartitureError } from '../../src/base/errors.js';
import { defaultLimits } from '../../src/base/limits.js';
import { createNetworkMap } from '../../src/ledger/network/network-map.js';
import { anyPartySchema, createIdentity, type AnyParty } from '../../src/ledger/keys/party.js';
import { defineState, type StateAndRef } from '../../src/ledger/states/state.js';

export const seeded = { seed: 20300131, numRuns: 200 };

export const hash = (text: string): string => createHash('sha256').update(text).digest('hex');
export const seedOf = (label: string): Uint8Array => createHash('sha256').update(label).digest();
export const ref = (index: number): string => `${'ab'.repeat(32)}:${index}`;

export const acme = createIdentity('O=Acme, L=London, C=GB', seedOf('acme'));
export const bolt = createIdentity('O=Bolt, L=Paris, C=FR', seedOf('bolt'));
export const cork = createIdentity('O=Cork, L=Cork, C=IE', seedOf('cork'));
export const notary = createIdentity('O=Notary, L=Zurich, C=CH', seedOf('notary'));
export const otherNotary = createIdentity('O=Other Notary, L=Oslo, C=NO', seedOf('other notary'));

export const network = createNetworkMap({
  id: 'test-net',
  members: [
    ...[acme, bolt, cork].map(({ party }) => ({ party })),
    { party: notary.party, notary: 'non-validating' },
    { party: otherNotary.party, notary: 'validating' },
  ],
});

export const Note = defineState({
  name: 'notes.Note',
  schema: z.object({ owner: anyPartySchema, text: z.string() }),
  participants: (note) => [note.owner],
});

export const notes = defineContract({
  name: 'notes',
  states: [Note],
  commands: {
    Write: (tx, command) => {
      for (const note of tx.outputsOf(Note)) requireThat('the owner signs', command.isSignedBy(note.owner));
    },
    Rate: defineCommand({
      schema: z.object({ stars: z.int() }),
      verify: (_, command) => requireThat('at most five stars', command.data.stars <= 5),
    }),
  },
});

export function newBuilder(overrides: Partial<BuilderEnvironment> = {}): TransactionBuilder {
  let draws = 0;
  const random = (): Uint8Array => seedOf(`salt ${draws++}`);
  const contracts = new ContractSet([notes]);
  return new TransactionBuilder({ contracts, network, limits: defaultLimits, random, ...overrides });
}

export function noteOf(owner: AnyParty, index = 0, rest: Partial<StateAndRef> = {}): StateAndRef {
  return { ref: ref(index), type: Note.name, data: { owner, text: 'old' }, notary: notary.party, ...rest };
}

export const output = { type: Note.name, data: { owner: acme.party, text: 'hello' } };

/** A valid transaction in which Acme writes one note, with some components replaced. */
export function components(overrides: Partial<Record<keyof TransactionJson, unknown>> = {}): TransactionJson {
  return {
    format: 1,
    salt: '01'.repeat(32),
    notary: notary.party,
    inputs: [],
    references: [],
    outputs: [output],
    commands: [{ contract: 'notes', name: 'Write' }],
    signers: [[acme.party.key]],
    attachments: [],
    ...overrides,
  } as TransactionJson;
}

export function nested(levels: number): unknown {
  return levels === 0 ? 0 : [nested(levels - 1)];
}

export function errorOf(action: () => unknown): PartitureError {
  try {
    action();
  } catch (thrown) {
    if (thrown instanceof PartitureError) return thrown;
    throw thrown;
  }
  throw new Error('Expected a refusal, but the action succeeded.');
}

/** What an action is refused with, as `CODE: message`. */
export function refusal(action: () => unknown): string {
  const { code, message } = errorOf(action);
  return `${code}: ${message}`;
}
