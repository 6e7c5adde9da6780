import type { Logger } from 'pino';
import { collectDefaultMetrics, Registry } from 'prom-client';
import { createApi } from '../../inspector/create-api.js';
import { parseAddress } from '../../ledger/network/address.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import { createIdentity } from '../../ledger/keys/party.js';
import type { FlowInfo } from '../../node/callers/flow-info.js';
import { createNode, type Node } from '../../node/node.js';
import type { NodeSettings } from '../../node/options.js';
import { listen, type Listening } from '../../server/listen.js';
import { loadApps } from '../app-loader.js';
import { replaceFile } from '../files/durable-file.js';
import { readBytes } from '../files/json-file.js';
import { readKeyFile } from '../files/key-file.js';
import { passphraseFor } from '../passphrase.js';
import type { Streams } from '../streams.js';
import { FILES, openNodeDir, type Config } from './config.js';
import { createLogger } from './log.js';
import { adoptMap, followMaps } from './maps.js';
import { storageOf, transportOf } from './parts.js';
import { currentTokens } from './token-files.js';

/** The node of a folder, running in this process. */
export interface StartedNode {
  readonly node: Node;
  /** The base URL of the node's HTTP API. */
  readonly url: string;
  /** Stops the node and its API. */
  stop(): Promise<void>;
}

/** `apps` takes the place of the modules that the configuration names, and of their services. */
export type StartNodeSettings = Pick<NodeSettings, 'apps' | 'services' | 'inspect'>;

/** @internal */
export interface ServedNode extends StartedNode {
  /** Changes the level of the log, unless the configuration sets one. */
  logFrom(level: NonNullable<Config['logLevel']>): void;
}

function logOutcome(logger: Logger, flow: FlowInfo): void {
  const { id: flowId, name, status, clientId } = flow;
  if (status === 'completed') logger.debug({ flowId, flow: name, clientId }, 'A flow completed.');
  if (status !== 'failed' && status !== 'killed') return;
  const { code, errorId, step, peer, message: cause } = flow.error ?? {};
  logger.info(
    { flowId, flow: name, clientId, status, code, errorId, step, peer, cause },
    'A flow ended without a result.',
  );
}

/** @internal Runs the node of a folder, with its API. Its log goes to `out`, as lines of JSON. */
export async function serveNode(
  folder: string,
  out: Streams['stdout'],
  defaultLevel: Config['logLevel'] = 'info',
  own: StartNodeSettings = {},
): Promise<ServedNode> {
  const dir = await openNodeDir(folder);
  const { config, file } = dir;
  const { name, limits, retentionMs, settleAfterMs, responderDeadlineMs, keyGap, history } = config;
  const { listen: apiAddress, tls: tlsFiles, ...apiOptions } = config.api;
  const logger = createLogger(name, config.logLevel ?? defaultLevel, out);
  const map = await adoptMap(dir);
  const identity = createIdentity(name, await readKeyFile(file(config.key), () => passphraseFor(file(config.key))));
  const tls = tlsFiles && { cert: await readBytes(file(tlsFiles.cert)), key: await readBytes(file(tlsFiles.key)) };
  const { storage, backup } = await storageOf(dir);
  const { transport, peers } = await transportOf(dir);
  const { apps, services } = own.apps ? { apps: own.apps, services: [] } : await loadApps(config.apps.map(file));
  const code = { apps, services: [...services, ...(own.services ?? [])], inspect: own.inspect };
  const settings = { ...code, limits, retentionMs, settleAfterMs, responderDeadlineMs, keyGap, history, logger };
  const node = await createNode({ ...settings, identity, network: map.network, storage, transport });

  const { host, port } = parseAddress(apiAddress);
  let server: Listening;
  try {
    node.flows.watch((flow) => logOutcome(logger, flow));
    const registry = new Registry();
    collectDefaultMetrics({ register: registry });
    const tokens = currentTokens(file(FILES.tokens), logger);
    const api = createApi(node, { ...apiOptions, tokens, logger, registry, peers, backup });
    await replaceFile(file(FILES.started), 'This node has run. If its database is lost, use: partiture recover\n');
    server = await listen(api, { host, port, tls });
  } catch (thrown) {
    await node.stop();
    throw thrown;
  }
  if (!tls && !/^(localhost$|127\.|::1$)/.test(host))
    logger.warn(
      { api: apiAddress },
      'The API is open to other hosts without TLS, so tokens travel in the clear. Set api.tls.',
    );
  const stopping = new AbortController();
  const following = followMaps(dir, { node, map, logger, signal: stopping.signal });
  logger.info({ api: server.url, network: map.network.id, serial: map.serial }, 'The node is ready.');
  return {
    node,
    url: server.url,
    logFrom: (level) => void (logger.level = config.logLevel ?? level),
    async stop() {
      stopping.abort();
      await following;
      // The node goes first, so that requests under way get their answers and streams are told why they end.
      await node.stop().finally(() => server.close());
      logger.info('The node has stopped.');
    },
  };
}

/**
 * Does what `partiture start` does, within your own program, and gives you the node.
 *
 * @example
 * const { node, stop } = await startNode('acme', { apps: [app] });
 */
export async function startNode(dir: string, settings: StartNodeSettings = {}): Promise<StartedNode> {
  requireKnownKeys('The second argument of startNode', settings, ['apps', 'services', 'inspect']);
  const served = await serveNode(dir, process.stdout, 'info', settings);
  return { node: served.node, url: served.url, stop: () => served.stop() };
}
