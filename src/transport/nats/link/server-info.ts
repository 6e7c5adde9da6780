import { once } from 'node:events';
import { connect } from 'node:net';
import type { Address } from '../../../ledger/network/address.js';
import { ADDRESS_ATTEMPT } from '../../addresses.js';

/**
 * Reads the INFO line with which a server greets, to show that it answers. The client library never closes the socket of
 * a dial that has timed out, so each attempt at a frozen server would leak one, and keep the process from ending.
 */
export async function readServerInfo({ host, port }: Address, timeoutMs: number): Promise<string> {
  const socket = connect({ host, port, timeout: timeoutMs, ...ADDRESS_ATTEMPT });
  socket.on('timeout', () => socket.destroy(new Error(`no greeting in ${timeoutMs} ms`)));
  socket.on('end', () => socket.destroy(new Error('closed with no greeting')));
  try {
    return String((await once(socket, 'data'))[0]);
  } catch (thrown) {
    // Node reports a host whose addresses all refuse without a message of its own.
    throw thrown instanceof AggregateError ? thrown.errors[0] : thrown;
  } finally {
    socket.destroy();
  }
}
