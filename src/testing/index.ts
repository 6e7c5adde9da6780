export { createTestNetwork, type TestNetwork } from './network.js';
export type { TestMessage } from './transcript.js';
