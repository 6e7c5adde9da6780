import type { Json } from '../../../base/json.js';
import { PartitureError } from '../../../base/errors.js';
import type { StateRef } from '../../../ledger/states/state.js';
import type { Transaction } from '../../../ledger/transactions/transaction.js';
import { defineEffect } from '../../effects/effect.js';
import { HoldError } from '../../hold.js';
import { hostOf, type FlowHost } from '../../host.js';
import type { Machine } from '../../machine.js';
import type { Protocol } from '../../session.js';
import { compileSteps } from '../../steps/compile.js';

export const FIND_SPENDER: Protocol = { name: 'partiture.findSpender', version: 1 };

/** The first wait is for a transaction that is on its way already, and the others for what peers then give. */
const WAITS_IN_SETTLE_TIMES = [1 / 30, 1, 2];

interface Search {
  /** States of this node that their notary says are spent. */
  readonly refs: readonly StateRef[];
  /** The details of its refusal. */
  readonly refusal?: Json;
}

async function unspent(host: FlowHost, refs: readonly StateRef[]): Promise<StateRef[]> {
  const consumers = await (await host.healing.read()).loadConsumers(refs);
  return refs.filter((ref) => !consumers.has(ref));
}

/** Locks what it can. A state that another flow has will be refused to that flow too, which then searches for it. */
async function lock(host: FlowHost, refs: readonly StateRef[]): Promise<StateRef[]> {
  const locked: StateRef[] = [];
  for (const ref of refs) {
    try {
      await host.services.vault.lock({ ref });
      locked.push(ref);
    } catch (thrown) {
      if (!(thrown instanceof PartitureError && thrown.code.startsWith('STATE_'))) throw thrown;
    }
  }
  return locked;
}

/** Says whether the vault has come to show all of the states as consumed, within a time. */
const whenSpent = defineEffect<{ refs: readonly StateRef[]; timeoutMs: number }, boolean>({
  subject: () => ({ for: 'time' }),
  timeoutMs: ({ timeoutMs }) => timeoutMs,
  onTimeout: () => false,
  start({ input, host, settle, onStop }) {
    const look = (): void =>
      void unspent(host, input.refs).then(
        (left) => left.length === 0 && settle(() => true),
        (thrown: Error) => settle(() => Promise.reject(thrown)),
      );
    onStop(host.ledger.watch(look));
    look();
  },
});

/**
 * What a node runs when a notary says that states are spent which its vault shows as unspent. It keeps them locked, so
 * that selection passes over them, and has the node reconcile. If no peer has their spender, it is held with its locks.
 */
export const findSpender: Machine<Search, undefined> = compileSteps(
  'findSpender',
  { variables: (input: Search) => ({ ...input, waits: WAITS_IN_SETTLE_TIMES }), flow: FIND_SPENDER, builtIn: true },
  (steps) =>
    steps
      .update('LOCK', async ({ self, refs }) => ({ refs: await lock(hostOf(self), refs) }))
      .loop(
        'SEARCH',
        ({ waits }) => waits.length > 0,
        (loop) =>
          loop
            .invoke('AWAIT_SPENDER', whenSpent, ({ self, refs, waits: [times = 0] }) => ({
              refs,
              timeoutMs: times * hostOf(self).settleAfterMs,
            }))
            .update('ASK_PEERS', ({ self, waits, AWAIT_SPENDER: isFound }) => {
              if (!isFound) hostOf(self).healing.compareSoon();
              return { waits: isFound ? [] : waits.slice(1) };
            }),
      )
      .update('CHECK', async ({ self, refs, refusal }) => {
        const left = await unspent(hostOf(self), refs);
        if (left.length === 0) return;
        const more = left.length > 1 ? ` and ${left.length - 1} more` : '';
        const message =
          `The notary says that ${left[0]}${more} is spent, but no peer has given the transaction that spent it. It stays ` +
          'locked, and the node keeps looking. Ask its other participants to come back, or its notary who spent it.';
        throw new HoldError(message, { code: 'SPENDER_UNKNOWN', details: { refs: left, refusal } });
      }),
);

/** Starts the search, if a notary's refusal names states of this node that its vault shows as unspent. */
export async function searchAfter(host: FlowHost, tx: Transaction, { code, details }: PartitureError): Promise<void> {
  const { spent } = Object(details) as { spent?: unknown };
  if (code !== 'NOTARY_CONFLICT' || !Array.isArray(spent)) return;
  const named = new Set(spent.map((each) => (Object(each) as { ref?: unknown }).ref));
  const states = await host.ledger.states([...tx.inputs, ...tx.references].filter((ref) => named.has(ref)));
  const refs: StateRef[] = [];
  for (const { type, ref } of states.values()) {
    const state = await host.services.vault.get(type, ref);
    if (state?.ours && !state.consumedBy && (state.lockedBy ?? host.services.flowId) === host.services.flowId)
      refs.push(ref);
  }
  if (refs.length > 0) host.spawn(FIND_SPENDER, { refs, refusal: details as Json } satisfies Search, refs);
}
