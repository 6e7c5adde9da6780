import type { Limits } from '../ledger/limits.js';
import type { NetworkMap } from '../ledger/network-map.js';
import type { Party } from '../ledger/party.js';
import type { SignedTransaction } from '../ledger/signed-transaction.js';
import type { StateType } from '../ledger/state.js';
import type { Attachments } from '../machines/services.js';
import type { Vault } from '../machines/vault.js';
import type { Flow } from '../strategies/define-flow.js';
import { Labels } from './checkpoint/labels.js';
import { Engine, nodeStopped } from './engine.js';
import type { FlowRun } from './flow-run.js';
import { createFlows, type Flows } from './flows.js';
import { Inbound } from './inbound.js';
import { createInspection, type Inspection } from './inspection.js';
import { Keyring } from './keyring.js';
import { Ledger } from './ledger.js';
import { drain, resume, retryAfterInstallation } from './operations.js';
import { checkMember, environmentOf, invalidConfig, positiveMs, type NodeOptions } from './options.js';
import type { UnfinishedCount } from './ports/flow-store.js';
import { Retention } from './retention.js';
import { Starter } from './starter.js';
import { CoinQueue } from './vault/coin-queue.js';
import { StoredVault } from './vault/vault.js';
import { maxFrameBytes } from './wire.js';
import { Crew } from './workers/crew.js';

const THIRTY_DAYS_MS = 30 * 24 * 3_600_000;

export interface StartOptions {
  /** Starting again with the same one gives the first flow, whatever the input, for as long as that flow is kept. */
  readonly clientId?: string;
}

/** One party's node. */
export interface Node {
  readonly me: Party;
  readonly network: NetworkMap;
  readonly vault: Vault;
  readonly flows: Flows;
  readonly attachments: Attachments;
  /** @internal The latest version of each flow that its apps have. */
  readonly installed: readonly Flow[];
  /** @internal */
  readonly stateTypes: readonly StateType[];
  readonly limits: Limits;
  /** @internal The history of flows, and what else the inspector reads. */
  readonly inspection: Inspection;
  readonly isDraining: boolean;
  /**
   * The flows that have not ended, and for each peer's key the messages that it has not acknowledged. A worker counts
   * those of all workers, and says whether a drain that any of them began is complete.
   * @internal
   */
  backlog(): Promise<{ flows: UnfinishedCount[]; messages: { peer: string; count: number }[]; isDrained?: boolean }>;
  /** Resolves once the start is durable: from then on the flow runs to its end, whatever happens to this process. */
  start<Given, Output>(
    flow: Flow<Given, Output>,
    input: NoInfer<Given>,
    options?: StartOptions,
  ): Promise<FlowRun<Output>>;
  start(flow: string, input: unknown, options?: StartOptions): Promise<FlowRun>;
  /** A final transaction that this node has recorded. */
  findTransaction(id: string): Promise<SignedTransaction | undefined>;
  /** Adds, moves or removes members. */
  setNetwork(network: NetworkMap): void;
  /** Starts no more flows, for callers, peers or scheduled states, and resolves once none is running. */
  drain(): Promise<void>;
  /** Ends draining. So does a restart. */
  resume(): void;
  /** Commits what is done, and closes the transport and the database. Waiting flows go on at the next start. */
  stop(): Promise<void>;
}

/**
 * Starts a node, and with it the flows that were waiting when it last stopped.
 *
 * @example
 * const node = await createNode({ identity, network, storage: sqliteStorage({ file: 'acme.db' }), transport, apps: [yo] });
 */
export async function createNode(options: NodeOptions): Promise<Node> {
  const environment = environmentOf(options);
  const { identity, storage, contracts, limits, logger, clock } = environment;
  const { transport } = options;
  const ledger = new Ledger(environment);
  const coins = new CoinQueue(storage, clock);
  const shared = { environment, ledger, keyring: new Keyring(environment), coins, labels: new Labels() };
  const engine = new Engine(shared, (peer, frame) => {
    if (peer === identity.party.key) clock.defer(() => void inbound.receive(peer, frame));
    else transport.send(peer, frame);
  });
  const retention = new Retention(engine, positiveMs('retentionMs', options.retentionMs ?? THIRTY_DAYS_MS));
  const inbound = new Inbound(engine, retention);
  const starter = new Starter(engine);
  let stopping: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    retention.stop();
    await (engine.crew ?? engine).stop();
    await transport.close().finally(() => storage.close());
    ledger.announce();
  };

  await storage.open({ ...identity.party, networkId: environment.network.id }, contracts.stateTypes);
  try {
    if (storage.workers) engine.crew = new Crew(engine, storage.workers, { inbound, retention });
    await retention.load();
    await engine.load();
    await transport.open({
      identity,
      network: environment.network,
      maxFrameBytes: maxFrameBytes(limits),
      logger,
      receive: (from, frame) => inbound.receive(from, frame),
      connected: (peer) => engine.courier.connected(peer),
    });
    await (engine.crew?.start() ?? retryAfterInstallation(engine));
    engine.wakeDue();
    engine.scheduler.wake();
  } catch (thrown) {
    await stop();
    throw thrown;
  }

  return {
    me: identity.party,
    get network() {
      return environment.network;
    },
    get isDraining() {
      return engine.draining;
    },
    vault: new StoredVault({
      storage,
      contracts,
      settled: () => (engine.stopped ? Promise.reject(nodeStopped()) : undefined),
      onRecorded: (listener) => ledger.watch(listener),
    }),
    flows: createFlows(engine, starter),
    attachments: ledger.attachments,
    inspection: createInspection(environment),
    installed: environment.registry.flows,
    stateTypes: contracts.stateTypes,
    limits,
    backlog: async () =>
      engine.crew?.backlog() ?? { flows: await storage.countUnfinished(), messages: await storage.outboxSizes() },
    start: async <Output>(flow: Flow | string, input: unknown, { clientId }: StartOptions = {}) =>
      starter.start<Output>(environment.registry.flow(flow), input, clientId),
    findTransaction: async (id) => (await ledger.transactions([id])).get(id),
    setNetwork(network) {
      if (network.id !== environment.network.id)
        throw invalidConfig(`This node is on the network ${environment.network.id}, not ${network.id}.`);
      checkMember(identity, network);
      environment.network = network;
      transport.setNetwork(network);
    },
    drain: () => engine.crew?.draining.drain() ?? drain(engine),
    resume: () => (engine.crew ? engine.crew.draining.resume() : resume(engine)),
    stop: () => (stopping ??= stop()),
  };
}
