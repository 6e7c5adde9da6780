export type { NatsCredentials, NatsOptions } from '../transport/nats/options.js';
export { natsTransport, type NatsTransport } from '../transport/nats/transport.js';
