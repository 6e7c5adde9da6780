import { existsSync } from 'node:fs';
import { mkdir, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { PartitureError, toPartitureError } from '../../base/errors.js';
import type { SignedNetworkMap } from '../../ledger/network/signed-network-map.js';
import type { Node } from '../../node/node.js';
import type { Logger } from '../../node/ports/logger.js';
import { adoptNetworkMap } from '../files/network-map-file.js';
import { FILES, type NodeDir } from './config.js';

const POLL_MS = 500;

export async function adoptMap({ file, pin }: NodeDir): Promise<SignedNetworkMap> {
  const paths = { offered: file(FILES.map), held: file(FILES.heldMap) };
  if (!existsSync(paths.offered)) {
    const remedy = `Give the operator ${file(FILES.nodeFile)}, and install the map that comes back with "partiture node set-map".`;
    throw new PartitureError('NETWORK_MAP_MISSING', `This node has no network map yet. ${remedy}`);
  }
  await mkdir(dirname(paths.held), { recursive: true, mode: 0o700 });
  return adoptNetworkMap(paths, pin);
}

/**
 * Gives the node each newer map that appears in its folder, until `signal` aborts. It polls, because a watch misses
 * changes on network file systems and behind the links that container platforms swap.
 */
export async function followMaps(
  dir: NodeDir,
  { node, map, logger, signal }: { node: Node; map: SignedNetworkMap; logger: Logger; signal: AbortSignal },
): Promise<void> {
  let { hash } = map;
  let seen: string | undefined;
  while (await setTimeout(POLL_MS, true, { signal }).catch(() => false)) {
    const stamp = await stat(dir.file(FILES.map)).then(
      ({ ino, ctimeMs, size }) => `${ino} ${ctimeMs} ${size}`,
      () => 'none',
    );
    if (stamp === seen) continue;
    seen = stamp;
    try {
      const next = await adoptMap(dir);
      if (next.hash === hash) continue;
      node.setNetwork(next.network);
      hash = next.hash;
      logger.info({ serial: next.serial, hash, members: next.network.members.length }, 'A new network map is in use.');
    } catch (thrown) {
      const { code, message: cause } = toPartitureError(thrown);
      logger.error({ code, cause }, 'The network map was refused. The node goes on with the one that it has.');
      // A full disk passes without the file changing.
      if (code === 'FILE_UNWRITABLE') seen = undefined;
    }
  }
}
