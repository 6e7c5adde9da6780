import { leafKeys, type Key } from '../ledger/keys/composite-key.js';
import { amendError, PartitureError } from '../base/errors.js';
import type { KeyCertificate } from '../ledger/keys/key-certificate.js';
import { andThen, type MaybePromise } from '../base/maybe-promise.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { keyOwnerUnknown } from '../machines/effects/sending.js';
import { enclosingFlow, hasHook, runHooks } from '../machines/flow-meta.js';
import { hostOf, type FlowHost } from '../machines/host.js';
import { collectSignatures, signNow } from '../machines/protocols/collect-signatures.js';
import {
  everyKeyOf,
  ourCertificates,
  participantKeysOf,
  partiesTo,
  unreached,
} from '../machines/protocols/counterparties.js';
import { finalize } from '../machines/protocols/finalize.js';
import type { Session } from '../machines/session.js';
import type { StepArgs, Steps } from '../machines/steps/steps.js';
import { withEntry, type CallEntry } from './call-context.js';
import { invalidDefinition } from './definition.js';

/**
 * Which of this node's confidential keys its peers learn to be its own. `normal`: those that take part in an input or
 * output, told to signers and participants. `force`: also those that only sign or are in a reference, and told to
 * observers too. `skip`: none.
 */
export type IdentitySync = 'normal' | 'force' | 'skip';

/** Any other value would pass for `normal`, and tell peers of keys that were to stay unlinked. */
export function checkIdentitySync(name: string, given: IdentitySync | undefined): void {
  if ([undefined, 'normal', 'force', 'skip'].includes(given)) return;
  throw invalidDefinition(name, "needs 'normal', 'force' or 'skip' as its identitySync");
}

/** The variables that the steps for one entry start with. */
export interface EntryVariables {
  readonly entry: CallEntry;
  /** From 0. */
  readonly index: number;
  readonly identitySync: IdentitySync;
  /** @internal What `SYNC_IDENTITIES` chose to tell the peers. */
  readonly identities?: readonly KeyCertificate[];
}

/** Steps for one entry. Add them to a list with `use`. */
export type EntrySteps = <Vars extends EntryVariables>(steps: Steps<Vars>) => Steps<Vars>;

type Args = StepArgs<EntryVariables>;

function fragment(add: (steps: Steps<EntryVariables>) => unknown): EntrySteps {
  return add as EntrySteps;
}

export function latest({ counterSigned, initial }: CallEntry): SignedTransaction {
  const tx = counterSigned ?? initial;
  if (tx) return tx;
  throw new PartitureError(
    'DEFINITION_INVALID',
    'This step needs a signed transaction. Put entrySteps.signInitialTx before it.',
  );
}

function openSessions({ self, entry }: Args): MaybePromise<readonly Session[]> {
  const host = hostOf(self);
  const tx = latest(entry);
  const parties = partiesTo(host, tx.tx);
  return andThen(parties, (known) => {
    const stranger = unreached(known, new Set(known.others.keys()));
    if (stranger) throw keyOwnerUnknown(leafKeys([stranger])[0] ?? '');
    const unsigned = new Set(leafKeys(tx.missingSigners));
    const needed = [...known.others.values()].filter(
      ({ participant, isOnlyTold, keys }) => (participant && !isOnlyTold) || keys.some((key) => unsigned.has(key)),
    );
    const sessions = [...entry.sessions];
    for (const peer of [...needed.map(({ party }) => party), ...entry.observers]) {
      if (peer.key === host.services.me.key || sessions.some((session) => session.peer.key === peer.key)) continue;
      sessions.push(host.sessions.open(peer, enclosingFlow(self)));
    }
    return Object.freeze(sessions);
  });
}

function keysToTell(host: FlowHost, { entry, identitySync }: Args): MaybePromise<Key[]> {
  checkIdentitySync('A tx strategy', identitySync);
  if (identitySync === 'skip') return [];
  const { tx } = latest(entry);
  return andThen(host.ledger.verify(tx), (resolved) =>
    identitySync === 'force'
      ? everyKeyOf(host, resolved)
      : participantKeysOf(host, [...resolved.inputs, ...resolved.outputs]),
  );
}

function observes({ observers }: CallEntry, { peer }: Session): boolean {
  return observers.some(({ key }) => key === peer.key);
}

const signInitialTx = fragment((steps) =>
  steps.update(
    'SIGN_INITIAL_TX',
    ({ self, entry }) => andThen(signNow(hostOf(self), entry.builder), (initial) => withEntry(entry, { initial })),
    { description: 'Verify and sign the transaction' },
  ),
);

