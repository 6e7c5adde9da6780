import { PartitureError } from '../../base/errors.js';
import type { Json } from '../../base/json.js';

const FAULTS = {
  PEER_UNREACHABLE:
    'The connection failed or was closed. Check that the peer runs and that its address can be reached.',
  PEER_SILENT: 'The peer sent nothing for three heartbeats. Check its host and the route to it.',
  PEER_NOT_DIALLABLE: 'The network map gives the peer no address, so this node waits for it to dial.',
  PEER_NO_TLS_KEY: 'The network map gives the peer no TLS key. Admit it with its node file.',
  PEER_MOVED: 'The network map gives the peer another address.',
  PEER_REPLACED: 'The peer connected again. If this repeats, check that only one process runs with its key.',
  PEER_WRONG_SERVER: 'The server at the address of the peer has another key. Check the address in the network map.',
  PEER_NOT_MEMBER: 'The caller is not in the network map of the node that it dialled. Give both the newest map.',
  PEER_MISNAMED: 'The greeting names other members than the TLS keys prove. Give both the newest network map.',
  PEER_OTHER_NETWORK: 'The two nodes are on different networks. Check the address and the network id of each.',
  PEER_NEWER_VERSION: 'The peer speaks only a newer version of the wire protocol. Upgrade partiture-ts on this node.',
  PEER_OLDER_VERSION: 'The peer speaks only an older version of the wire protocol. Ask its operator to upgrade.',
  HANDSHAKE_FAILED:
    'The other end did not complete a TLS 1.3 handshake and greeting. Check that it is a partiture node.',
  HANDSHAKE_TIMEOUT: 'The handshake took longer than handshakeTimeoutMs. Check firewalls and the load on both hosts.',
  HANDSHAKE_LIMIT:
    'More handshakes were under way than the limit handshakes allows. If this lasts, filter the address.',
  FRAME_TOO_LARGE: 'A frame is larger than its receiver accepts. Give both nodes the same limits.',
  QUEUE_FULL:
    'The peer reads too slowly, so frames beyond queuedBytes are dropped and sent again later. Check its load.',
  TRANSPORT_CLOSED: 'The node is stopping, or one of the two is no longer in the network map.',
} as const;

type FaultCode = keyof typeof FAULTS;

/** Why a connection is refused or ends. The message is always ours; what a peer said goes only in `details`. */
export function fault(code: FaultCode, details?: Json): PartitureError {
  return new PartitureError(code, FAULTS[code], { details });
}

/** Gives a code to what a socket or OpenSSL reported. */
export function faultFrom(thrown: unknown): PartitureError {
  if (thrown instanceof PartitureError) return thrown;
  const reason = thrown instanceof Error ? ((thrown as NodeJS.ErrnoException).code ?? thrown.message) : String(thrown);
  return fault(/^ERR_O?SSL_/.test(reason) ? 'HANDSHAKE_FAILED' : 'PEER_UNREACHABLE', { reason });
}
