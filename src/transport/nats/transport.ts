import { PartitureError } from '../../base/errors.js';
import type { Endpoint, Transport } from '../../node/ports/transport.js';
import { checkListed } from '../listed.js';
import { invalidOption, settingsOf, type NatsOptions } from './options.js';
import { BrokerClient } from './broker-client.js';

export interface NatsTransport extends Transport {
  /** The server that it is connected to, as `host:port`. Undefined while the broker is out of reach. */
  readonly server: string | undefined;
}

/**
 * Carries a node's messages through NATS JetStream, sealed from node to node. The node only dials out, and processes
 * with one identity share its incoming messages. The broker can delay or drop messages, and sees who writes how much to
 * whom, but it can neither read nor forge them.
 *
 * @example
 * const transport = natsTransport({ servers: ['tls://nats.example.com:4222'], credentials: { user: 'acme', password } });
 */
export function natsTransport(options: NatsOptions): NatsTransport {
  const settings = settingsOf(options);
  let client: BrokerClient | undefined;

  async function open(endpoint: Endpoint): Promise<void> {
    if (client) throw new PartitureError('CONFIG_INVALID', 'This transport is already open. Give each node its own.');
    checkListed(endpoint, 'boxKey');
    const leastBytes = 2 * endpoint.maxFrameBytes;
    if (settings.stream.maxBytes < leastBytes) {
      throw invalidOption(
        'stream.maxBytes',
        `expected at least ${leastBytes}, which holds two of the largest messages`,
      );
    }
    const opening = (client = new BrokerClient(endpoint, settings));
    try {
      await opening.open();
    } catch (thrown) {
      if (client === opening) await close();
      throw thrown;
    }
  }

  async function close(): Promise<void> {
    const closing = client;
    client = undefined;
    await closing?.close();
  }

  return {
    open,
    close,
    send: (to, frame) => client?.outbox.send(to, frame),
    setNetwork: (network) => client?.setNetwork(network),
    get server(): string | undefined {
      return client?.server;
    },
  };
}
