import { FlowError } from '../ledger/errors.js';
import { replacementOf } from '../ledger/replacement.js';
import type { SignedTransaction } from '../ledger/signed-transaction.js';
import type { StateType } from '../ledger/state.js';
import { hostOf, type FlowHost, type Role } from '../machines/host.js';
import { acceptProposal, receiveProposal, type Proposal } from '../machines/protocols/proposal.js';
import { receiveFinality } from '../machines/protocols/receive-finality.js';
import type { Session } from '../machines/session.js';
import { protocol, type Machine } from '../machines/steps/compile.js';
import { invalidDefinition } from './definition.js';

/** What a responder strategy is invoked with. */
export type ResponderInput = { readonly session: Session };

/** What a built-in responder strategy gives. A mere `signer` is not sent the outcome, so its `tx` may not be final. */
export interface Response {
  readonly role: Role;
  readonly tx: SignedTransaction;
}

function respond(name: string, types?: readonly StateType[]): Machine<ResponderInput, Response> {
  return protocol<ResponderInput>(name)((steps) => {
    const received = steps.invoke('RECEIVE_PROPOSAL', receiveProposal, ({ session }) => ({ session }));
    const checked = types
      ? received.update('CHECK_TYPES', ({ self, RECEIVE_PROPOSAL }) =>
          checkTypes(hostOf(self), RECEIVE_PROPOSAL, types),
        )
      : received;
    return checked
      .invoke('ACCEPT', acceptProposal, ({ RECEIVE_PROPOSAL: proposal }) => ({ proposal }), {
        description: 'Check and sign',
      })
      .invoke('RECEIVE_FINALITY', receiveFinality, ({ session }) => ({ session }), {
        when: ({ RECEIVE_PROPOSAL }) => RECEIVE_PROPOSAL.role !== 'signer',
      })
      .output(({ RECEIVE_PROPOSAL: { role }, ACCEPT, RECEIVE_FINALITY }) => ({ role, tx: RECEIVE_FINALITY ?? ACCEPT }));
  });
}

function checkTypes({ contracts }: FlowHost, { tx }: Proposal, types: readonly StateType[]): void {
  const names = types.map(({ name }) => name);
  const refuse = (what: string): FlowError =>
    new FlowError(`This responder takes only ${names.join(', ')}, but the transaction ${what}.`, {
      code: 'TYPE_REFUSED',
    });
  for (const { type } of tx.inputs) if (!names.includes(type)) throw refuse(`consumes a ${type}`);
  for (const { type } of tx.outputs) if (!names.includes(type)) throw refuse(`makes a ${type}`);
  // An observer follows its states to another notary or contract. Nobody agrees to that through this strategy.
  if (replacementOf(tx.tx)) return;
  const governing = new Set(names.map((name) => contracts.state(name).contract.name));
  for (const { contract, name } of tx.commands)
    if (!governing.has(contract)) throw refuse(`has the command ${contract}.${name}`);
}

/**
 * Accepts, and signs, whatever the installed contracts and the responder's `checks` accept: also a transaction that
 * spends this node's states of another app. Prefer {@link typeCheckingResponder}.
 */
export const simpleResponder: Machine<ResponderInput, Response> = respond('simpleResponder');

/**
 * The same, but only for a transaction whose inputs and outputs are all of these types, and whose commands are all of
 * their contracts. Whether this node wants that very change is still for the responder's `checks` to say.
 *
 * @example
 * defineResponder({ flow: sendYo, strategy: typeCheckingResponder(Yo) });
 */
export function typeCheckingResponder(...types: readonly StateType[]): Machine<ResponderInput, Response> {
  if (types.length > 0 && types.every((type) => typeof type?.name === 'string'))
    return respond('typeCheckingResponder', types);
  throw invalidDefinition('typeCheckingResponder', 'needs one or more state types');
}
