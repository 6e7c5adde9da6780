import { tlsTransport, type TlsTransport } from '../../../src/transport/tls/transport.js';
import { transportSuite } from '../suite.js';
import { host } from './fixtures.js';

transportSuite<TlsTransport>(() => ({
  create: () => tlsTransport({ listen: { host, port: 0 } }),
  addressOf: ({ port }) => `${host}:${port}`,
}));
