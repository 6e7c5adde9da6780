import { FlowError } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { keyOf, type AnyParty } from '../../ledger/keys/party.js';
import { listOf } from '../effects/sending.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Session } from '../session.js';
import type { Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { learnKeys, ourCertificates } from './counterparties.js';
import { expected, nextAnswer, tell } from './messages.js';

/** A key that only the nodes which were sent its certificate can link to its owner. */
export type ConfidentialIdentity = { readonly key: PublicKey };

export interface KeyExchange {
  readonly session: Session;
  /** The id of the account that the key is for. */
  readonly account?: string;
}

/**
 * Makes a fresh key, and proves to the peer that it is this node's. The peer runs {@link requestKey}.
 *
 * @example
 * steps.invoke('ourKey', provideKey, ({ session }) => ({ session }));
 */
export const provideKey: Machine<KeyExchange, ConfidentialIdentity> = protocol<KeyExchange>('provideKey')((steps) =>
  steps.step('SEND_KEY', ({ self, session, account }) => {
    const host = hostOf(self);
    host.sessions.requireOpen(session);
    const certificate = host.keys.fresh(account);
    tell(host, session, { type: 'key', certificate });
    return { key: certificate.key };
  }),
);

async function takeKey(
  host: FlowHost,
  { session, account }: KeyExchange,
  certificate: KeyCertificate,
): Promise<ConfidentialIdentity> {
  const { key } = certificate;
  // What is known of a key never changes, so for an old key the first certificate counts, not this one.
  const known = (await host.keys.owners([key])).get(key);
  const binding = known ? known.certificate : certificate;
  if (!binding || binding.account !== account) {
    const wanted = account === undefined ? 'of its own' : `for the account ${account}`;
    const message = `${session.peer.name} did not send a confidential key ${wanted}.`;
    throw new FlowError(message, { code: 'CERTIFICATE_INVALID', peer: session.peer.name });
  }
  await learnKeys(host, session, [certificate]);
  return { key };
}

/**
 * Waits for a fresh key of the peer, which runs {@link provideKey}, and checks the proof that it is the peer's.
 *
 * @example
 * steps.invoke('payee', requestKey, ({ session }) => ({ session }));
 */
export const requestKey: Machine<KeyExchange, ConfidentialIdentity> = protocol<KeyExchange>('requestKey')((steps) =>
  steps
    .invoke('AWAIT_KEY', nextAnswer, ({ session }) => ({ sessions: [session] }))
    .step('CHECK_PROOF', (args) => takeKey(hostOf(args.self), args, expected(args.AWAIT_KEY, 'key').certificate)),
);

export interface SwappedIdentities {
  readonly ours: ConfidentialIdentity;
  readonly theirs: ConfidentialIdentity;
}

/**
 * Both sides of a session run it. Each makes a fresh key and learns the other's, and nobody else is told.
 *
 * @example
 * steps.invoke('keys', swapIdentities, ({ session }) => ({ session }));
 */
export const swapIdentities: Machine<{ session: Session }, SwappedIdentities> = protocol<{ session: Session }>(
  'swapIdentities',
)((steps) =>
  steps
    .invoke('ours', provideKey, ({ session }) => ({ session }), { description: 'Send a fresh key' })
    .invoke('theirs', requestKey, ({ session }) => ({ session }), { description: "Take the peer's key" })
    .output(({ ours, theirs }) => ({ ours, theirs })),
);

export interface IdentitiesToSync {
  readonly session: Session | readonly Session[];
  /** Such as `builder.participants`. Only this node's own confidential keys among them are told. */
  readonly parties: readonly AnyParty[];
}

function reveal(host: FlowHost, { session, parties }: IdentitiesToSync): MaybePromise<void> {
  return andThen(ourCertificates(host, parties.map(keyOf)), (certificates) => {
    for (const each of listOf(session)) host.sessions.requireOpen(each);
    for (const each of listOf(session)) tell(host, each, { type: 'identities', certificates });
  });
}

/**
 * Proves to peers, which run {@link receiveIdentities}, that some confidential keys are this node's.
 *
 * @example
 * steps.invoke('sync', syncIdentities, ({ auditor, builder }) => ({ session: auditor, parties: builder.participants }));
 */
export const syncIdentities: Machine<IdentitiesToSync, undefined> = protocol<IdentitiesToSync>('syncIdentities')(
  (steps) => steps.update('SEND_CERTIFICATES', (args) => reveal(hostOf(args.self), args)),
);

/** The other side of {@link syncIdentities}. It gives the peer's keys; one bad proof, and it keeps none. */
export const receiveIdentities: Machine<{ session: Session }, ConfidentialIdentity[]> = protocol<{ session: Session }>(
  'receiveIdentities',
)((steps) =>
  steps
    .invoke('AWAIT_CERTIFICATES', nextAnswer, ({ session }) => ({ sessions: [session] }))
    .step('CHECK_PROOFS', ({ self, session, AWAIT_CERTIFICATES }) => {
      const { certificates } = expected(AWAIT_CERTIFICATES, 'identities');
      return andThen(learnKeys(hostOf(self), session, certificates), () => certificates.map(({ key }) => ({ key })));
    }),
);
