import type { PublicKey } from '../ledger/keys/keys.js';
import { assemble, type Parts } from './assemble.js';
import type { Environment } from './environment.js';
import { OWNS_ALL } from './flows/ownership.js';
import { Retention } from './flows/retention.js';
import { Inbound } from './messaging/inbound.js';
import type { Transport } from './ports/transport.js';
import type { Coordinator } from './workers/coordinator.js';
import { Shards } from './workers/shards.js';
import { soleProcess } from './workers/sole-process.js';
import { NodeWorker } from './workers/worker.js';
import { forEachFlow } from './flows/each-flow.js';
import { Reconciler } from './healing/reconciler.js';
import { Recoverer } from './healing/recoverer.js';

/** The parts of a node that is on its network. */
interface ConnectedParts {
  readonly parts: Parts;
  readonly inbound: Inbound;
  readonly retention: Retention;
  readonly coordinator: Coordinator;
  readonly reconciler: Reconciler;
  readonly recoverer: Recoverer;
}

/** Assembles a node whose database is open, and joins it to its peers and to its other workers, if it has any. */
export function connect(environment: Environment, transport: Transport, retentionMs: number): ConnectedParts {
  const { identity, storage, clock } = environment;
  const cluster = storage.workers && { store: storage.workers, shards: new Shards() };
  const receive = (from: PublicKey, frame: Uint8Array): Promise<void> => inbound.receive(from, frame);
  const ownership = cluster?.shards ?? OWNS_ALL;
  const parts: Parts = assemble(environment, {
    ownership,
    isOffline: false,
    send(peer, frame) {
      if (peer === identity.party.key) clock.defer(() => void receive(peer, frame));
      else transport.send(peer, frame);
    },
    healing: {
      retrySearches: () => reconciler.retrySearches(),
      compareSoon: () => reconciler.compareAll(),
      endForgottenSessions: ({ key, name }, epoch) =>
        forEachFlow(storage, { peer: name, status: ['running', 'held'] }, ({ id }) =>
          coordinator.dispatcher.command(id, { op: 'forget', peer: key, epoch }),
        ),
    },
    broadcast: cluster && ((turns) => worker?.committed(turns)),
  });
  const { state, ledger, coins, feeds, outbound, commits, crashes, admission, responders, flows } = parts;
  const { wakeups, scheduler, commands, drain, load, retryHeld, dropOthers, stop } = parts;
  const retention = new Retention(environment, commits, retentionMs);
  const worker =
    cluster &&
    new NodeWorker({
      ...cluster,
      environment,
      state,
      commits,
      outbound,
      crashes,
      commands,
      drain,
      retention,
      keyLabels: parts.keyring.labels,
      wakeups,
      waiters: { feeds, ledger, coins, scheduler },
      receive,
      load,
      retryHeld,
      dropOthers,
      stop,
    });
  const inbound: Inbound = new Inbound({
    environment,
    state,
    flows,
    admission,
    responders,
    commits,
    outbound,
    retention,
    greetings: parts.greetings,
    peerVersions: parts.peerVersions,
    fingerprintFor: (peer) => reconciler.fingerprintFor(peer),
    forwarding: worker,
  });
  const coordinator: Coordinator = worker ?? soleProcess({ storage, commands, crashes, drain, load, retryHeld, stop });
  const context = { environment, state, dispatcher: coordinator.dispatcher, ownership, feeds };
  const reconciler: Reconciler = new Reconciler({ ...context, greetings: parts.greetings });
  const recoverer = new Recoverer({
    ...context,
    commands,
    recovered() {
      coins.wake();
      scheduler.wake();
      // Peers may still be settling what this node had in flight when it lost its data.
      reconciler.compareAll(2 * environment.settleAfterMs);
    },
  });
  return { parts, inbound, retention, coordinator, reconciler, recoverer };
}
