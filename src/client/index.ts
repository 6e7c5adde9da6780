export { hasErrorCode, PartitureError } from '../base/errors.js';
export { verifyProof, type ProofReport, type TransactionProof } from '../ledger/transactions/proof.js';
export { SignedNetworkMap } from '../ledger/network/signed-network-map.js';
export { createClient, type Client, type ClientOptions } from './client.js';
export { fromFlow, type FlowLogic, type FlowSnapshot } from './flow-actor.js';
export type { DrainStatus, NodeDescription, PeerDescription, Right } from './protocol.js';
export type { FlowInfo } from '../node/callers/flow-info.js';
export type { FlowRun } from '../node/callers/flow-run.js';

// What the signatures above mention
export type { ErrorCode } from '../base/error-codes.js';
export type { NodeFile } from '../ledger/network/node-file.js';
export type { Admission, NetworkPin, SignedNetworkMapJson } from '../ledger/network/signed-network-map.js';
export type { ProofRules } from '../ledger/transactions/proof.js';
export type { FlowEvent } from '../machines/effects/events.js';
export type { FlowUpdate, FollowOptions, Progress } from '../node/callers/flow-run.js';
export type { FlowQuery } from '../node/callers/flows.js';
export type { ReconcileOptions, StartOptions } from '../node/node.js';
export type { RemoteFlows } from './client.js';
export type { ConnectionOptions } from './connection.js';
export type { FromFlowOptions } from './flow-actor.js';
export type { FlowContext, FlowSource } from './follower.js';
export type { RevealJson } from './protocol.js';
