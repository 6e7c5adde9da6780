import { FlowError } from '../base/errors.js';
import { requireKnownKeys } from '../base/known-keys.js';
import { replacementOf } from '../ledger/transactions/replacement.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { StateType } from '../ledger/states/state.js';
import { hostOf, type FlowHost, type Role } from '../machines/host.js';
import { acceptProposal, checkProposal, receiveProposal, type Proposal } from '../machines/protocols/proposal.js';
import { receiveFinality } from '../machines/protocols/receive-finality.js';
import type { Session } from '../machines/session.js';
import type { Machine } from '../machines/machine.js';
import { compileSteps, protocol } from '../machines/steps/compile.js';
import type { Steps } from '../machines/steps/steps.js';
import type { StepsTo } from './define-flow.js';
import { invalidDefinition } from './definition.js';

/** What a responder strategy is invoked with. */
export type ResponderInput = { readonly session: Session };

/** What a built-in responder strategy gives. A mere `signer` is not sent the outcome, so its `tx` may not be final. */
export interface ResponderOutput {
  readonly role: Role;
  readonly tx: SignedTransaction;
}

/** Steps that decide on a proposal, such as by waiting for a person. They end with whether to accept it. */
export type Review = (steps: Steps<{ readonly session: Session; readonly proposal: Proposal }>) => StepsTo<boolean>;

type Received = Steps<ResponderInput & { readonly RECEIVE_PROPOSAL: Proposal }, unknown>;

/** The checks come first, so that nobody is asked about what would be refused anyway. `ACCEPT` runs them again. */
function reviewed(steps: Received, review: Review): Received {
  const variables = (input: { session: Session; proposal: Proposal }): typeof input => input;
  const machine = compileSteps('review', { variables, taken: ['session', 'proposal'] }, review as never);
  return steps
    .update('CHECK', ({ self, RECEIVE_PROPOSAL }) => checkProposal(self, RECEIVE_PROPOSAL))
    .invoke('REVIEW', machine, ({ session, RECEIVE_PROPOSAL: proposal }) => ({ session, proposal }), {
      update(accepted) {
        if (accepted === true) return;
        if (accepted === false)
          throw new FlowError('The review declined the transaction.', { code: 'REVIEW_DECLINED' });
        throw invalidDefinition('A review', 'must end with true or false');
      },
    });
}

function respond(
  name: string,
  types?: readonly StateType[],
  review?: Review,
): Machine<ResponderInput, ResponderOutput> {
  return protocol<ResponderInput>(name)((steps) => {
    let checked: Received = steps.invoke('RECEIVE_PROPOSAL', receiveProposal, ({ session }) => ({ session }));
    if (types) {
      checked = checked.update('CHECK_TYPES', ({ self, RECEIVE_PROPOSAL }) =>
        checkTypes(hostOf(self), RECEIVE_PROPOSAL, types),
      );
    }
    if (review) checked = reviewed(checked, review);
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
export const simpleResponder: Machine<ResponderInput, ResponderOutput> = respond('simpleResponder');

/**
 * The same, but only for a transaction whose inputs and outputs are all of these types, and whose commands are all of
 * their contracts. Whether this node wants that very change is still for the responder's `checks` to say, and for a
 * `review`, which runs before anything is signed.
 *
 * @example
 * defineResponder({ flow: sendYo, strategy: typeCheckingResponder(Yo) });
 */
export function typeCheckingResponder(
  ...given: readonly StateType[] | readonly [...types: StateType[], options: { readonly review: Review }]
): Machine<ResponderInput, ResponderOutput> {
  const last = given.at(-1);
  const review = typeof last === 'object' && last && 'review' in last ? last.review : undefined;
  if (review) requireKnownKeys('The last argument of typeCheckingResponder', last, ['review']);
  const types = (review ? given.slice(0, -1) : given) as readonly StateType[];
  if (types.length > 0 && types.every((type) => typeof type?.name === 'string'))
    return respond('typeCheckingResponder', types, review);
  throw invalidDefinition('typeCheckingResponder', 'needs one or more state types, and after them at most { review }');
}
