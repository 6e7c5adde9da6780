import { defineApp, defineCommand, defineContract, defineFlow, defineResponder, defineState } from 'partiture-ts';
import { partySchema, requireThat, typeCheckingResponder } from 'partiture-ts';
import { createTestNetwork } from 'partiture-ts/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';

const PARTIES = ['Acme', 'Bolt', 'Cove'];
const schema = z.object({ lender: partySchema, borrower: partySchema, guarantor: partySchema, size: z.int() });
const Loan1 = defineState({ name: 'loans.Loan', schema, participants: (loan) => [loan.lender, loan.borrower] });

function contractOf(Loan, terms, succession = {}) {
  const Lend = defineCommand({ schema: terms, verify: () => undefined });
  const End = (tx, command) => {
    for (const party of tx.inputsOf(Loan).flatMap(Loan.participants))
      requireThat('all sign', command.isSignedBy(party));
  };
  return defineContract({ name: 'loans', ...succession, states: [Loan], commands: { Lend, End } });
}

function appsOf(contract) {
  const [Loan] = contract.states;
  const act = defineFlow({
    name: 'loans.act',
    input: z.any(),
    async inputConverter({ input: { ends, terms = {}, size = 1 }, services }) {
      const [lender, borrower, guarantor] = PARTIES.map((name) => services.party(name));
      const builder = services.transaction();
      if (ends) builder.addInput(await services.vault.one(Loan)).addCommand(contract.commands.End);
      else
        builder
          .addOutput(Loan, { lender, borrower, guarantor, size })
          .addCommand(contract.commands.Lend, { data: terms });
      return builder.setVersion(contract, await services.commonVersion(contract, [borrower, guarantor]));
    },
    outputConverter: () => null,
  });
  const responders = [defineResponder({ flow: act, strategy: typeCheckingResponder(Loan) })];
  return [defineApp({ contracts: [contract], flows: [act], responders })];
}

const loans1 = contractOf(Loan1, z.object({}));

/** A network with one loan of the first version, in which some parties then get a second with these changes. */
async function afterUpgrade(names, changes = {}) {
  const network = await createTestNetwork({ parties: PARTIES, apps: appsOf(loans1) });
  onTestFinished(() => network.stop());
  const act = async (input) => network.until((await network.node('Acme').start('loans.act', input)).result);
  await act({});
  const Loan2 = defineState({ ...Loan1, version: 2, previous: Loan1, upgrade: (loan) => loan, ...changes });
  const loans2 = contractOf(Loan2, z.object({ rate: z.int().optional() }), { version: 2, previous: loans1 });
  for (const name of names) await network.restart(name, { apps: appsOf(loans2) });
  await network.settle();
  return { act, counts: () => Promise.all(PARTIES.map((name) => network.node(name).vault.count('loans.Loan'))) };
}

describe('a version that names other participants', () => {
  it('does not give an old state to a party that will not hear of its end', async () => {
    const participants = (loan) => [loan.lender, loan.borrower, loan.guarantor];
    const { act, counts } = await afterUpgrade(PARTIES, { participants });
    await act({ ends: true });
    expect(await counts()).toEqual([0, 0, 0]);
  });

  it('has those of the earlier version sign while that is used', async () => {
    const { act, counts } = await afterUpgrade(['Acme'], { participants: (loan) => [loan.lender] });
    await act({ ends: true });
    expect(await counts()).toEqual([0, 0, 0]);
  });
});

describe('data that the version in use does not take', () => {
  it("is too new, if the command's later version takes it", async () => {
    const { act } = await afterUpgrade(['Acme']);
    await expect(act({ terms: { rate: 5 } })).rejects.toMatchObject({ code: 'VERSION_TOO_OLD' });
  });

  it('is too new, if the earlier schema refuses its downgrade', async () => {
    const { act } = await afterUpgrade(['Acme'], {
      schema: schema.extend({ size: z.number() }),
      downgrade: (loan) => loan,
    });
    await expect(act({ size: 1.5 })).rejects.toMatchObject({ code: 'VERSION_TOO_OLD' });
  });

  it.each([[[]], [['Acme']]])('is a mistake, if no version has the field, with %j upgraded', async (names) => {
    const { act } = await afterUpgrade(names);
    await expect(act({ terms: { rtae: 5 } })).rejects.toMatchObject({ code: 'TRANSACTION_INVALID' });
  });
});
