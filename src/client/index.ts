export { hasErrorCode, PartitureError } from '../base/errors.js';
export { verifyProof, type ProofReport, type TransactionProof } from '../ledger/transactions/proof.js';
export { SignedNetworkMap } from '../ledger/network/signed-network-map.js';
export { createClient, type Client, type ClientOptions } from './client.js';
export { fromFlow, type FlowLogic, type FlowSnapshot } from './flow-actor.js';
export type { DrainStatus, NodeDescription, PeerDescription, Right } from './protocol.js';
export type { FlowInfo } from '../node/callers/flow-info.js';
export type { FlowRun } from '../node/callers/flow-run.js';
