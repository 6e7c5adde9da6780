import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { defined } from '../base/assert.js';
import { PartitureError } from '../base/errors.js';
import { NetworkMap, type Member } from '../ledger/network/network-map.js';
import { createIdentity, type Identity, type Party } from '../ledger/keys/party.js';
import { fromHex, sha256, toHex } from '../base/platform.js';
import { formatName, parseName } from '../ledger/network/x500-name.js';
import { createNode, type Node } from '../node/node.js';
import type { NodeOptions, NodeSettings } from '../node/options.js';
import { sqliteStorage } from '../storage/sqlite/storage.js';
import { MemoryNetwork } from '../transport/memory.js';

export interface LocalNetworkOptions extends NodeSettings {
  /** X.500 names, or just organisations such as `Acme`. */
  readonly parties: readonly string[];
  /** Default: one that does not validate, called `Notary`. */
  readonly notaries?: readonly (string | { readonly name: string; readonly validating: boolean })[];
  /** A folder for the keys and an SQLite file for each node. Without one, all is in memory and lost at `stop`. */
  readonly dir?: string;
  /** Settings of one node that differ from the others'. It is asked each time that node starts. */
  readonly settingsOf?: (party: Party) => NodeSettings | undefined;
}

/** Several parties' nodes in one process. */
export interface LocalNetwork {
  readonly map: NetworkMap;
  /** The running node of a party or a notary. */
  node(name: string): Node;
  /** Stops a node if it is running, and starts it again from its database. */
  restart(name: string, settings?: NodeSettings): Promise<Node>;
  stop(): Promise<void>;
}

export function fullName(name: string): string {
  return formatName(name.includes('=') ? parseName(name) : { O: name, L: 'Local', C: 'ZZ' });
}

/** One secret for the folder, from which each party's key is derived. That is fit only for parties that one person runs. */
function secretIn(dir: string | undefined): Uint8Array {
  const fresh = randomBytes(32);
  if (dir === undefined) return fresh;
  const file = path.join(dir, 'local-network.json');
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  try {
    writeFileSync(file, JSON.stringify({ format: 1, secret: toHex(fresh) }), { flag: 'wx', mode: 0o600, flush: true });
  } catch (thrown) {
    if ((thrown as NodeJS.ErrnoException).code !== 'EEXIST') throw thrown;
  }
  const [, secret] = /^\{"format":1,"secret":"([0-9a-f]{64})"\}$/.exec(readFileSync(file, 'utf8').trim()) ?? [];
  if (secret) return fromHex(secret);
  throw new PartitureError(
    'KEY_INVALID',
    `${file} is damaged, or of a later release. Restore it, or use another folder.`,
  );
}

export function localMembers(
  options: Pick<LocalNetworkOptions, 'parties' | 'notaries'>,
  secret: Uint8Array,
): (Member & { identity: Identity })[] {
  const { parties, notaries = ['Notary'] } = options;
  const { keys } = createIdentity(fullName('Local'), secret);
  const member = (name: string, notary?: Member['notary']): Member & { identity: Identity } => {
    const identity = createIdentity(fullName(name), keys.deriveSeed(`local:${fullName(name)}`));
    return { party: identity.party, notary, identity };
  };
  return [
    ...parties.map((name) => member(name)),
    ...notaries.map((each) =>
      typeof each === 'string'
        ? member(each, 'non-validating')
        : member(each.name, each.validating ? 'validating' : 'non-validating'),
    ),
  ];
}

export function fileOf(dir: string, { name }: Party): string {
  return path.join(
    dir,
    `${parseName(name)
      .O.replace(/[^A-Za-z\d]+/g, '-')
      .slice(0, 40)}-${sha256(name).slice(0, 8)}.db`,
  );
}

/** Starts a node for each member, with the parts that `partsOf` gives it. */
export async function startMembers(
  members: readonly (Member & { identity: Identity })[],
  options: NodeSettings & Pick<LocalNetworkOptions, 'settingsOf'>,
  partsOf: (party: Party) => Pick<NodeOptions, 'storage' | 'transport'> & NodeSettings,
): Promise<LocalNetwork> {
  const map = new NetworkMap({ id: 'local', members: members.map(({ party, notary }) => ({ party, notary })) });
  const nodes = new Map<string, Node>();
  const changed = new Map<string, NodeSettings>();
  const start = async (key: string): Promise<Node> => {
    const { party, identity } = members.find((member) => member.party.key === key) as (typeof members)[number];
    const node = await createNode({
      inspectsPeers: options.inspect !== undefined,
      ...options,
      ...partsOf(party),
      ...options.settingsOf?.(party),
      ...changed.get(key),
      identity,
      network: map,
    });
    nodes.set(key, node);
    return node;
  };
  const stop = async (): Promise<void> => void (await Promise.all([...nodes.values()].map((node) => node.stop())));
  try {
    for (const { party } of members) await start(party.key);
  } catch (thrown) {
    await stop();
    throw thrown;
  }
  return {
    map,
    node: (name) => defined(nodes.get(map.party(name).key), "a member's node"),
    async restart(name, settings) {
      const { key } = map.party(name);
      await nodes.get(key)?.stop();
      changed.set(key, { ...changed.get(key), ...settings });
      return start(key);
    },
    stop,
  };
}

/**
 * Starts a node for each party and a notary in this process, to try an app out.
 *
 * @example
 * const network = await createLocalNetwork({ parties: ['Acme', 'Bolt'], apps: [yo] });
 * await network.node('Acme').start(sendYo, { to: ['Bolt'] });
 */
export async function createLocalNetwork(options: LocalNetworkOptions): Promise<LocalNetwork> {
  const { dir } = options;
  const wires = new MemoryNetwork();
  const network = await startMembers(localMembers(options, secretIn(dir)), options, (party) => ({
    storage: sqliteStorage({ file: dir === undefined ? ':memory:' : fileOf(dir, party) }),
    transport: wires.transport(),
  }));
  if (dir !== undefined) return network;
  const refusal =
    'A node that is only in memory would lose all it holds. Give createLocalNetwork a dir to restart nodes.';
  return { ...network, restart: () => Promise.reject(new PartitureError('CONFIG_INVALID', refusal)) };
}
