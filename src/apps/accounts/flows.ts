import { z } from 'zod';
import { defined } from '../../base/assert.js';
import { TransactionBuilder } from '../../ledger/transactions/builder.js';
import { requireThat } from '../../ledger/states/contract.js';
import { FlowError, PartitureError, quote } from '../../base/errors.js';
import { accountIdOf, accountIdSchema } from '../../ledger/keys/key-certificate.js';
import { isSameParty } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { txIdOf } from '../../ledger/states/state.js';
import { closeSession, openTo } from '../../machines/effects/sending.js';
import { hostOf, type FlowHost } from '../../machines/host.js';
import { signNow } from '../../machines/protocols/collect-signatures.js';
import { finalize } from '../../machines/protocols/finalize.js';
import { provideKey, requestKey, type ConfidentialIdentity } from '../../machines/protocols/identities.js';
import { sendTransaction } from '../../machines/protocols/send-transaction.js';
import { defineApp, type App } from '../../strategies/app.js';
import { defineFlow, type Flow } from '../../strategies/define-flow.js';
import { defineResponder, type Check } from '../../strategies/define-responder.js';
import { typeCheckingResponder } from '../../strategies/responder-strategies.js';
import { Account, accountContract, accountNameSchema, findAccount } from './account.js';

/**
 * The id and the salt follow from the name and the node's secret key. So nobody else can guess them, and two flows that
 * create one name at the same moment make the very same transaction.
 */
async function creationOf(host: FlowHost, name: string): Promise<{ account: Account; tx: SignedTransaction }> {
  const { contracts, network, limits, keys, services } = host;
  const secret = (use: string): Uint8Array => keys.legal.deriveSeed(`account-${use}:${network.id}:${name}`);
  const account = { id: accountIdOf(services.me.key, secret('id')), name, host: services.me };
  if ((await services.vault.count(Account, { linearId: account.id })) > 0) {
    throw new PartitureError(
      'ACCOUNT_EXISTS',
      `This node already hosts an account ${quote(name)}. Choose another name.`,
    );
  }
  const builder = new TransactionBuilder({ contracts, network, limits, random: () => secret('salt') });
  return {
    account,
    tx: await signNow(host, builder.addOutput(Account, account).addCommand(accountContract.commands.Create)),
  };
}

/** Creates an account that this node hosts. No other node hears of it. */
export const createAccount: Flow<{ name: string }, Account> = defineFlow({
  name: 'accounts.create',
  input: z.object({ name: accountNameSchema }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .step('SIGN', ({ self, input }) => creationOf(hostOf(self), input.name))
      .invoke('RECORD', finalize, ({ SIGN }) => ({ tx: SIGN.tx, sessions: [] }))
      .output(({ SIGN }) => SIGN.account),
});

/** Tells other nodes of an account, but of none of its keys. Any node that knows the account may pass it on. */
export const shareAccount: Flow<{ account: string; to: string[] }, Account> = defineFlow({
  name: 'accounts.share',
  input: z.object({ account: z.string(), to: z.array(z.string()) }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .step('FIND_ACCOUNT', async ({ self, services, input }) => {
        const { ref, data: account } = await findAccount(services, input.account);
        const tx = defined(await services.findTransaction(txIdOf(ref)), "an account's transaction");
        return { account, tx, session: await Promise.all(input.to.map(async (name) => openTo(name, self))) };
      })
      .invoke('SEND', sendTransaction, ({ FIND_ACCOUNT: { tx, session } }) => ({ tx, session }))
      .invoke('CLOSE', closeSession, ({ FIND_ACCOUNT: { session } }) => ({ session }), { hidden: true })
      .output(({ FIND_ACCOUNT }) => FIND_ACCOUNT.account),
});

const isGenuine: Check = async ({ tx, final, services }) => {
  requireThat('a shared account exists already', final);
  for (const { host } of tx.outputsOf(Account)) {
    requireThat('its host has that name on the network map', (await services.partyByKey(host))?.name === host.name);
  }
};

/**
 * Gives a fresh key of an account, whichever node hosts it. Both nodes then know whose key it is.
 *
 * @example
 * steps.subflow('payee', requestAccountKey, () => ({ account: 'alice@Bolt' }));
 */
export const requestAccountKey: Flow<{ account: string }, ConfidentialIdentity> = defineFlow({
  name: 'accounts.requestKey',
  input: z.object({ account: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .step('account', async ({ services, input }) => (await findAccount(services, input.account)).data, {
        description: 'Find the account',
      })
      .branch(
        'GET_KEY',
        ({ account, services }) => isSameParty(account.host, services.me),
        (here) => here.step('MAKE_KEY', ({ account, services }) => services.freshIdentity(account.id)),
        (there) =>
          there
            .open('session', ({ account }) => account.host, { hidden: true })
            .send('ASK_HOST', ({ session, account }) => ({ session, payload: account.id }))
            .invoke('RECEIVE_KEY', requestKey, ({ session, account }) => ({ session, account: account.id }))
            .invoke('CLOSE', closeSession, ({ session }) => ({ session }), { hidden: true })
            .output(({ RECEIVE_KEY }) => RECEIVE_KEY),
        { hidden: true },
      ),
});

const provideAccountKey = defineResponder({
  flow: requestAccountKey,
  steps: (steps) =>
    steps
      .receive('account', accountIdSchema, ({ session }) => session, { description: 'Await the request' })
      .update('FIND_ACCOUNT', async ({ services, account }) => {
        if ((await services.vault.count(Account, { linearId: account, ours: true })) > 0) return;
        throw new FlowError(`${services.me.name} hosts no account ${account}.`, { code: 'ACCOUNT_UNKNOWN' });
      })
      .invoke('PROVIDE_KEY', provideKey, ({ session, account }) => ({ session, account })),
});

/**
 * Install it on each node that hosts accounts or deals with them.
 *
 * @example
 * defineApp({ include: [accountsApp], flows: [payAccount] });
 */
export const accountsApp: App = defineApp({
  contracts: [accountContract],
  flows: [createAccount, shareAccount, requestAccountKey],
  responders: [
    defineResponder({ flow: shareAccount, strategy: typeCheckingResponder(Account), checks: [isGenuine] }),
    provideAccountKey,
  ],
});
