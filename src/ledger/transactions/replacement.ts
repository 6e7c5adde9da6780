import { z } from 'zod';
import { invalidTransaction, type CommandComponent, type OutputComponent } from './components.js';
import { distinctByKey, keyId, type Key } from '../keys/composite-key.js';
import { BUILT_IN_CONTRACT } from '../states/contract.js';
import type { ContractSet } from '../states/contract-set.js';
import { FlowError, messageOf } from '../../base/errors.js';
import { firstDifference, type Json } from '../../base/json.js';
import { requireNow } from '../../base/maybe-promise.js';
import { partySchema, type Party } from '../keys/party.js';
import type { ResolvedTransaction } from './resolved-transaction.js';
import { DEFINITION_NAME, parseNow } from '../../base/schema.js';
import { stateRef, txIdOf, versionOf, type StateAndRef, type StateRef } from '../states/state.js';
import type { Transaction } from './transaction.js';
import type { Upgrade } from '../states/upgrade.js';
import { inShapeOf } from '../states/state-versions.js';
import { outputFor, versionFields } from './versions.js';

/**
 * What a transaction does that only puts each input's successor in its place. No contract runs on it, so its outputs
 * follow from its inputs alone, and all who hold those sign.
 */
export type Replacement =
  { readonly kind: 'ChangeNotary'; readonly notary: Party } | { readonly kind: 'Upgrade'; readonly upgrade: string };

const commandSchema = z.discriminatedUnion('name', [
  z.object({ name: z.literal('ChangeNotary'), data: z.strictObject({ notary: partySchema }) }),
  z.object({ name: z.literal('Upgrade'), data: z.strictObject({ upgrade: z.string().regex(DEFINITION_NAME) }) }),
]);

export function commandFor({ kind, ...data }: Replacement): CommandComponent {
  return { contract: BUILT_IN_CONTRACT, name: kind, data };
}

/** Nothing for an ordinary transaction. Throws for one that mixes a replacement with anything else. */
export function replacementOf({ components }: Transaction): Replacement | undefined {
  const { commands, references, attachments, timeWindow } = components;
  if (!commands.some(({ contract }) => contract === BUILT_IN_CONTRACT)) return undefined;
  if (commands.length > 1 || references.length > 0 || attachments.length > 0 || timeWindow)
    throw invalidTransaction('a notary change or upgrade has no other command, reference, attachment or time window');
  const command = parseNow(commandSchema, commands[0], { name: 'the built-in command', code: 'TRANSACTION_INVALID' });
  return { kind: command.name, ...command.data } as Replacement;
}

/** The state that must be consumed together with this one. */
export function partnerOf({ ref, encumbrance }: StateAndRef): StateRef | undefined {
  return encumbrance === undefined ? undefined : stateRef(txIdOf(ref), encumbrance);
}

/** Groups states that encumber each other. One that is not encumbered is a ring by itself. */
export function ringsOf(states: readonly StateAndRef[]): StateAndRef[][] {
  const left = new Map<StateRef | undefined, StateAndRef>(states.map((state) => [state.ref, state]));
  return [...left.values()].flatMap((first) => {
    const ring: StateAndRef[] = [];
    for (let state = left.get(first.ref); state; state = left.get(partnerOf(state))) {
      left.delete(state.ref);
      ring.push(state);
    }
    return ring.length > 0 ? [ring] : [];
  });
}

/** The keys of the participants and owners of some states. */
export function holdersOf(states: readonly StateAndRef[], contracts: ContractSet): Key[] {
  const holders = states.flatMap((state) => {
    const [type, { data }] = [contracts.typeOf(state), state];
    return [...type.participants(data), ...(type.owner ? [type.owner(data)] : [])].map(({ key }) => key);
  });
  return distinctByKey(holders, (key) => key);
}

/** A state of another type may only come along because it encumbers one that is upgraded. */
export function checkUpgradable(states: readonly StateAndRef[], { name, from }: Upgrade): void {
  const [stray] = ringsOf(states).find((ring) => !ring.some(({ type }) => type === from.name)) ?? [];
  if (!stray) return;
  throw new FlowError(
    `The upgrade ${name} is for states of the type ${from.name}, but ${stray.ref} is a ${stray.type}.`,
    {
      code: 'UPGRADE_INVALID',
    },
  );
}

function converted(name: string, state: StateAndRef, contracts: ContractSet): OutputComponent {
  const { upgrade, contract } = contracts.upgrade(name);
  const { ref, data } = inShapeOf(upgrade.from, state);
  // Within one contract, an upgrade must not be a way down.
  const made = contracts.contractOf(state);
  const version = Math.max(versionOf(contract), made.name === contract.name ? versionOf(made) : 1);
  try {
    const next = requireNow(upgrade.convert(data), 'Its convert') as Json;
    const output = { type: upgrade.to.name, data: next, ...versionFields(upgrade.to, contract) };
    return outputFor(new Map([[contract.name, version]]), output, contracts);
  } catch (cause) {
    const message = `The upgrade ${name} rejects the state ${ref}. ${messageOf(cause)}`;
    throw new FlowError(message, { code: 'UPGRADE_INVALID', cause });
  }
}

/** The outputs of a replacement: one for each input, in its place, and encumbered by the successor of its partner. */
export function successorsOf(
  inputs: readonly StateAndRef[],
  replacement: Replacement,
  contracts: ContractSet,
): OutputComponent[] {
  const upgrade = replacement.kind === 'Upgrade' ? contracts.upgrade(replacement.upgrade).upgrade : undefined;
  if (upgrade) checkUpgradable(inputs, upgrade);
  const places = new Map<StateRef | undefined, number>(inputs.map(({ ref }, index) => [ref, index]));
  return inputs.map((input) => {
    const encumbrance = places.get(partnerOf(input));
    return {
      ...(upgrade?.from.name === input.type
        ? converted(upgrade.name, input, contracts)
        : {
            type: input.type,
            data: input.data as Json,
            ...versionFields(contracts.typeOf(input), contracts.contractOf(input)),
          }),
      ...(encumbrance !== undefined && { encumbrance }),
      ...(replacement.kind === 'ChangeNotary' && { notary: replacement.notary }),
    };
  });
}

/** What takes the place of the contracts. The caller checks the notaries, and that no encumbrance is left behind. */
export function verifyReplacement(tx: ResolvedTransaction, replacement: Replacement, contracts: ContractSet): void {
  if (replacement.kind === 'ChangeNotary' && replacement.notary.key === tx.notary.key)
    throw invalidTransaction('a notary change must name another notary');
  const { outputs } = tx.tx.components;
  const successors = successorsOf(tx.inputs, replacement, contracts);
  if (outputs.length !== successors.length)
    throw invalidTransaction('a notary change or upgrade has one output for each input');
  const changed = successors.findIndex((successor, index) => firstDifference(successor, outputs[index]));
  if (changed >= 0) throw invalidTransaction(`output ${changed} is not the successor of input ${changed}`);
  const [unheld] = ringsOf(tx.inputs).find((ring) => holdersOf(ring, contracts).length === 0) ?? [];
  if (unheld) throw invalidTransaction(`${unheld.ref} has no participant who could agree to replace it`);
  const signers = new Set(tx.tx.requiredSigners.map(keyId));
  const absent = holdersOf(tx.inputs, contracts).find((key) => !signers.has(keyId(key)));
  if (absent) throw invalidTransaction(`${keyId(absent)} holds a state that is replaced, and so must sign`);
}
