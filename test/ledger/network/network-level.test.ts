import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { TransactionBuilder } from '../../../src/ledger/transactions/builder.js';
import { defineContract } from '../../../src/ledger/states/contract.js';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import { KeyPair } from '../../../src/ledger/keys/keys.js';
import { defaultLimits } from '../../../src/base/limits.js';
import { createNetworkMap } from '../../../src/ledger/network/network-map.js';
import { createNodeFile } from '../../../src/ledger/network/node-file.js';
import { createIdentity, type Identity } from '../../../src/ledger/keys/party.js';
import { SignedNetworkMap } from '../../../src/ledger/network/signed-network-map.js';
import { defineState } from '../../../src/ledger/states/state.js';
import { acme, hash, notary, refusal, seedOf } from '../fixtures.js';

const operator = new KeyPair(seedOf('operator'));
const admission = (identity: Identity) => ({ node: createNodeFile(identity, { networkId: 'net' }) });
const named = (name: string) => createIdentity(name, seedOf(name));
const mmm = named('O=3M, L=St Paul, C=US');
const first = SignedNetworkMap.create(operator, 'net', [admission(acme)], 1);
const TOO_LOW = /^NETWORK_LEVEL_TOO_LOW.*O=3M.*network raise-level 2/;

describe("a network's level", () => {
  it('keeps a name out of the map until it is raised, and then stays', () => {
    const admit = [admission(mmm)];
    expect(refusal(() => first.revise(operator, { admit, asWritten: true }))).toMatch(TOO_LOW);
    const later = first.revise(operator, { level: 2 }).revise(operator, { admit });
    expect([later.network.level, later.network.party('3m')]).toEqual([2, mmm.party]);
    expect(() => later.requireSuccessorOf(first)).not.toThrow();
  });

  it('never goes down', () => {
    const raised = first.revise(operator, { level: 2 });
    const fork = first.revise(operator, {}).revise(operator, {});
    expect(refusal(() => raised.revise(operator, { level: 1 }))).toMatch(/^NETWORK_MAP_CONFLICT.*from 2 down to 1/);
    expect(refusal(() => fork.requireSuccessorOf(raised))).toMatch(/^NETWORK_MAP_CONFLICT.*from 2 down to 1/);
  });

  it("is the lowest that a program's own map can have, unless the program says", () => {
    const levelOf = (identity: Identity, level?: number) =>
      createNetworkMap({ id: 'net', members: [{ party: identity.party }], level }).level;
    expect([levelOf(acme), levelOf(mmm), levelOf(acme, 2)]).toEqual([1, 2, 2]);
    expect(refusal(() => levelOf(mmm, 1))).toMatch(TOO_LOW);
    const formerMembers = [{ party: mmm.party, wasNotary: false }];
    expect(refusal(() => createNetworkMap({ id: 'net', members: [], formerMembers, level: 1 }))).toMatch(TOO_LOW);
    for (const level of [0, 1.5, 99]) expect(refusal(() => levelOf(acme, level))).toMatch(/^NETWORK_MAP_INVALID/);
  });
});

describe('a transaction at level 1', () => {
  const Any = defineState({ name: 'any.Any', schema: z.unknown(), participants: () => [acme.party] });
  const any = defineContract({
    name: 'any',
    states: [Any],
    commands: { Do: { schema: z.unknown(), verify: () => undefined } },
  });
  const builder = (level: number) =>
    new TransactionBuilder({
      contracts: new ContractSet([any]),
      network: createNetworkMap({ id: 'net', members: [{ party: notary.party, notary: 'validating' }], level }),
      limits: defaultLimits,
      random: () => seedOf('salt'),
    });
  const build = (level: number, state: unknown, data: unknown = null) =>
    builder(level).addOutput(Any, state).addCommand(any.commands.Do, { data });

  it.each([
    ['deep in a state', { deals: [{ host: mmm.party }] }, null],
    ['in a command', {}, { to: mmm.party }],
    ['as the label of a confidential key', { owner: { key: hash('fresh'), name: mmm.party.name } }, null],
  ])('cannot name a party of level 2 %s', (_, state, data) => {
    expect(refusal(() => build(1, state, data).build())).toMatch(TOO_LOW);
    expect(build(2, state, data).build().outputs[0]?.data).toEqual(state);
  });

  it('may hold the name as mere text, or carry on a label that its input has', () => {
    const input = { ref: `${hash('earlier')}:0`, type: Any.name, data: mmm.party, notary: notary.party };
    expect(() => build(1, { memo: mmm.party.name }).build()).not.toThrow();
    expect(() => build(1, mmm.party).addInput(input).build()).not.toThrow();
  });
});

describe('admission', () => {
  it.each([
    ['O=Bolt, L=Paris ST=Seine, C=FR', 'NAME_INVALID'],
    ['O=Acrne, L=London, C=GB', 'NAME_CONFUSABLE'],
  ])('asks once about %s', (name, code) => {
    const admit = [admission(named(name))];
    expect(refusal(() => first.revise(operator, { admit }))).toMatch(new RegExp(`^${code}.*--as-written`));
    const admitted = first.revise(operator, { admit, asWritten: true });
    const again = admitted
      .revise(operator, { admit })
      .revise(operator, { remove: [name] })
      .revise(operator, { admit });
    expect(again.network.party(name).name).toBe(name);
  });
});
