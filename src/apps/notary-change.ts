import { z } from 'zod';
import type { StateAndRef, StateRef } from '../ledger/states/state.js';
import type { App } from '../strategies/app.js';
import { outputStates } from '../strategies/converters.js';
import { defineFlow, type Flow } from '../strategies/define-flow.js';
import { hostOfConverter, refsSchema, replacementApp, replacing, type ReplacementOptions } from './replacing.js';

/**
 * Moves states, and those that encumber them, to another notary. Every participant signs. It gives the new states.
 *
 * @example
 * await node.start(changeNotary, { refs: [bond.ref], notary: 'Zurich Notary' });
 */
export const changeNotary: Flow<{ refs: StateRef[]; notary: string }, StateAndRef[]> = defineFlow({
  name: 'ledger.changeNotary',
  input: z.object({ refs: refsSchema, notary: z.string() }),
  startableRemotely: true,
  inputConverter(args) {
    const notary = args.services.party(args.input.notary);
    return replacing(hostOfConverter(args), args.input.refs, { kind: 'ChangeNotary', notary });
  },
  outputConverter: outputStates(),
});

/**
 * Lets this node start {@link changeNotary}, and agree when another participant does.
 *
 * @example
 * notaryChangeApp({ checks: [({ tx }) => requireThat('we trust it', tx.outputs.every(({ notary }) => trusts(notary)))] });
 */
export function notaryChangeApp(options: ReplacementOptions = {}): App {
  return replacementApp('ChangeNotary', [changeNotary], options);
}
