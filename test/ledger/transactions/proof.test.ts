import { describe, expect, it } from 'vitest';
import { createNetworkMap } from '../../../src/ledger/network/network-map.js';
import { proveChain, proveParts, verifyProof } from '../../../src/ledger/transactions/proof.js';
import { SignedTransaction } from '../../../src/ledger/transactions/signed-transaction.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { acme, bolt, components, network, notary, notes, refusal } from '../fixtures.js';

function signed(overrides: Parameters<typeof components>[0], { by = acme, notarised = true } = {}) {
  const tx = SignedTransaction.sign(Transaction.parse(components(overrides)), network.id, [by.keys]);
  return notarised && tx.tx.needsNotary
    ? tx.withNotarySignature(notary.keys.sign(tx.statement('notarisation')).signature)
    : tx;
}

const first = signed({});
const spends = { inputs: [`${first.id}:0`] };
const second = signed(spends);
const sent = (proof: object) => JSON.parse(JSON.stringify(proof));
const chainOf = (...all: SignedTransaction[]) =>
  sent({ format: 1, kind: 'chain', networkId: network.id, id: all.at(-1).id, transactions: all });
const refused = (proof: unknown, rules = {}) => refusal(() => verifyProof(proof, { network, ...rules }));

describe('a proof with a back-chain', () => {
  it('holds each ancestor once, oldest first', async () => {
    const third = signed({ inputs: [`${second.id}:0`], references: [`${first.id}:0`] });
    const proof = await proveChain(third, async (id) => [first, second].find((tx) => tx.id === id));
    expect(sent(proof)).toEqual(chainOf(first, second, third));
  });

  it('holds good after its notary and its signer have left, and not on a network that never had the notary', () => {
    const formerMembers = [
      { party: notary.party, wasNotary: true },
      { party: acme.party, wasNotary: false },
    ];
    const later = createNetworkMap({ id: network.id, members: [], formerMembers });
    for (const contracts of [undefined, [notes]]) {
      expect(verifyProof(chainOf(first, second), { network: later, contracts })).toMatchObject({
        signers: [{ name: acme.party.name, former: true }],
        notarisedBy: notary.party,
        contractsChecked: contracts !== undefined,
      });
    }
    expect(refused(chainOf(first, second), { network: createNetworkMap({ id: network.id, members: [] }) })).toMatch(
      /not a notary/,
    );
  });

  it('is refused with a gap, a missing signature, a double spend, another id or a later format', () => {
    expect(refused(chainOf(second))).toMatch(/^STATE_UNKNOWN/);
    expect(refused(chainOf(first, signed(spends, { notarised: false })))).toMatch(/^SIGNATURES_MISSING/);
    expect(refused(chainOf(signed({}, { by: bolt })))).toMatch(/^SIGNATURES_MISSING/);
    expect(refused(chainOf(first, second, signed({ ...spends, salt: '02'.repeat(32) })))).toMatch(
      /^PROOF_INVALID: .*twice/,
    );
    expect(refused({ ...chainOf(first), id: second.id })).toMatch(/^PROOF_INVALID/);
    expect(refused({ ...chainOf(first), format: 2 })).toMatch(/^FORMAT_UNSUPPORTED/);
  });

  it('passes what only a contract would refuse, and says that it ran none', () => {
    const forged = chainOf(signed({ signers: [[bolt.party.key]] }, { by: bolt }));
    expect(verifyProof(forged, { network }).notChecked[0]).toMatch(/^The contracts/);
    expect(refused(forged, { contracts: [notes] })).toMatch(/^CONTRACT_REJECTED/);
  });
});

describe('a proof of parts', () => {
  it('says what is hidden, and runs no contract', () => {
    const report = verifyProof(sent(proveParts(second, { outputs: true })), { network, contracts: [notes] });
    expect(report).toMatchObject({ id: second.id, contractsChecked: false, notarisedBy: notary.party });
    expect(Object.keys(report.shown)).toEqual(['outputs', 'notary']);
    expect(report.hidden).toEqual(expect.arrayContaining(['inputs', 'commands', 'signers']));
  });

  it("is refused with another transaction's signature, or without one that it shows to be needed", () => {
    const proof = sent(proveParts(second, { inputs: true }));
    expect(refused({ ...proof, signatures: first.signatures })).toMatch(/not valid/);
    expect(refused({ ...proof, notarySignature: first.signatures[0].signature })).toMatch(/not valid/);
    expect(refused({ ...proof, notarySignature: undefined })).toMatch(/lacks the notary/);
    expect(refused(sent(proveParts(signed({}, { by: bolt }), { commands: true })))).toMatch(/lacks the signatures/);
  });
});
