import { connect } from 'node:tls';
import type { Address } from '../../../ledger/network/address.js';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import { ADDRESS_ATTEMPT } from '../../addresses.js';
import { provenKeyOf } from './certificate.js';
import { Connection } from '../connection.js';
import type { Context } from '../context.js';
import { fault, faultFrom } from '../faults.js';
import { checkWelcome, readGreeting, sayHello, type Terms } from './greeting.js';

/** One attempt to reach a member. Cutting the connection abandons it. */
export interface Dial {
  readonly connection: Connection;
  /** Rejects with the reason, and the connection is then cut. */
  readonly welcomed: Promise<Terms>;
}

/** Nothing is said to the server, and nothing that it says is believed, until it has proved the member's TLS key. */
export function dial(
  context: Context,
  address: Address,
  member: { readonly key: PublicKey; readonly tlsKey: PublicKey },
): Dial {
  const { secureContext, limits, clock } = context;
  const connection = new Connection(
    connect({ ...address, ...ADDRESS_ATTEMPT, secureContext, rejectUnauthorized: false }),
  );
  const stopTimer = clock.setTimer(limits.handshakeTimeoutMs, () => connection.cut(fault('HANDSHAKE_TIMEOUT')));

  async function greet(): Promise<Terms> {
    try {
      await new Promise((resolve, reject) => {
        connection.socket.once('secureConnect', resolve);
        connection.handTo({ readable: () => undefined, closed: reject });
      });
      const found = provenKeyOf(connection.socket);
      if (found !== member.tlsKey) throw fault('PEER_WRONG_SERVER', { ...address, expected: member.tlsKey, found });
      sayHello(connection, context, member.key);
      return checkWelcome(await readGreeting(connection));
    } catch (thrown) {
      const reason = faultFrom(thrown);
      connection.cut(reason);
      throw reason;
    } finally {
      stopTimer();
    }
  }

  return { connection, welcomed: greet() };
}
