import type { Deadline } from '../base/deadline.js';
import { messageOf, type PartitureError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import type { Party } from '../ledger/keys/party.js';
import type { Member, NetworkMap } from '../ledger/network/network-map.js';
import { parseNewName } from '../ledger/network/x500-name.js';
import type { StateType } from '../ledger/states/state.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { FlowEvent } from '../machines/effects/events.js';
import type { Attachments } from '../machines/services.js';
import type { Vault } from '../machines/vault.js';
import { maxFrameBytes } from '../runtime/sessions/wire.js';
import type { Flow } from '../strategies/define-flow.js';
import { StartCheck } from './app-check/start-check.js';
import { listDeliveries, type DeliveryPage, type DeliveryQuery } from './callers/deliveries.js';
import type { FlowRun } from './callers/flow-run.js';
import { createFlows, type Flows } from './callers/flows.js';
import { Starter } from './callers/starter.js';
import { createReadiness } from './commit/readiness.js';
import { connect } from './connect.js';
import { createInspection, type Inspection } from './history/inspection.js';
import { checkData } from './ledger/data-check.js';
import type { DataReport } from './ledger/data-report.js';
import { checkMember, environmentOf, invalidConfig, positiveMs, type NodeOptions } from './options.js';
import type { Logger } from './ports/logger.js';
import type { StorageUser } from './ports/storage.js';
import { nodeStopped } from './run-state.js';
import { StoredVault } from './vault/vault.js';
import type { Backlog } from './workers/coordinator.js';
import { requireKnownKeys } from '../base/known-keys.js';
import type { Reconciliation } from '../machines/protocols/healing/report.js';
import type { Recovery } from './healing/recoverer.js';
import type { ContractVersions } from '../ledger/states/contract-set.js';
import { reshapeVault } from './vault/reshape.js';
import type { Contract } from '../ledger/states/contract.js';

const THIRTY_DAYS_MS = 30 * 24 * 3_600_000;

export interface StartOptions {
  /** Starting again with the same one gives the first flow, whatever the input, for as long as that flow is kept. */
  readonly clientId?: string;
  /** When the flow gives up, unless its transaction is in flight by then. It takes the place of the definition's. */
  readonly deadline?: Deadline;
}

export interface ReconcileOptions {
  /** The name of one peer. Default: all. */
  readonly peer?: string;
  /** Also takes what names this party as a participant, but comes with no proof that it ever accepted it. */
  readonly acceptUnproven?: boolean;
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
  /** Whether it has lost data, and has yet to get that back from its peers. */
  readonly isRecovering: boolean;
  readonly recovery: Recovery;
  /**
   * Resolves once the node has stopped, and never rejects. It gives an error if the node stopped by itself, because its
   * database was taken over or went back in time. Then start a new one, or end the process.
   */
  readonly stopped: Promise<PartitureError | undefined>;
  /** @internal Whether it can read its database and commit to it now. It answers within a few seconds. */
  canCommit(): Promise<boolean>;
  /**
   * The flows that have not ended, and for each peer's key the messages that it has not acknowledged. A worker counts
   * those of all workers, and says whether a drain that any of them began is complete.
   * @internal
   */
  backlog(): Promise<Backlog>;
  /** @internal The newest version of each. */
  readonly contracts: readonly Contract[];
  /** @internal What a peer said last of its contracts. */
  versionsOf(peer: Party): Promise<ContractVersions | undefined>;
  /** @internal The transactions that it owes its peers. */
  deliveries(query: DeliveryQuery): Promise<DeliveryPage>;
  /** Resolves once the start is durable: from then on the flow runs to its end, whatever happens to this process. */
  start<Given, Output, Event = FlowEvent>(
    flow: Flow<Given, Output, Event>,
    input: NoInfer<Given>,
    options?: StartOptions,
  ): Promise<FlowRun<Output, Event>>;
  start(flow: string, input: unknown, options?: StartOptions): Promise<FlowRun>;
  /** A final transaction that this node has recorded. */
  findTransaction(id: string): Promise<SignedTransaction | undefined>;
  /** Compares the ledger with each peer's, or with one's, and fetches what either side lacks. It also does so by itself. */
  reconcile(options?: ReconcileOptions): Promise<Reconciliation[]>;
  /** @internal The report of the latest round with each peer that has had one. */
  reconciliations(): Promise<Reconciliation[]>;
  /** @internal Checks what it has stored of its ledger, and mends its states unless this is a dry run. */
  checkData(dryRun: boolean): Promise<DataReport>;
  /** Adds, moves or removes members. */
  setNetwork(network: NetworkMap): void;
  /** Starts no more flows, for callers, peers or scheduled states, and resolves once none is running. */
  drain(): Promise<void>;
  /** Ends draining. So does a restart. */
  resume(): void;
  /** Commits what is done, and closes the transport and the database. Waiting flows go on at the next start. */
  stop(): Promise<void>;
}

/** A name that is in use cannot be refused, but one that looks mistyped may still be on its first day. */
function warnOfSlip({ name }: Party, logger: Logger): void {
  try {
    parseNewName(name);
  } catch (thrown) {
    logger.warn({ code: 'NAME_INVALID', cause: messageOf(thrown) }, "This node's name looks like a slip of typing.");
  }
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
  const retentionMs = positiveMs('retentionMs', options.retentionMs ?? THIRTY_DAYS_MS);
  let stopping: Promise<void> | undefined;
  let fence: PartitureError | undefined;
  let hasStarted = false;
  let onStopped: (cause: PartitureError | undefined) => void;
  const stopped = new Promise<PartitureError | undefined>((resolve) => (onStopped = resolve));
  const startCheck = new StartCheck(environment, options.apps ?? []);
  const user: StorageUser = {
    clock,
    logger,
    admit: (records) => startCheck.admit(records),
    isNotary: () => environment.network.isOrWasNotary(identity.party),
    fenced(error) {
      fence = error;
      logger.error({ code: error.code, cause: error.message }, 'The node cannot go on with its database, and stops.');
      if (hasStarted) stop().catch((thrown) => logger.error({ cause: messageOf(thrown) }, 'Stopping failed.'));
    },
  };

  warnOfSlip(identity.party, logger);
  await storage.open({ ...identity.party, networkId: environment.network.id }, contracts.stateTypes, user);
  const { parts, inbound, retention, coordinator, reconciler, recoverer } = connect(
    environment,
    transport,
    retentionMs,
  );
  const { state, ledger, feeds, labels } = parts;
  const close = async (): Promise<void> => {
    for (const part of [retention, recoverer]) part.stop();
    await coordinator.stop().finally(() => reconciler.stop());
    await transport.close().finally(() => storage.close());
    ledger.announce();
  };
  const tellVersions = (members: Member | readonly Member[]): void => {
    if (!hasStarted || state.isStopped) return;
    const id = (): string => coordinator.dispatcher.place(environment.newId(), undefined);
    for (const { party } of [members].flat()) if (party.key !== identity.party.key) parts.peerVersions.tell(id, party);
  };
  const stop = (): Promise<void> => (stopping ??= close().finally(() => onStopped(fence)));
  try {
    await environment.loss.load(storage);
    await parts.keyring.labels.load();
    await reshapeVault(environment, parts.keyring);
    await retention.load();
    await coordinator.load();
    await transport.open({
      identity,
      network: environment.network,
      maxFrameBytes: maxFrameBytes(limits),
      logger,
      receive: (from, frame) => inbound.receive(from, frame),
      connected(peer) {
        for (const part of [parts.outbound, parts.greetings, reconciler]) part.connected(peer);
        tellVersions(environment.network.memberByKey(peer) ?? []);
      },
    });
    await coordinator.start();
    await startCheck.holdChanged(parts);
    parts.wakeups.wakeDue();
    parts.scheduler.wake();
    recoverer.start();
    reconciler.start();
    if (fence) throw fence;
    hasStarted = true;
    tellVersions(environment.network.members);
  } catch (thrown) {
    await stop();
    throw fence ?? thrown;
  }

  const context = { environment, state, dispatcher: coordinator.dispatcher };
  const starter = new Starter({ ...context, feeds, labels });
  return {
    me: identity.party,
    get network() {
      return environment.network;
    },
    get isDraining() {
      return state.isDraining;
    },
    get isRecovering() {
      return environment.loss.isRecovering;
    },
    recovery: { status: () => recoverer.status(), goOnWithout: (...names) => recoverer.goOnWithout(...names) },
    async reconcile(given = {}) {
      requireKnownKeys('The argument of reconcile', given, ['peer', 'acceptUnproven']);
      await recoverer.rested();
      return reconciler.reconcile(given.peer, given.acceptUnproven === true);
    },
    reconciliations: () => reconciler.latest(),
    stopped,
    canCommit: createReadiness(environment, state, parts.commits),
    vault: new StoredVault({
      storage,
      contracts,
      settled: () => (state.isStopped ? Promise.reject(nodeStopped()) : undefined),
      onRecorded: (listener) => ledger.watch(listener),
    }),
    flows: createFlows(context, starter, feeds),
    attachments: ledger.attachments,
    inspection: createInspection(environment),
    installed: environment.registry.flows,
    stateTypes: contracts.stateTypes,
    limits,
    contracts: contracts.contracts,
    versionsOf: (peer) => parts.peerVersions.lastHeard(peer),
    backlog: () => coordinator.backlog(),
    deliveries: (query) => listDeliveries(environment, createFlows(context, starter, feeds), query),
    start: async <Output>(flow: Flow | string, input: unknown, options: StartOptions = {}) =>
      starter.start<Output>(environment.registry.flow(flow), input, options),
    findTransaction: async (id) => (await ledger.transactions([id])).get(id),
    checkData: (dryRun) => checkData(environment, parts, dryRun),
    setNetwork(network) {
      if (network.id !== environment.network.id)
        throw invalidConfig(`This node is on the network ${environment.network.id}, not ${network.id}.`);
      checkMember(identity, network);
      environment.network = network;
      transport.setNetwork(network);
      parts.departures.look();
      tellVersions(network.members);
    },
    drain: () => coordinator.drain(),
    resume: () => coordinator.resume(),
    stop,
  };
}
