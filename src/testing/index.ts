export { createTestNetwork, type TestNetwork } from './network.js';
export type { TestMessage } from './transcript.js';
export { createTestLedger, type TestLedger } from './ledger.js';
export type { TestTransaction } from './test-transaction.js';
export type { Dice } from './simulation/dice.js';
export type { Fault, FaultKind } from './simulation/faults.js';
export { simulate, type SimulationOptions, type SimulationReport, type Violation } from './simulation/simulate.js';
export type { LedgerView, Scene, Workload } from './simulation/workload.js';
