import { z } from 'zod';
import { defineContract, requireThat } from '../../ledger/states/contract.js';
import { PartitureError, quote } from '../../base/errors.js';
import { accountIdSchema, isAccountOf } from '../../ledger/keys/key-certificate.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import { partySchema, type Party } from '../../ledger/keys/party.js';
import { defineState, type StateType } from '../../ledger/states/state.js';
import type { Vault, VaultState } from '../../machines/vault.js';

/** A named set of one node's confidential keys. The host holds the keys, and signs for the account. */
export type Account = { readonly id: string; readonly name: string; readonly host: Party };

/** An account's name. It has no `@` and no colon, so it is never mistaken for `name@host` or for an id. */
export const accountNameSchema = z
  .string()
  .regex(/^[A-Za-z\d][\w.-]{0,127}$/, 'expected up to 128 letters, digits, dots, dashes or underscores');

/**
 * The state of an account. A vault holds those that its node hosts (`ours`) and those that were shared with it.
 *
 * @example
 * await node.vault.query(Account, { ours: true, sort: ['name'] });
 */
export const Account: StateType<Account> = defineState({
  name: 'accounts.Account',
  schema: z.object({ id: accountIdSchema, name: accountNameSchema, host: partySchema }),
  participants: (account) => [account.host],
  linearId: (account) => account.id,
  indexes: [['name', 'host.key']],
});

export const accountContract = defineContract({
  name: 'accounts',
  states: [Account],
  commands: {
    Create(tx, command) {
      requireThat('no account is consumed', tx.inputsOf(Account).length === 0);
      for (const { id, host } of tx.outputsOf(Account)) {
        requireThat("the id is one of its host's", isAccountOf(id, host.key));
        requireThat('the host signs', command.isSignedBy(host));
      }
    },
  },
});

/** A node, or the services of a flow. */
export type AccountSource = { readonly me: Party; readonly vault: Vault } & (
  { party(name: string): Party } | { readonly network: NetworkMap }
);

/**
 * The account with an id, or called `name@host`. A name alone means one of this node's own, so that nobody can divert
 * a payment by sharing an account of the same name. Throws `ACCOUNT_UNKNOWN`.
 *
 * @example
 * const { data: alice } = await findAccount(services, 'alice@Bolt');
 */
export async function findAccount(source: AccountSource, account: string): Promise<VaultState<Account>> {
  const [name = '', ...rest] = String(account).split('@');
  const directory = 'party' in source ? source : source.network;
  const host = rest.length === 0 ? source.me : directory.party(rest.join('@'));
  const filter = accountIdSchema.safeParse(account).success
    ? { linearId: account }
    : { where: { name, 'host.key': host.key } };
  if ((await source.vault.count(Account, filter)) > 0) return source.vault.one(Account, filter);
  const remedy = "Create it, or have its host share it. Write another host's account as name@host.";
  throw new PartitureError('ACCOUNT_UNKNOWN', `This node knows no account ${quote(String(account))}. ${remedy}`);
}
