import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { amountSchema } from '../../../src/ledger/states/amount.js';
import { defineContract } from '../../../src/ledger/states/contract.js';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import type { Json } from '../../../src/base/json.js';
import { anyPartySchema } from '../../../src/ledger/keys/party.js';
import { defineState, stateRef, txIdOf, type StateRef } from '../../../src/ledger/states/state.js';
import type { Vault } from '../../../src/machines/vault.js';
import type { FlowRow } from '../../../src/node/ports/flow-store.js';
import type { KeyRow, TransactionRow } from '../../../src/node/ports/ledger-store.js';
import type { Batch, Storage } from '../../../src/node/ports/storage.js';
import type { StateRow } from '../../../src/node/ports/vault-store.js';
import { StoredVault } from '../../../src/node/vault/vault.js';
import { acme, hash, notary } from '../../ledger/fixtures.js';

/** Makes an empty database. Each call of what it returns gives a storage, not yet open, over that database. */
export type StorageFactory = () => () => Storage;

export const owner = { name: acme.party.name, key: acme.party.key, networkId: 'test-net' };

export const ACCOUNTS = [`${owner.key}:${'a'.repeat(32)}`, `${owner.key}:${'b'.repeat(32)}`] as const;

const anything = { schema: z.unknown(), participants: () => [], owner: () => acme.party };
const ids = { linearId: () => 'id', externalId: () => 'id' };

export const Plain = defineState({ name: 'test.Plain', ...anything, ...ids });
export const Indexed = defineState({ name: 'test.Indexed', ...anything, ...ids, indexes: ['a', ['b', 'n.x']] });
export const Coin = defineState({
  name: 'test.Coin',
  schema: z.object({ owner: anyPartySchema, amount: amountSchema, issuer: z.string() }),
  participants: (coin) => [coin.owner],
  owner: (coin) => coin.owner,
  amount: (coin) => coin.amount,
});

export const contracts = new ContractSet([
  defineContract({ name: 'test', states: [Plain, Indexed, Coin], commands: { Any: () => undefined } }),
]);

export function batch(parts: Partial<Batch> = {}): Batch {
  return { flows: [], blobs: [], transactions: [], keys: [], outbox: [], acknowledged: [], facts: [], ...parts };
}

export function flow(id: string, rest: Partial<FlowRow> = {}): FlowRow {
  const times = { startedAtMs: 1000, updatedAtMs: 1000, revision: 1 };
  return {
    id,
    name: 'pay',
    version: 1,
    origin: 'caller',
    status: 'running',
    peers: [],
    trail: '[]',
    ...times,
    ...rest,
  };
}

export function ended(id: string, rest: Partial<FlowRow> = {}): FlowRow {
  return flow(id, { status: 'completed', retainFromMs: 2000, revision: 2, ...rest });
}

export function keyRow(key: string, holder: string, account?: string): KeyRow {
  const signatures = { keySignature: 'aa'.repeat(64), ownerSignature: 'bb'.repeat(64) };
  return { certificate: { key, owner: holder, ...(account && { account }), ...signatures } };
}

export type Output = Partial<Omit<StateRow, 'state'> & Omit<StateRow['state'], 'ref' | 'data'>> & { data?: Json };

export function coin(minorUnits: number, rest: Output & { issuer?: string; currency?: string } = {}): Output {
  const { issuer = 'bank', currency = 'GBP', ...output } = rest;
  const amount = { minorUnits, currency };
  const data = { owner: acme.party, amount, issuer };
  return { type: Coin.name, data, owners: [acme.party.key], coin: amount, ...output };
}

/** The ref of an output of the transaction that has this label. */
export const refOf = (label: string, index = 0): StateRef => stateRef(hash(label), index);

export function transaction(
  label: string,
  outputs: readonly Output[],
  inputs: StateRef[] = [],
  atMs = 1000,
): TransactionRow {
  const rows = outputs.map((output, index): StateRow => {
    const { type = Plain.name, data = {}, notary: party = notary.party, encumbrance, ...rest } = output;
    const state = {
      ref: refOf(label, index),
      type,
      data,
      notary: party,
      ...(encumbrance !== undefined && { encumbrance }),
    };
    return { state, visibility: 'ours', participants: [], owners: [], ...rest };
  });
  const parents = [...new Set(inputs.map(txIdOf))];
  return { id: hash(label), text: `text of ${label}`, parents, inputs, outputs: rows, recordedAtMs: atMs };
}

export interface Opened {
  readonly storage: Storage;
  readonly vault: Vault;
  readonly listeners: Set<() => void>;
  commit(parts: Partial<Batch>): Promise<void>;
  record(...transactions: TransactionRow[]): Promise<void>;
  /** Closes the storage, and opens its database again. */
  reopen(): Promise<Opened>;
}

export async function open(connect: () => Storage): Promise<Opened> {
  const storage = connect();
  await storage.open(owner, contracts.stateTypes);
  onTestFinished(() => storage.close());
  const listeners = new Set<() => void>();
  const onRecorded = (listener: () => void): (() => void) => {
    listeners.add(listener);
    return () => listeners.delete(listener);
  };
  const commit = async (parts: Partial<Batch>): Promise<void> => {
    await storage.commit(batch(parts));
    for (const listener of listeners) listener();
  };
  return {
    storage,
    listeners,
    commit,
    vault: new StoredVault({ storage, contracts, settled: () => undefined, onRecorded }),
    record: (...transactions) => commit({ transactions }),
    reopen: () => storage.close().then(() => open(connect)),
  };
}

export const refsOf = (states: readonly { ref: StateRef }[]): StateRef[] => states.map(({ ref }) => ref);
