import { parseDeadline } from '../base/deadline.js';
import { PartitureError, toPartitureError } from '../base/errors.js';
import { callDetached } from '../base/maybe-promise.js';
import { instant } from '../base/instant.js';
import { NetworkMap, type NetworkMapOptions } from '../ledger/network/network-map.js';
import { sha256 } from '../base/platform.js';
import type { TransactionProof } from '../ledger/transactions/proof.js';
import { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { FlowEvent } from '../machines/effects/events.js';
import type { Attachments } from '../machines/services.js';
import type { Vault } from '../machines/vault.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import type { FlowRun } from '../node/callers/flow-run.js';
import { checkRunOf } from '../node/callers/run-of.js';
import type { FlowQuery, Flows } from '../node/callers/flows.js';
import type { StartOptions } from '../node/node.js';
import type { Flow } from '../strategies/define-flow.js';
import { randomClientId } from './client-id.js';
import { Connection, type ConnectionOptions } from './connection.js';
import { flowFromJson, type FlowJson, type CheckingRules } from './protocol.js';
import type { DrainStatus, NodeDescription, PeerDescription, RevealJson } from './protocol.js';
import { RemoteRun } from './remote-run.js';
import { remoteVault } from './remote-vault.js';
import type { Reconciliation } from '../machines/protocols/healing/report.js';
import type { Recovery, RecoveryStatus } from '../node/healing/recoverer.js';
import type { ReconcileOptions } from '../node/node.js';

export interface ClientOptions extends ConnectionOptions {
  /** The network that signatures must be for. Default: the one that the node says it is on. */
  readonly networkId?: string;
}

export interface RemoteFlows extends Flows {
  /**
   * Calls back with flows as they change; a slow listener gets only the latest of each. Changes while the node is out of
   * reach are not told, so list the flows again in `onOpen`, which is called for each new connection. If the listener or
   * `onOpen` throws or rejects, watching ends and `onError` gets the error.
   */
  watch(
    listener: (flow: FlowInfo) => void,
    hooks?: { onOpen?: () => void; onError?: (error: PartitureError) => void },
  ): () => void;
}

/** A node in another process. What it shares with `Node` has the same shape. */
export interface Client {
  readonly flows: RemoteFlows;
  readonly vault: Vault;
  readonly attachments: Attachments;
  /** @internal Reaches the routes that have no method here. */
  readonly connection: Connection;
  /** Resolves once the start is durable. After `NODE_UNREACHABLE` the flow may have started: repeat with a `clientId`. */
  start<Given, Output, Event = FlowEvent>(
    flow: Flow<Given, Output, Event>,
    input: NoInfer<Given>,
    options?: StartOptions,
  ): Promise<FlowRun<Output, Event>>;
  start(flow: string, input: unknown, options?: StartOptions): Promise<FlowRun>;
  /** A recorded transaction. Its id is worked out and its signatures are checked here, not taken on the node's word. */
  findTransaction(id: string): Promise<SignedTransaction | undefined>;
  /** The transaction with its back-chain, or else the chosen parts, for `verifyProof`. */
  exportProof(id: string, reveal?: RevealJson): Promise<TransactionProof>;
  describe(): Promise<NodeDescription>;
  /** The members as the node knows them. It is not signed: check a stranger's proof against the operator's map. */
  network(): Promise<NetworkMap>;
  peers(): Promise<PeerDescription[]>;
  /** Compares the node's ledger with its peers', and fetches what either side lacks. */
  reconcile(options?: ReconcileOptions): Promise<Reconciliation[]>;
  readonly recovery: Recovery;
  /** Begins draining, and says how far it is. It can be asked again. */
  drain(): Promise<DrainStatus>;
  resume(): Promise<DrainStatus>;
  /** Ends every stream and pending `result` with `CLIENT_CLOSED`. */
  close(): void;
}

function unlessMissing(code: string): (thrown: unknown) => undefined {
  return (thrown) => {
    if (thrown instanceof PartitureError && thrown.code === code) return undefined;
    throw thrown;
  };
}

function checkHash(what: string, wanted: string, actual: string): void {
  if (actual !== wanted)
    throw new PartitureError('RESPONSE_INVALID', `The node gave the ${what} ${actual} in place of ${wanted}.`);
}

function remoteAttachments(connection: Connection): Attachments {
  return {
    async add(bytes) {
      if (!(bytes instanceof Uint8Array))
        throw new PartitureError('ARGUMENT_INVALID', 'An attachment must be a Uint8Array. Encode text first.');
      const { hash } = await connection.json<{ hash: string }>('POST', '/attachments', {
        body: bytes,
        repeatable: true,
      });
      checkHash('attachment', sha256(bytes), hash);
      return hash;
    },
    async get(hash) {
      const path = `/attachments/${encodeURIComponent(hash)}`;
      const response = await connection.request('GET', path).catch(unlessMissing('ATTACHMENT_NOT_FOUND'));
      const bytes = response && new Uint8Array(await connection.reach(response.arrayBuffer()));
      if (bytes) checkHash('attachment', hash, sha256(bytes));
      return bytes;
    },
  };
}

function queryOf({ status, from, until, limit, ...rest }: FlowQuery): Record<string, string | undefined> {
  const times = { from: from && instant(from), until: until && instant(until) };
  return { ...rest, ...times, status: status && [status].flat().join(','), limit: limit?.toString() };
}

function remoteFlows(connection: Connection, ledger: () => Promise<CheckingRules>): RemoteFlows {
  return {
    async get(id: string, flow?: Flow<unknown, unknown, unknown>) {
      const run = new RemoteRun(id, connection, await ledger());
      const info = await run.info();
      if (flow?.name !== undefined) checkRunOf(flow, info);
      return run;
    },
    async list(query = {}) {
      const page = await connection.json<{ flows: FlowJson[]; next?: string }>('GET', '/flows', {
        query: queryOf(query),
      });
      const rules = await ledger();
      return { ...page, flows: page.flows.map((flow) => flowFromJson(flow, rules)) };
    },
    watch(listener, { onOpen, onError } = {}) {
      const stop = new AbortController();
      const end = (thrown: unknown): void => {
        const error = toPartitureError(thrown);
        if (stop.signal.aborted) return;
        stop.abort();
        if (error.code !== 'CLIENT_CLOSED') callDetached(() => (onError ?? console.error)(error), console.error);
      };
      const follow = async (): Promise<void> => {
        for await (const { event, data } of connection.events('/flow-updates', { signal: stop.signal })) {
          const rules = await ledger();
          if (event === 'open') callDetached(() => onOpen?.(), end);
          if (event === 'flow') callDetached(() => listener(flowFromJson(data as FlowJson, rules)), end);
        }
      };
      follow().catch(end);
      return () => stop.abort();
    },
  };
}

/**
 * A client of a node's HTTP API, for Node.js and browsers. Flow definitions and state types give it its types.
 *
 * @example
 * const client = createClient({ url: 'http://127.0.0.1:10201', token });
 * const [tx] = await (await client.start(sendYo, { to: ['Bolt'] })).result;
 */
export function createClient(options: ClientOptions): Client {
  const connection = new Connection(options);
  const describe = (): Promise<NodeDescription> => connection.json('GET', '/node');
  let asked: Promise<CheckingRules> | undefined;
  const ledger = (): Promise<CheckingRules> =>
    (asked ??= describe().then(
      ({ networkId, limits }) => ({ networkId: options.networkId ?? networkId, limits }),
      (thrown: unknown) => {
        asked = undefined;
        throw thrown;
      },
    ));
  const transactionPath = (id: string): string => `/transactions/${encodeURIComponent(id)}`;
  return {
    connection,
    flows: remoteFlows(connection, ledger),
    vault: remoteVault(connection),
    attachments: remoteAttachments(connection),
    async start<Output>(flow: Flow | string, input: unknown, options: StartOptions = {}) {
      const { clientId = randomClientId() } = options;
      const deadline = options.deadline === undefined ? undefined : parseDeadline(options.deadline);
      const rules = await ledger();
      const named = typeof flow === 'string' ? { flow } : { flow: flow.name, version: flow.version };
      const { id } = await connection.json<{ id: string }>('POST', '/flows', {
        body: { ...named, input, clientId, deadline },
        repeatable: true,
      });
      return new RemoteRun<Output>(id, connection, rules);
    },
    async findTransaction(id) {
      const json = await connection.json('GET', transactionPath(id)).catch(unlessMissing('TRANSACTION_NOT_FOUND'));
      if (json === undefined) return undefined;
      const { networkId, limits } = await ledger();
      const signed = SignedTransaction.parse(json, networkId, limits);
      checkHash('transaction', id, signed.id);
      signed.requireFinal();
      return signed;
    },
    exportProof: (id, reveal) =>
      connection.json('POST', `${transactionPath(id)}/proof`, { body: { reveal }, repeatable: true }),
    describe,
    network: async () => new NetworkMap({ level: 1, ...(await connection.json<NetworkMapOptions>('GET', '/network')) }),
    peers: async () => (await connection.json<{ peers: PeerDescription[] }>('GET', '/peers')).peers,
    reconcile: async (body = {}) =>
      (await connection.json<{ peers: Reconciliation[] }>('POST', '/reconciliations', { body })).peers,
    recovery: {
      status: async () => (await connection.json<{ recovery?: RecoveryStatus }>('GET', '/recovery')).recovery,
      goOnWithout: async (...peers) => void (await connection.json('POST', '/recovery/without', { body: { peers } })),
    },
    drain: () => connection.json('POST', '/drain'),
    resume: () => connection.json('DELETE', '/drain'),
    close: () => connection.close(),
  };
}
