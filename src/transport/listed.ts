import { PartitureError } from '../base/errors.js';
import { transportKeysOf } from '../ledger/keys/transport-keys.js';
import type { Endpoint } from '../node/ports/transport.js';

/** @internal Throws unless the network map lists the node's own key for a transport. No member would hear it otherwise. */
export function checkListed({ identity: { party, keys }, network }: Endpoint, field: 'tlsKey' | 'boxKey'): void {
  const member = network.memberByKey(party.key);
  if (member?.[field] === transportKeysOf({ party, keys })[field]) return;
  const key = field === 'tlsKey' ? 'TLS key' : 'box key';
  const fault = member ? `does not list the ${key} of ${party.name}` : `does not list ${party.name} with this key`;
  const remedy = "Give the operator this node's node file, and use the map that comes back.";
  throw new PartitureError('NOT_A_MEMBER', `The map of the network ${network.id} ${fault}. ${remedy}`);
}
