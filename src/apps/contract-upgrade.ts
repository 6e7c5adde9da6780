import { z } from 'zod';
import { checkUpgradable } from '../ledger/transactions/replacement.js';
import type { StateAndRef, StateRef } from '../ledger/states/state.js';
import { hostOf } from '../machines/host.js';
import { setAuthorisation } from '../machines/protocols/accept-replacement.js';
import type { App } from '../strategies/app.js';
import { outputStates } from '../strategies/converters.js';
import { defineFlow, type Flow } from '../strategies/define-flow.js';
import { hostOfConverter, ourRings, refsSchema, replacementApp, replacing } from './replacing.js';
import type { ReplacementOptions } from './replacing.js';

/** `upgrade` is the name that `defineUpgrade` was given. */
export type UpgradeInput = { refs: StateRef[]; upgrade: string };

const upgradeInput = z.object({ refs: refsSchema, upgrade: z.string() });

/**
 * Upgrades states, once every other participant has authorised it. It gives the new states.
 *
 * @example
 * await node.start(upgradeStates, { refs: [note.ref], upgrade: 'notes.addTags' });
 */
export const upgradeStates: Flow<UpgradeInput, StateAndRef[]> = defineFlow({
  name: 'ledger.upgradeStates',
  input: upgradeInput,
  startableRemotely: true,
  inputConverter: (args) =>
    replacing(hostOfConverter(args), args.input.refs, { kind: 'Upgrade', upgrade: args.input.upgrade }),
  outputConverter: outputStates(),
});

/**
 * Has this node agree when another participant starts that upgrade of these states. It gives their refs, with those of
 * the states that encumber them.
 *
 * @example
 * await node.start(authoriseUpgrade, { refs: [note.ref], upgrade: 'notes.addTags' });
 */
export const authoriseUpgrade: Flow<UpgradeInput, StateRef[]> = defineFlow({
  name: 'ledger.authoriseUpgrade',
  input: upgradeInput,
  startableRemotely: true,
  steps: (steps) =>
    steps.step('AUTHORISE', async ({ self, input: { refs, upgrade } }) => {
      const host = hostOf(self);
      const states = (await ourRings(host, refs)).flat();
      checkUpgradable(states, host.contracts.upgrade(upgrade).upgrade);
      for (const { ref } of states) setAuthorisation(host, ref, upgrade);
      return states.map(({ ref }) => ref);
    }),
});

/**
 * Takes back {@link authoriseUpgrade}. An upgrade that this node has signed already may still become final.
 *
 * @example
 * await node.start(withdrawUpgrade, { refs: [note.ref] });
 */
export const withdrawUpgrade: Flow<{ refs: StateRef[] }, undefined> = defineFlow({
  name: 'ledger.withdrawUpgrade',
  input: z.object({ refs: refsSchema }),
  startableRemotely: true,
  steps: (steps) =>
    steps.update('WITHDRAW', async ({ self, input }) => {
      const host = hostOf(self);
      for (const { ref } of (await ourRings(host, input.refs)).flat()) setAuthorisation(host, ref);
    }),
});

/**
 * Lets this node start, authorise and withdraw upgrades, and agree to those that it has authorised.
 *
 * @example
 * createNode({ ...options, apps: [notes, taggedNotes, contractUpgradeApp()] });
 */
export function contractUpgradeApp(options: ReplacementOptions = {}): App {
  return replacementApp('Upgrade', [upgradeStates, authoriseUpgrade, withdrawUpgrade], options);
}
