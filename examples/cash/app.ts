import {
  defineApp,
  defineFlow,
  defineResponder,
  inputWithAmount,
  isSameParty,
  partyInput,
  provideKey,
  requestKey,
  requireThat,
  singleFinalizedTx,
  transact,
  typeCheckingResponder,
  type Amount,
  type Check,
  type Party,
  type Services,
} from 'partiture-ts';
import { Cash, cashContract } from './contract.js';

export { Cash, cashContract };

const { Issue, Move, Redeem } = cashContract.commands;

/** Starts a transaction that spends our coins, or those of one of our accounts, and returns the change to a fresh key. */
export async function spend(services: Services, issuer: Party, sum: Amount, account?: string) {
  const where = { 'issuer.key': issuer.key };
  const { coins, change } = await services.vault.selectCoins(Cash, { amount: sum, where, account });
  const builder = services.transaction().addInput(...coins);
  if (change.minorUnits > 0)
    builder.addOutput(Cash, { issuer, owner: services.freshIdentity(account), amount: change });
  return { builder, owners: coins.map((coin) => coin.data.owner) };
}

export const issueCash = defineFlow({
  name: 'cash.issue',
  input: inputWithAmount({ to: partyInput() }),
  startableRemotely: true,
  inputConverter: ({ input, services }) =>
    services
      .transaction()
      .addOutput(Cash, { issuer: services.me, owner: input.to, amount: input.amount })
      .addCommand(Issue, { signers: [services.me] }),
  outputConverter: singleFinalizedTx(),
});

export const payCash = defineFlow({
  name: 'cash.pay',
  input: inputWithAmount({ to: partyInput(), issuer: partyInput() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .open('payee', ({ input }) => input.to, { description: 'Contact the payee' })
      .invoke('owner', requestKey, { description: 'Ask for a fresh key' })
      .step(
        'builder',
        async ({ input: { to, issuer, amount }, services, owner }) => {
          requireThat('the payee is another party', !isSameParty(to, services.me));
          const { builder, owners } = await spend(services, issuer, amount);
          return builder.addOutput(Cash, { issuer, owner, amount }).addCommand(Move, { signers: owners });
        },
        { description: 'Select coins' },
      )
      .invoke('pay', transact(), ({ builder, payee }) => ({ builder, sessions: [payee] })),
});

export const redeemCash = defineFlow({
  name: 'cash.redeem',
  input: inputWithAmount({ issuer: partyInput() }),
  startableRemotely: true,
  // The issuer need not learn which keys are ours, least of all that of the change.
  identitySync: 'skip',
  inputConverter: async ({ input: { issuer, amount: sum }, services }) => {
    const { builder, owners } = await spend(services, issuer, sum);
    // As a mere signer the issuer would not hear the outcome. As an observer it knows when to pay out.
    return { builder: builder.addCommand(Redeem, { data: sum, signers: [...owners, issuer] }), observers: [issuer] };
  },
  outputConverter: singleFinalizedTx(),
});

/** Coins move only with their owner's signature, so a node that signs nothing loses nothing. */
export const signsNothing: Check = ({ keys }) => requireThat('the recipient signs nothing', keys.length === 0);

const redeemsOnlyTheirCash: Check = async ({ tx, services }) => {
  requireThat('it is a redemption', tx.commandsOf(Redeem).length === 1);
  const ours = await services.ours(tx.inputsOf(Cash).map((cash) => cash.owner));
  requireThat("none of the coins is the issuer's own", ours.length === 0);
};

const onlyCash = typeCheckingResponder(Cash);

export default defineApp({
  contracts: [cashContract],
  flows: [issueCash, payCash, redeemCash],
  responders: [
    defineResponder({ flow: issueCash, strategy: onlyCash, checks: [signsNothing] }),
    defineResponder({ flow: redeemCash, strategy: onlyCash, checks: [redeemsOnlyTheirCash] }),
    defineResponder({
      flow: payCash,
      checks: [signsNothing],
      steps: (steps) => steps.invoke('provideKey', provideKey).invoke('receivePayment', onlyCash),
    }),
  ],
});
