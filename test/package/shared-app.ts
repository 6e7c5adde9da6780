// A package that shares its app is compiled with declarations, so the type of all that it exports needs a name.
import * as lib from 'partiture-ts';
import { createClient } from 'partiture-ts/client';
import { startNode } from 'partiture-ts/server';
import { createModelTest, createTestLedger, createTestNetwork } from 'partiture-ts/testing';
import { z } from 'zod';

const empty = z.object({});

export const Note = lib.defineState({
  name: 'Note',
  schema: z.object({ by: lib.anyPartySchema, worth: lib.amountSchema, key: lib.keySchema }),
  participants: ({ by }) => [by],
});
export const command = lib.defineCommand({ schema: empty, verify: () => undefined });
export const notes = lib.defineContract({
  name: 'notes',
  states: [Note],
  commands: { A: command, B: () => undefined },
});
export const upgrade = lib.defineUpgrade({ name: 'same', from: Note, to: Note, convert: (note) => note });
export const oracle = lib.defineOracle({ name: 'oracle', command: notes.commands.A, check: () => undefined });
export const Rates = lib.defineService({ name: 'rates', create: () => 1 });
export const services = [Rates.provide(2)];

export const effects = [lib.receive(empty), lib.sendAndReceive(empty), lib.receiveAll(empty)] as const;
export const decide = lib.waitForEvent('decide', empty);
export const call = lib.externalCall((input: number) => input);
export const protocols = [lib.transact(), lib.receiveStates(Note), lib.typeCheckingResponder(Note)] as const;
export const strategies = [lib.defineTxStrategy('own', lib.entrySteps.all), lib.sideBySideTxStrategy()] as const;
export const entryMachine = lib.defineEntryMachine('entry', lib.entrySteps.all);
export const entryStep = oracle.entryStep('Oracle');
export const converter = lib.singleState(Note);
export const check = lib.allChecks();
export const fragment = (steps: lib.Steps<{ session: lib.Session }>) =>
  steps.invoke('proposal', lib.receiveProposal, ({ session }) => ({ session }));
export const builder = ({ services }: { services: lib.Services }) => services.transaction();

export const write = lib.defineFlow({
  name: 'write',
  input: empty,
  inputConverter: builder,
  outputConverter: converter,
});
export const each = lib.defineSteps({
  name: 'each',
  input: empty,
  steps: (steps) => steps.invokeEach('all', call, () => ({ inputs: [1] })),
});
export const responders = [
  lib.defineResponder({ flow: write, strategy: lib.simpleResponder }),
  lib.defineResponder({ flow: write, steps: fragment }),
  lib.defineResponder({ flow: write, machine: lib.swapIdentities }),
  lib.defineResponder({ flow: write, machine: lib.receiveTransaction }),
] as const;
export const app = lib.defineApp({ contracts: [notes], flows: [write], responders });

export const client = createClient({ url: '', token: '' });
export const actor = lib.fromFlow(client, write);
export const started = () => startNode('');
export const parts = [
  lib.sqliteStorage({ file: '' }),
  lib.tlsTransport(),
  new lib.MemoryNetwork().transport(),
] as const;
export const kit = [createTestNetwork({ parties: [] }), createModelTest({ parties: [] })] as const;
export const ledger = createTestLedger({ contracts: [notes] });

export const slips = (steps: lib.Steps<{ session: lib.Session }>): unknown => [
  // @ts-expect-error A misspelt key of an input.
  steps.invoke('a', lib.receiveTransaction, ({ session }) => ({ session, recrod: 'all' })),
  // @ts-expect-error This actor needs more than the one session.
  steps.invoke('b', lib.acceptProposal),
  // @ts-expect-error A review ends with whether to accept.
  lib.typeCheckingResponder(Note, { review: (review) => review.invoke('decision', decide) }),
];
