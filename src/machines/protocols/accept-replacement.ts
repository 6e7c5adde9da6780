import { leafKeys } from '../../ledger/keys/composite-key.js';
import { FlowError } from '../../base/errors.js';
import { holdersOf, replacementOf, ringsOf, type Replacement } from '../../ledger/transactions/replacement.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import { runHooks } from '../flow-meta.js';
import { hostOf, type FlowHost, type KeyOwner } from '../host.js';
import type { Session } from '../session.js';
import type { Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { isToldOf } from './counterparties.js';
import { agree, receiveProposal, type Proposal } from './proposal.js';
import { receiveFinality } from './receive-finality.js';

function factName(ref: StateRef): string {
  return `upgrade:${ref}`;
}

function factFor(upgrade: string): string {
  return JSON.stringify({ format: 1, upgrade });
}

/** A state is authorised for one upgrade at a time. Without `upgrade`, it is for none. */
export function setAuthorisation(host: FlowHost, ref: StateRef, upgrade?: string): void {
  host.setFact(factName(ref), upgrade && factFor(upgrade));
}

/** Gives a test of whether some of the states have a holder of some kind. */
export async function holderTest(
  host: FlowHost,
  states: readonly StateAndRef[],
): Promise<(some: readonly StateAndRef[], test: (owner: KeyOwner) => unknown) => boolean> {
  const keysOf = (some: readonly StateAndRef[]): string[] => leafKeys(holdersOf(some, host.contracts));
  const owners = await host.keys.owners(keysOf(states));
  return (some, test) => keysOf(some).some((key) => owners.has(key) && test(owners.get(key) as KeyOwner));
}

/** Gives the inputs that this node holds. */
async function checkProposer(host: FlowHost, proposal: Proposal, kind: Replacement['kind']): Promise<StateRef[]> {
  const { tx, peer, role, final } = proposal;
  const refuse = (fault: string): FlowError =>
    new FlowError(`This responder refuses transaction ${tx.id}: ${fault}.`, { code: 'REPLACEMENT_REFUSED' });
  if (replacementOf(tx.tx)?.kind !== kind)
    throw refuse(`it is no ${kind === 'Upgrade' ? 'contract upgrade' : 'notary change'}`);
  if (final && !(await isToldOf(host, tx))) throw refuse('it is final already');
  const isHeld = await holderTest(host, tx.inputs);
  const [foreign] = ringsOf(tx.inputs).find((ring) => !isHeld(ring, ({ party }) => party.key === peer.key)) ?? [];
  if (foreign) throw refuse(`${peer.name} is not known to take part in ${foreign.ref}`);
  const ours = tx.inputs.filter((input) => isHeld([input], ({ keys }) => keys));
  if (ours.length === 0 && role !== 'participant' && !final) throw refuse('this node takes no part in its states');
  return ours.map(({ ref }) => ref);
}

async function requireAuthorisation(host: FlowHost, { tx }: Proposal, refs: readonly StateRef[]): Promise<void> {
  const replacement = replacementOf(tx.tx);
  if (replacement?.kind !== 'Upgrade') return;
  const facts = await Promise.all(refs.map((ref) => host.fact(factName(ref))));
  const ref = refs.find((_, index) => facts[index] !== factFor(replacement.upgrade));
  if (ref === undefined) return;
  const message = `${host.services.me.name} has not authorised the upgrade ${replacement.upgrade} of ${ref}. Its operator must start authoriseUpgrade.`;
  throw new FlowError(message, { code: 'UPGRADE_NOT_AUTHORISED', details: { ref } });
}

/** The only machine that agrees to a notary change or an upgrade, and then to nothing else. */
export function acceptReplacement(kind: Replacement['kind']): Machine<{ session: Session }, SignedTransaction> {
  return protocol<{ session: Session }>('acceptReplacement')((steps) =>
    steps
      .invoke('proposal', receiveProposal, ({ session }) => ({ session }), { description: 'Receive the proposal' })
      .step('ours', ({ self, proposal }) => checkProposer(hostOf(self), proposal, kind), {
        description: 'Check who proposes what',
      })
      .update('CHECK', async ({ self, proposal }) => runHooks(self, 'check', proposal))
      // The authorisation is read last, so that one withdrawn while the operator's checks ran counts as withdrawn.
      .step('SIGN', async ({ self, proposal, ours }) => {
        if (proposal.keys.length > 0) await runHooks(self, 'beforeSigning', proposal);
        await requireAuthorisation(hostOf(self), proposal, ours);
        return agree(self, proposal);
      })
      .invoke('RECEIVE_FINALITY', receiveFinality, ({ session }) => ({ session }), {
        when: ({ proposal }) => proposal.role !== 'signer',
      })
      .update('FORGET_AUTHORISATIONS', ({ self, ours }) => ours.forEach((ref) => setAuthorisation(hostOf(self), ref)), {
        when: ({ RECEIVE_FINALITY }) => RECEIVE_FINALITY !== undefined,
        hidden: true,
      })
      .output(({ SIGN, RECEIVE_FINALITY }) => RECEIVE_FINALITY ?? SIGN),
  );
}
