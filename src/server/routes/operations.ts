import { z } from 'zod';
import type { DrainStatus, NodeDescription, PeerDescription } from '../../client/protocol.js';
import { PartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { partySchema } from '../../ledger/keys/party.js';
import { DELIVER_FLOW } from '../../machines/protocols/recipients.js';
import { owedByPeer } from '../../node/callers/deliveries.js';
import type { Node } from '../../node/node.js';
import type { PeerStatus } from '../../transport/tls/peer.js';
import { jsonSchemaOf } from '../flow-input.js';
import { route, type Route } from '../route.js';
import { versionIn, type ContractVersions } from '../../ledger/states/contract-set.js';
import { versionOf } from '../../ledger/states/state.js';

/** What only the program that made a node's storage and transport can supply. */
export interface NodeParts {
  /** The state of the connection to each peer: `transport.peers`. */
  readonly peers?: () => readonly PeerStatus[];
  /** @internal Makes a copy of the database. */
  readonly backup?: () => Promise<{ readonly bytes: number; readonly content: ReadableStream<Uint8Array> }>;
}

const statusSchema = z.object({ status: z.string() });
const drainSchema = z.object({
  state: z.enum(['off', 'draining', 'drained']),
  running: z.int(),
  held: z.int(),
  unacknowledged: z.int(),
});

const deliverySchema = z.object({
  flowId: z.string(),
  txId: z.string().optional(),
  peer: z.string(),
  since: z.string(),
  status: z.enum(['running', 'held']),
  problem: z.object({ code: z.string(), message: z.string() }).optional(),
});

function total(rows: readonly { count: number }[]): number {
  return rows.reduce((sum, { count }) => sum + count, 0);
}

function differingVersions(node: Node, heard: ContractVersions | undefined): PeerDescription['versions'] {
  if (!heard) return node.contracts.some(({ previous }) => previous) ? undefined : [];
  return node.contracts
    .map((each) => ({ contract: each.name, theirs: versionIn(heard, each.name), ours: versionOf(each) }))
    .filter(({ theirs, ours }) => theirs > 0 && theirs !== ours);
}

export async function describePeers(node: Node, parts: NodeParts): Promise<PeerDescription[]> {
  const { flows, messages } = await node.backlog();
  const owed = owedByPeer(flows);
  const waiting = new Map(messages.map(({ peer, count }) => [peer, count]));
  const links = new Map(parts.peers?.().map((link) => [link.party.key, link]));
  const others = node.network.members.filter(({ party }) => party.key !== node.me.key);
  const versions = await Promise.all(others.map(({ party }) => node.versionsOf(party)));
  return others.map(({ party, notary, address }, index) => {
    const link = links.get(party.key);
    const problem = link?.problem && { code: link.problem.code, message: link.problem.message };
    const connection = link && { connected: link.connected, since: instant(link.since), problem };
    const backlog = { unacknowledged: waiting.get(party.key) ?? 0, owed: owed.get(party.name) ?? 0 };
    return { party, notary, address, ...connection, ...backlog, versions: differingVersions(node, versions[index]) };
  });
}

function drainRoutes(node: Node): Route[] {
  let drain: { isDone: boolean } | undefined;
  const status = async (): Promise<DrainStatus> => {
    const { flows, messages, isDrained = drain?.isDone } = await node.backlog();
    const running = total(flows.filter(({ name, status }) => status === 'running' && name !== DELIVER_FLOW.name));
    const held = total(flows.filter(({ status }) => status === 'held'));
    const state = !node.isDraining ? 'off' : isDrained ? 'drained' : 'draining';
    return { state, running, held, unacknowledged: total(messages) };
  };
  const common = { path: '/drain', gives: drainSchema };
  return [
    route({ ...common, method: 'GET', summary: 'How far draining is', needs: ['read'], handle: status }),
    route({
      ...common,
      method: 'POST',
      summary: 'Start no more flows. It answers at once: ask again until the state is drained',
      needs: ['admin'],
      handle() {
        if (drain && node.isDraining) return status();
        const begun = { isDone: false };
        drain = begun;
        node.drain().then(
          () => (begun.isDone = true),
          () => drain === begun && (drain = undefined),
        );
        return status();
      },
    }),
    route({
      ...common,
      method: 'DELETE',
      summary: 'End draining',
      needs: ['admin'],
      handle() {
        node.resume();
        return status();
      },
    }),
  ];
}

export function operationRoutes(node: Node, parts: NodeParts): Route[] {
  const flows = node.installed.map(({ name, version, machine, startableRemotely, input }) => {
    return {
      name,
      version,
      description: machine.root.description,
      startableRemotely,
      inputSchema: jsonSchemaOf(input),
    };
  });
  return [
    route({
      method: 'GET',
      path: '/health',
      summary: 'Whether the process answers',
      needs: 'nothing',
      gives: statusSchema,
      handle: () => ({ status: 'ok' }),
    }),
    route({
      method: 'GET',
      path: '/health/ready',
      summary: 'Whether the node can commit to its database and starts flows; 503 if not',
      needs: 'nothing',
      gives: statusSchema,
      async handle() {
        if (node.isDraining) throw new PartitureError('NODE_DRAINING', 'The node is draining.');
        if (node.isRecovering)
          throw new PartitureError('NODE_RECOVERING', 'The node is getting back data that it has lost.');
        // Anyone may ask, so the cause, which names files, stays out of the answer.
        if (!(await node.canCommit()))
          throw new PartitureError('STORAGE_UNAVAILABLE', 'The node has stopped, or cannot commit to its database.');
        return { status: 'ready' };
      },
    }),
    route({
      method: 'GET',
      path: '/node',
      summary: "The node's party, flows, state types and limits, and the rights of this token",
      needs: ['read', 'start', 'send'],
      gives: z.looseObject({ me: partySchema, networkId: z.string(), rights: z.array(z.string()) }),
      handle({ token: { rights } }): NodeDescription {
        const { me, network, isDraining, limits } = node;
        const stateTypes = node.stateTypes.map(({ name }) => name);
        return { me, networkId: network.id, isDraining, rights, flows, stateTypes, limits };
      },
    }),
    route({
      method: 'GET',
      path: '/network',
      summary: 'The members and former members in the map that the node uses',
      needs: ['read'],
      gives: z.looseObject({ id: z.string(), level: z.int(), members: z.array(z.looseObject({ party: partySchema })) }),
      handle() {
        const { id, level, members, formerMembers } = node.network;
        return { id, level, members, formerMembers };
      },
    }),
    route({
      method: 'GET',
      path: '/peers',
      summary: 'The other members, and how the node stands with each',
      needs: ['read'],
      gives: z.object({
        peers: z.array(z.looseObject({ party: partySchema, connected: z.boolean().optional(), owed: z.int() })),
      }),
      handle: async () => ({ peers: await describePeers(node, parts) }),
    }),
    route({
      method: 'GET',
      path: '/deliveries',
      summary: 'The transactions that the node owes its peers, newest first',
      needs: ['read'],
      query: z.strictObject({
        peer: z.string().optional(),
        limit: z.coerce.number().optional(),
        cursor: z.string().optional(),
      }),
      gives: z.object({ deliveries: z.array(deliverySchema), next: z.string().optional() }),
      handle: ({ query }) => node.deliveries(query),
    }),
    ...drainRoutes(node),
    route({
      method: 'POST',
      path: '/backup',
      summary: 'A copy of the database, made while the node runs',
      needs: ['admin'],
      gives: 'application/octet-stream',
      async handle() {
        if (!parts.backup)
          throw new PartitureError('BACKUP_UNSUPPORTED', "This node's storage is backed up with its own tools.");
        const { bytes, content } = await parts.backup();
        return new Response(content, {
          headers: { 'content-type': 'application/octet-stream', 'content-length': String(bytes) },
        });
      },
    }),
  ];
}
