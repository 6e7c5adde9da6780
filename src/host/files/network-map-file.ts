import { amendError, PartitureError } from '../../base/errors.js';
import { SignedNetworkMap, type NetworkPin } from '../../ledger/network/signed-network-map.js';
import { replaceFile } from './durable-file.js';
import { readJsonFile } from './json-file.js';

function naming<T>(path: string, check: () => T): T {
  try {
    return check();
  } catch (thrown) {
    throw thrown instanceof PartitureError ? amendError(thrown, { message: `${path}: ${thrown.message}` }) : thrown;
  }
}

/** Reads a signed network map and verifies it against the pin. It may be an old one: a node uses {@link adoptNetworkMap}. */
export async function readNetworkMap(path: string, pin: NetworkPin): Promise<SignedNetworkMap> {
  const json = await readJsonFile(path);
  return naming(path, () => SignedNetworkMap.verify(json, pin));
}

/** Where `pin` is silent, it takes the map's own word: that shows the map is whole, and not whose it is. */
export async function readUnpinnedNetworkMap(
  path: string,
  pin: { operatorKey?: string } = {},
): Promise<SignedNetworkMap> {
  const json = await readJsonFile(path);
  const { networkId, operatorKey } = Object(json) as NetworkPin;
  return naming(path, () => SignedNetworkMap.verify(json, { networkId, operatorKey: pin.operatorKey ?? operatorKey }));
}

export function writeNetworkMap(path: string, map: SignedNetworkMap): Promise<void> {
  return replaceFile(path, `${JSON.stringify(map, undefined, 2)}\n`);
}

/**
 * Verifies the map at `offered`, and keeps it at `held` unless it is older than the one there or conflicts with it. The
 * copy is durable before it is returned, so that not even a restart lets an older map bring a removed member back.
 * Calls for one `held` path must not overlap.
 *
 * @example
 * const { network } = await adoptNetworkMap({ offered: 'network-map.json', held: 'data/network-map.json' }, pin);
 */
export async function adoptNetworkMap(
  paths: { readonly offered: string; readonly held: string },
  pin: NetworkPin,
): Promise<SignedNetworkMap> {
  const offered = await readNetworkMap(paths.offered, pin);
  const held = await readNetworkMap(paths.held, pin).catch((thrown: unknown) => {
    if (thrown instanceof PartitureError && thrown.code === 'FILE_NOT_FOUND') return undefined;
    throw thrown;
  });
  if (held) naming(paths.offered, () => offered.requireSuccessorOf(held));
  if (offered.hash !== held?.hash) await writeNetworkMap(paths.held, offered);
  return offered;
}
