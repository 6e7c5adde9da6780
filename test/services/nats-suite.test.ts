import { afterEach, beforeEach, describe } from 'vitest';
import { natsTransport } from '../../src/nats/index.js';
import { transportSuite } from '../transport/suite.js';
import { skipWithoutNats, startNats, type Nats } from './nats-server.js';

describe.skipIf(skipWithoutNats)('the NATS transport', () => {
  let nats: Nats;
  beforeEach(async () => void (nats = await startNats()));
  afterEach(() => nats.stop());

  transportSuite(() => ({ create: () => natsTransport({ servers: nats.addresses }) }));
});
