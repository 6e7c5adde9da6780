export { PartitureError } from '../ledger/errors.js';
export { verifyProof, type ProofReport, type TransactionProof } from '../ledger/proof.js';
export { SignedNetworkMap } from '../ledger/signed-network-map.js';
export { createClient, type Client, type ClientOptions } from './client.js';
export { fromFlow, type FlowLogic, type FlowSnapshot } from './flow-actor.js';
export type { DrainStatus, NodeDescription, PeerDescription, Right } from './protocol.js';
export type { FlowInfo } from '../node/flow-info.js';
export type { FlowRun } from '../node/flow-run.js';
