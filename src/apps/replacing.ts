import { z } from 'zod';
import type { TransactionBuilder } from '../ledger/transactions/builder.js';
import { keyId } from '../ledger/keys/composite-key.js';
import { PartitureError } from '../base/errors.js';
import { holdersOf, partnerOf, ringsOf, type Replacement } from '../ledger/transactions/replacement.js';
import { stateRefSchema, type StateAndRef, type StateRef } from '../ledger/states/state.js';
import { hostOf, type FlowHost } from '../machines/host.js';
import { acceptReplacement, holderTest } from '../machines/protocols/accept-replacement.js';
import type { StepArgs } from '../machines/steps/steps.js';
import { defineApp, type App } from '../strategies/app.js';
import type { Flow } from '../strategies/define-flow.js';
import { defineResponder, type Check } from '../strategies/define-responder.js';
import { invalidDefinition } from '../strategies/definition.js';
import type { FlowArgs } from '../strategies/lifecycle.js';

export const refsSchema = z.array(stateRefSchema).min(1, 'expected the ref of at least one state');

/** A converter is a step of the lifecycle, though its type shows users only the input and the services. */
export function hostOfConverter(args: FlowArgs<unknown>): FlowHost {
  return hostOf((args as StepArgs<FlowArgs<unknown>>).self);
}

/** The states with all that encumber them, in rings. This node must take part in each ring. */
export async function ourRings(host: FlowHost, refs: readonly StateRef[]): Promise<StateAndRef[][]> {
  const states = new Map<StateRef, StateAndRef>();
  for (let wanted = refs; wanted.length > 0;) {
    const found = await host.ledger.states(wanted);
    for (const ref of wanted) {
      const state = found.get(ref);
      if (!state) throw new PartitureError('STATE_UNKNOWN', `This node has no state ${ref}. Take refs from its vault.`);
      states.set(ref, state);
    }
    wanted = [...found.values()].flatMap((state) => partnerOf(state) ?? []).filter((ref) => !states.has(ref));
  }
  const rings = ringsOf([...states.values()]);
  const isHeld = await holderTest(host, rings.flat());
  const [foreign] = rings.find((ring) => !isHeld(ring, ({ keys }) => keys)) ?? [];
  if (!foreign) return rings;
  throw new PartitureError('NOT_A_PARTICIPANT', `This node takes no part in ${foreign.ref}. Ask a party that does.`);
}

/** States share a transaction only if they have the same notary and holders, so that nobody sees another's states. */
export async function replacing(
  host: FlowHost,
  refs: readonly StateRef[],
  replacement: Replacement,
): Promise<TransactionBuilder[]> {
  const builders = new Map<string, TransactionBuilder>();
  for (const ring of await ourRings(host, refs)) {
    const audience = [ring[0]?.notary.key, ...holdersOf(ring, host.contracts).map(keyId).sort()].join();
    builders.set(audience, (builders.get(audience) ?? host.services.transaction()).addInput(...ring));
  }
  return [...builders.values()].map((builder) => builder.replaceInputs(replacement));
}

export interface ReplacementOptions {
  /** What a peer's proposal must pass besides the ledger's rules. */
  readonly checks?: readonly Check[];
}

/** An app with these flows, and a responder to the first. */
export function replacementApp(kind: Replacement['kind'], flows: [Flow, ...Flow[]], options: ReplacementOptions): App {
  const [flow] = flows;
  const unknown = Object.keys(options).find((name) => name !== 'checks');
  if (unknown !== undefined) throw invalidDefinition(`The app of ${flow.name}`, `takes checks, but no ${unknown}`);
  const responder = defineResponder({ flow, machine: acceptReplacement(kind), checks: options.checks });
  return defineApp({ flows, responders: [responder] });
}
