export { createTestNetwork, type TestNetwork } from './network.js';
export type { TestMessage } from './transcript.js';
export { createTestLedger, type TestLedger } from './ledger.js';
export type { TestTransaction } from './test-transaction.js';
export type { Dice } from './simulation/dice.js';
export type { Fault, FaultKind } from './simulation/faults.js';
export { simulate, type SimulationOptions, type SimulationReport, type Violation } from './simulation/simulate.js';
export type { LedgerView, Scene, Workload } from './simulation/workload.js';
export { createModelTest, type ModelTest, type PathOutcome } from './model/model-test.js';
export type { ModelReport } from './model/report.js';

// What the signatures above mention
export type { FlowEvent } from '../machines/effects/events.js';
export type { Header } from '../runtime/sessions/wire.js';
export type { TestLedgerOptions } from './ledger.js';
export type { Interceptor } from './message-tap.js';
export type { Exploration, ModelTestOptions } from './model/model-test.js';
export type { CommitFate } from './mortal-storage.js';
export type { TestCommit, TestNetworkOptions } from './network.js';
export type { TestTransactionParts } from './test-transaction.js';
