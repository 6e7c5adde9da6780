import type { Party } from '../../../ledger/keys/party.js';
import { defineEffect, type Effect } from '../../effects/effect.js';
import type { Greeting } from '../../healing-host.js';

type Input = { readonly peers: readonly Party[]; readonly timeoutMs: number };

/**
 * Greets peers, and gives the first answer, or nothing if none comes in time. Open a session of a healing protocol only
 * to a peer whose answer has a fingerprint: a node of the first release would log a flow that it cannot answer.
 */
export const greet: Effect<Input, Greeting | undefined> = defineEffect<Input, Greeting | undefined>({
  subject: ({ peers }) => ({ for: 'message', peers: peers.map(({ name }) => name) }),
  timeoutMs: ({ timeoutMs }) => timeoutMs,
  timesEachStart: true,
  onTimeout: () => undefined,
  start({ input, host, settle, onStop }) {
    const stops = input.peers.map((peer) => host.healing.greet(peer, (greeting) => settle(() => greeting)));
    onStop(() => stops.forEach((stop) => stop()));
  },
});
