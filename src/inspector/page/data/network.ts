import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { defined } from '../../../base/assert.js';
import { createClient, type Client } from '../../../client/client.js';
import { hasRight, type NodeDescription, type Right } from '../../../client/protocol.js';
import { PartitureError } from '../../../base/errors.js';
import { organisationOf } from '../../../ledger/keys/party.js';
import type { Overview } from '../../protocol.js';

/** A node that the page can ask. */
export interface Site extends NodeDescription {
  /** Names it on the page and in links. */
  readonly label: string;
  readonly client: Client;
  /** One of the inspector's own routes. */
  read<Result>(path: string, query?: Record<string, string | undefined>): Promise<Result>;
}

export interface Network extends Overview {
  readonly sites: readonly [Site, ...Site[]];
  /** A member's organisation, or its whole name where that alone would not tell it from another. */
  readonly labelOf: (name: string) => string;
}

/** What the latest poll of each node showed. */
export interface Liveness {
  /** For each node, by its label, a number that changes whenever one of its flows does. */
  readonly commits: Readonly<Record<string, number>>;
  /** Why a node does not answer, by its label. */
  readonly faults: Readonly<Record<string, PartitureError>>;
  /** Asks again at once, as after an action. */
  readonly refresh: () => void;
}

export const NetworkContext = createContext<(Network & Liveness) | undefined>(undefined);

export function useNetwork(): Network & Liveness {
  return defined(useContext(NetworkContext), "the page's network");
}

const PATIENCE_MS = 15_000;

async function pathsOfApis(): Promise<string[]> {
  try {
    return (await (await fetch('inspector/apis.json')).json()) as string[];
  } catch (cause) {
    throw new PartitureError('NODE_UNREACHABLE', 'The node cannot be reached. Check that it is running.', { cause });
  }
}

export async function connect(token: string): Promise<Network> {
  const nodes = await Promise.all(
    (await pathsOfApis()).map(async (path) => {
      const client = createClient({ url: new URL(path, location.href).href, token });
      const read: Site['read'] = (here, query) =>
        client.connection.json('GET', `/inspector/${here}`, { query, signal: AbortSignal.timeout(PATIENCE_MS) });
      return { ...(await client.describe()), client, read, overview: await read<Overview>('overview') };
    }),
  );
  const members = nodes[0]?.overview.members ?? [];
  const organisations = new Map(members.map(({ party }) => [party.name, organisationOf(party)]));
  const all = [...organisations.values()];
  const labels = new Map([...organisations].filter(([, each]) => all.indexOf(each) === all.lastIndexOf(each)));
  const labelOf = (name: string): string => labels.get(name) ?? name;
  return {
    members,
    labelOf,
    flowNames: [...new Set(nodes.flatMap(({ overview }) => overview.flowNames))].sort(),
    sites: nodes.map((node): Site => ({ ...node, label: labelOf(node.me.name) })) as [Site, ...Site[]],
  };
}

/** What to tell the holder of a token that lacks a right. */
export function obstacleTo({ rights }: Site, right: Right): string | undefined {
  return hasRight(rights, right) ? undefined : `This needs a token with the right ${right}.`;
}
