import type { PublicKey } from '../ledger/keys/keys.js';
import { Labels } from '../runtime/checkpoint/labels.js';
import type { HealingServices, NodeResources } from '../runtime/environment.js';
import type { Turn } from '../runtime/turn.js';
import { Feeds } from './callers/feeds.js';
import { CommitLoop } from './commit/commit-loop.js';
import { CommitOutcomes } from './commit/outcomes.js';
import { Doubts } from './commit/doubts.js';
import type { Environment } from './environment.js';
import { Admission } from './flows/admission.js';
import { Commands } from './flows/commands.js';
import { CrashWatch } from './flows/crash-watch.js';
import { Departures } from './flows/departures.js';
import { Drain } from './flows/drain.js';
import { FlowCache } from './flows/flow-cache.js';
import { retryAfterInstallation } from './flows/installation.js';
import type { Ownership } from './flows/ownership.js';
import { ResponderCounts } from './flows/responder-counts.js';
import { Wakeups } from './flows/wakeups.js';
import { Keyring } from './ledger/keyring.js';
import { Ledger } from './ledger/ledger.js';
import { createRowLoader } from './loaders.js';
import { Outbound } from './messaging/outbound.js';
import { nodeStopped, type RunState } from './run-state.js';
import { CoinQueue } from './vault/coin-queue.js';
import { LockingVault } from './vault/locking-vault.js';
import { Scheduler } from './vault/scheduler.js';
import { NoteSealer } from '../ledger/keys/note-sealer.js';
import { Greetings } from './healing/greetings.js';
import { forEachFlow, untilCommitted } from './flows/each-flow.js';
import { PeerVersions } from './messaging/peer-versions.js';
import { reshapeVault } from './vault/reshape.js';

interface AssemblyOptions {
  readonly ownership: Ownership;
  readonly isOffline: boolean;
  readonly send: (peer: PublicKey, frame: Uint8Array) => void;
  /** Absent for a node that is offline, which runs no flow. */
  readonly healing?: Pick<HealingServices, 'compareSoon' | 'retrySearches' | 'endForgottenSessions'>;
  /** Tells the node's other workers of a commit, if it has any. */
  readonly broadcast?: (turns: readonly Turn[]) => void;
}

/** The parts that run flows in one process. No part is given this: each declares the few others that it needs. */
export interface Parts {
  readonly state: RunState;
  readonly labels: Labels;
  readonly ledger: Ledger;
  readonly keyring: Keyring;
  readonly coins: CoinQueue;
  readonly feeds: Feeds;
  readonly greetings: Greetings;
  readonly peerVersions: PeerVersions;
  readonly outbound: Outbound;
  readonly commits: CommitLoop;
  readonly crashes: CrashWatch;
  readonly admission: Admission;
  readonly responders: ResponderCounts;
  readonly flows: FlowCache;
  readonly wakeups: Wakeups;
  readonly scheduler: Scheduler;
  readonly commands: Commands;
  readonly drain: Drain;
  readonly departures: Departures;
  /** Takes up the responders, the outbox and the timers that the database holds for this process. */
  readonly load: () => Promise<void>;
  /** Holds the flows that a loss has left behind, and retries those that an app which is now installed may mend. */
  readonly retryHeld: () => Promise<void>;
  /** Forgets the flows that are no longer this process's, with all that they have not committed. */
  readonly dropOthers: () => void;
  /** Commits what is done, and takes every flow out of memory. */
  readonly stop: () => Promise<void>;
}

function resourcesOf(
  environment: Environment,
  ledger: Ledger,
  keyring: Keyring,
  coins: CoinQueue,
  peerVersions: PeerVersions,
  healing: Omit<HealingServices, 'seal' | 'unseal'>,
): NodeResources {
  const { storage, contracts, identity, network } = environment;
  const sealer = new NoteSealer(identity.keys, network.id);
  return {
    environment,
    ledger,
    healing: { ...healing, seal: (text) => sealer.seal(text), unseal: (sealed) => sealer.open(sealed) },
    peerVersions,
    labels: new Labels(),
    looping: new Set(),
    keysFor: (write) => keyring.forFlow(write),
    vaultFor: (user) => new LockingVault({ storage, contracts, rules: environment, coins, ...user }),
  };
}