const createSessions = fragment((steps) =>
  steps
    .update('CREATE_SESSIONS', (args) => andThen(openSessions(args), (sessions) => withEntry(args.entry, { sessions })))
    .update('AFTER_SESSIONS', ({ self, entry, index }) => runHooks(self, 'afterSessions', { entry, index }), {
      hidden: true,
    }),
);

const syncIdentities = fragment((steps) =>
  steps.update('SYNC_IDENTITIES', (args) => {
    const host = hostOf(args.self);
    const certificates = andThen(keysToTell(host, args), (keys) => ourCertificates(host, keys));
    return andThen(certificates, (identities) => ({ identities: identities.length > 0 ? identities : undefined }));
  }),
);

const gatherSignatures = fragment((steps) =>
  steps.invokeAndKeep(
    'GATHER_SIGNATURES',
    collectSignatures,
    ({ entry, identities }) => ({
      tx: latest(entry),
      sessions: entry.sessions.filter((session) => !observes(entry, session)),
      observers: entry.sessions.filter((session) => observes(entry, session)),
      identities,
    }),
    (counterSigned, { entry }) => withEntry(entry, { counterSigned }),
  ),
);

const verifySignatures = fragment((steps) =>
  steps.update('VERIFY_SIGNATURES', ({ self, entry }) => latest(entry).requireSignatures(hostOf(self).network)),
);

const verifyTransactionData = fragment((steps) =>
  steps.update('VERIFY_TRANSACTION_DATA', ({ self, entry }) =>
    andThen(hostOf(self).ledger.verify(latest(entry).tx), () => undefined),
  ),
);

const finalizeEntry = fragment((steps) =>
  steps.invokeAndKeep(
    'FINALIZE',
    finalize,
    ({ entry, identities, identitySync }) => ({
      tx: latest(entry),
      sessions: entry.sessions,
      awaitDelivery: entry.awaitDelivery,
      observers: entry.observers,
      identities: identitySync === 'force' ? identities : undefined,
      participantIdentities: identities,
    }),
    (finalized, { entry }) => withEntry(entry, { finalized }),
  ),
);

/**
 * The built-in steps for one entry, for a strategy of your own. `all` is the seven in order.
 *
 * @example
 * (steps) => steps.use(entrySteps.signInitialTx).step('audit', audit).use(entrySteps.createSessions)
 */
export const entrySteps = Object.freeze({
  signInitialTx,
  createSessions,
  syncIdentities,
  gatherSignatures,
  verifySignatures,
  verifyTransactionData,
  finalize: finalizeEntry,
  all: fragment((steps) =>
    steps
      .use(signInitialTx)
      .use(createSessions)
      .use(syncIdentities)
      .use(gatherSignatures)
      .use(verifySignatures)
      .use(verifyTransactionData)
      .use(finalizeEntry),
  ),
});

/** Tells the entry's peers that it failed, and finds out whether its transaction became final all the same. */
async function abandon({
  self,
  services,
  entry,
  error: cause,
}: Args & { error: PartitureError }): Promise<{ entry: CallEntry }> {
  const error = cause.errorId === undefined ? amendError(cause, { errorId: services.newId() }) : cause;
  const txId = (entry.counterSigned ?? entry.initial)?.id;
  const finalized = entry.finalized ?? (txId === undefined ? undefined : await services.findTransaction(txId));
  for (const session of entry.sessions) hostOf(self).sessions.close(session, error);
  if (entry.initial) hostOf(self).deadlines.follow(entry.initial.tx, 'over');
  return withEntry(entry, { error, finalized });
}

/** Runs a lifecycle on the variable `entry`, keeps its error there, ends its sessions and calls `afterEntry`. */
export function runEntry<Vars extends EntryVariables>(
  steps: Steps<Vars>,
  lifecycle: EntryLifecycle,
  note?: (vars: Vars) => string,
): Steps<Vars> {
  return (steps as unknown as Steps<EntryVariables>).try(
    'ENTRY',
    (body) =>
      (lifecycle(body) as Steps<EntryVariables>).update(
        'AFTER_ENTRY',
        ({ self, entry, index }) => {
          const host = hostOf(self);
          for (const session of entry.sessions) host.sessions.close(session);
          if (!hasHook(self, 'afterEntry')) return undefined;
          return host.committed().then(() => runHooks(self, 'afterEntry', { entry, index }));
        },
        { hidden: true },
      ),
    (handler) => handler.update('ABANDON', abandon, { description: 'Tell the peers that it failed' }),
    { description: 'Transaction', note: note as never, showsFailure: true },
  ) as unknown as Steps<Vars>;
}

/** What is done for each entry: built-in steps, your own, or both. Several strategies can share one. */
export type EntryLifecycle = (steps: Steps<EntryVariables>) => { readonly types?: { readonly vars: EntryVariables } };
