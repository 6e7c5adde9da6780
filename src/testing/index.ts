export { createTestNetwork, type TestNetwork } from './network.js';
export type { TestMessage } from './transcript.js';
export { createTestLedger, type TestLedger } from './ledger.js';
export type { TestTransaction } from './test-transaction.js';