/** Makes the parts and wires them together. Nothing runs or reads the database until it is told to. */
export function assemble(
  environment: Environment,
  { ownership, isOffline, send, healing, broadcast }: AssemblyOptions,
): Parts {
  const { storage, clock, logger } = environment;
  const state = { isStopped: false, isDraining: false, isOffline };
  const ledger = new Ledger(environment);
  const keyring = new Keyring(environment, ownership, ledger);
  const coins = new CoinQueue(storage, clock, environment.loss);
  const peerVersions = new PeerVersions({
    own: environment.contracts.versions,
    storage,
    setFact: (name, value) => commits.setFact(name, value),
    greet: (id, peer) => greetings.ask(id, peer),
  });
  const greetings: Greetings = new Greetings(clock, send, peerVersions);
  const resources = resourcesOf(environment, ledger, keyring, coins, peerVersions, {
    restoreVerdicts: (verdicts) => storage.restoreVerdicts(verdicts),
    greet: (id, peer, onAnswer) => greetings.greet(id, peer, onAnswer),
    retrySearches: () => healing?.retrySearches(),
    compareSoon: () => healing?.compareSoon(),
    endForgottenSessions: async (peer, epoch) => healing?.endForgottenSessions(peer, epoch),
  });
  const feeds = new Feeds(logger);
  const responders = new ResponderCounts();
  const loadRow = createRowLoader(
    (ids) => storage.loadFlows(ids),
    ({ id }) => id,
  );

  const outbound: Outbound = new Outbound({
    storage,
    clock,
    logger,
    send,
    delivered: (id) => commits.acknowledge(id),
    undeleted: () => commits.undeleted,
  });
  const commits: CommitLoop = new CommitLoop(environment, outbound, () => outcomes);
  const doubts = new Doubts({
    environment,
    feeds,
    responders,
    loadRow,
    loadOutbox: () => outbound.load(),
    recovered() {
      ledger.announce();
      coins.wake();
      scheduler.wake();
      wakeups.wakeDue();
    },
  });

  const crashes = new CrashWatch(environment, commits);
  const admission = new Admission(state, crashes);
  const { parked } = admission;
  const flows: FlowCache = new FlowCache({
    resources,
    clock,
    state,
    ownership,
    commits,
    doubts,
    admission,
    crashes,
    responders,
    loadRow,
    wakeAt: (atMs) => wakeups.wakeAt(atMs),
  });
  const wakeups = new Wakeups({ environment, state, ownership, flows, commits, parked });
  const scheduler = new Scheduler({ environment, state, flows, admission });
  const commands = new Commands({ environment, state, flows, admission, commits });
  const departures = new Departures({ environment, state, ownership, flows, commits });
  const drain = new Drain({
    environment,
    state,
    commits,
    parked,
    resumed() {
      wakeups.wakeDue();
      scheduler.wake();
    },
  });
  const outcomes = new CommitOutcomes({
    logger,
    commits,
    flows,
    admission,
    doubts,
    crashes,
    responders,
    wakeups,
    feeds,
    ledger,
    coins,
    scheduler,
    broadcast,
  });

  return {
    state,
    labels: resources.labels,
    ledger,
    keyring,
    coins,
    feeds,
    greetings,
    peerVersions,
    outbound,
    commits,
    crashes,
    admission,
    responders,
    flows,
    wakeups,
    scheduler,
    commands,
    drain,
    departures,
    async load() {
      responders.clear();
      for (const unfinished of await storage.countUnfinished()) responders.add(unfinished, unfinished.count);
      await outbound.load();
      await wakeups.watchClock();
    },
    async retryHeld() {
      // A worker with the app before this one may have recorded states since this one started.
      if (storage.workers) await reshapeVault(environment, keyring);
      // Loading a flow from an old copy of the database ends its sessions, and holds it.
      if (environment.loss.isRecovering) {
        await forEachFlow(storage, { status: ['running', 'held'] }, async ({ id }) => {
          if (ownership.owns(id)) await untilCommitted(commits, () => flows.with(id, () => undefined));
        });
      }
      await retryAfterInstallation(storage, ownership, flows, commits);
      departures.look();
    },
    dropOthers() {
      for (const part of [flows, admission, doubts]) part.keepOnly(ownership);
    },
    async stop() {
      state.isStopped = true;
      for (const part of [wakeups, doubts, scheduler, crashes, greetings, departures]) part.stop();
      await commits.stop();
      outbound.stop();
      flows.stop();
      feeds.close(nodeStopped());
    },
  };
}
