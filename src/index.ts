// The ledger
export { amount, amountSchema, formatAmount, type Amount } from './ledger/states/amount.js';
export { compareAmounts, subtractAmount, sumAmounts } from './ledger/states/amount.js';
export { amountFromMinorUnits } from './ledger/states/amount.js';
export {
  multiplyAmount,
  splitAmount,
  type Factor,
  type Leftover,
  type Rounding,
} from './ledger/states/amount-shares.js';
export { requireOnlyChanges } from './ledger/states/changes.js';
export { defineSchedulable, scheduleFlow, type Schedulable } from './ledger/states/schedule.js';
export type { TransactionBuilder } from './ledger/transactions/builder.js';
export { compositeKey, keySchema, type Key } from './ledger/keys/composite-key.js';
export { defineCommand, defineContract, requireThat } from './ledger/states/contract.js';
export type { Contract } from './ledger/states/contract.js';
export { FlowError, hasErrorCode, PartitureError } from './base/errors.js';
export type { AppErrorCodes, CheckedCode, ErrorCode } from './base/error-codes.js';
export { FilteredTransaction } from './ledger/transactions/filtered-transaction.js';
export { instant, instantSchema, type Instant, type TimeWindow } from './base/instant.js';
export type { Json } from './base/json.js';
export type { Limits } from './base/limits.js';
export { createNetworkMap, type Member, type NetworkMap } from './ledger/network/network-map.js';
export { anyPartySchema, createIdentity, isSameParty, organisationOf, partySchema } from './ledger/keys/party.js';
export type { AnyParty, Identity, Party } from './ledger/keys/party.js';
export type {
  Command,
  CommandRule,
  CommandType,
  ResolvedTransaction,
} from './ledger/transactions/resolved-transaction.js';
export type { Deadline } from './base/deadline.js';
export type { SignedTransaction } from './ledger/transactions/signed-transaction.js';
export { defineState, stateRefSchema, txIdOf } from './ledger/states/state.js';
export type { Conversion, DataFrom, ScheduledFlow, StateAndRef, StateRef, StateType } from './ledger/states/state.js';
export type { Transaction } from './ledger/transactions/transaction.js';
export { transportKeysOf } from './ledger/keys/transport-keys.js';
export { defineUpgrade, type Upgrade } from './ledger/states/upgrade.js';

// Flows and responders
export { defineApp, type App } from './strategies/app.js';
export { createCall, withEntry, type CallContext, type CallEntry, type EntryInput } from './strategies/call-context.js';
export { authoriseUpgrade, contractUpgradeApp, upgradeStates, withdrawUpgrade } from './apps/contract-upgrade.js';
export type { OutputConverter } from './strategies/converters.js';
export { finalizedTxs, outputStates, singleFinalizedTx, singleState } from './strategies/converters.js';
export { defineFlow, type Flow } from './strategies/define-flow.js';
export { allChecks, defineResponder, type Check, type Responder } from './strategies/define-responder.js';
export { defineOracle, type Oracle } from './strategies/define-oracle.js';
export { defineSteps } from './strategies/define-steps.js';
export type { StoredActor } from './strategies/definition.js';
export { entrySteps, type EntryLifecycle, type EntrySteps, type EntryVariables } from './strategies/entry-steps.js';
export { changeNotary, notaryChangeApp } from './apps/notary-change.js';
export { simpleResponder, typeCheckingResponder } from './strategies/responder-strategies.js';
export type { ResponderInput, ResponderOutput, Review } from './strategies/responder-strategies.js';
export type { ResponderSteps } from './strategies/roles.js';
export { sideBySideTxStrategy } from './strategies/side-by-side.js';
export { transact } from './strategies/transact.js';
export {
  defineEntryMachine,
  defineTxStrategy,
  simpleTxStrategy,
  type StrategyInput,
} from './strategies/tx-strategy.js';

// Inputs as people type them
export { instantInput, type InstantInputOptions } from './base/input/instant-input.js';
export { partyInput } from './ledger/network/party-input.js';
export { amountInput, inputWithAmount } from './ledger/states/amount-input.js';

// What steps and machines invoke
export {
  defineConversation,
  type Conversation,
  type MessageSchema,
  type MessageType,
} from './machines/conversation.js';
export { askEach, type Answers, type Question } from './machines/effects/ask-each.js';
export type { Effect } from './machines/effects/effect.js';
export { peerVersion, receive, receiveAll, sendAndReceive } from './machines/effects/receiving.js';
export { closeSession, openSession, send } from './machines/effects/sending.js';
export { sleep, waitForEvent, waitForLedgerCommit } from './machines/effects/waiting.js';
export {
  fromSession,
  type SessionEventFrom,
  type SessionInput,
  type SessionLogic,
} from './machines/effects/from-session.js';
export { externalCall } from './machines/external-call.js';
export { HoldError } from './machines/hold.js';
export { servicesOf, type Role, type Wait } from './machines/host.js';
export { collectSignatures, signInitialTx } from './machines/protocols/collect-signatures.js';
export { finalize } from './machines/protocols/finalize.js';
export { provideKey, receiveIdentities, requestKey } from './machines/protocols/identities.js';
export { swapIdentities, syncIdentities } from './machines/protocols/identities.js';
export type { ConfidentialIdentity, SwappedIdentities } from './machines/protocols/identities.js';
export { acceptProposal, receiveProposal, type Proposal } from './machines/protocols/proposal.js';
export { receiveFinality } from './machines/protocols/receive-finality.js';
export { receiveStates, sendStates } from './machines/protocols/send-states.js';
export {
  receiveTransaction,
  sendTransaction,
  type ReceivedTransaction,
} from './machines/protocols/send-transaction.js';
export { defineService } from './machines/services.js';
export type { Attachments, ProvidedService, Services, ServiceType } from './machines/services.js';
export { sessionSchema, type Session } from './machines/session.js';
export type { Machine } from './machines/machine.js';
export type { Settled, StepArgs, Steps } from './machines/steps/steps.js';

// Accounts
export { Account, findAccount } from './apps/accounts/account.js';
export { accountsApp, createAccount, requestAccountKey, shareAccount } from './apps/accounts/flows.js';

// The vault
export type { TotalsQuery, TrackQuery, Vault, VaultPage, VaultQuery } from './machines/vault.js';
export type { VaultState, VaultTotal, VaultUpdate } from './machines/vault.js';
export type { VaultFilter, Where } from './machines/vault/filters.js';
export type { CoinQuery, CoinSelection, FlowVault } from './machines/vault/flow-vault.js';

// Progress
export { formatProgress, printable } from './machines/progress/format.js';
export type { ProgressEvent, ProgressTree } from './machines/progress/tree.js';

// Flows as actors in your own machines
export { fromFlow, type FlowLogic, type FlowSnapshot } from './client/flow-actor.js';

// Nodes
export type { FlowInfo } from './node/callers/flow-info.js';
export type { FlowRun, FlowUpdate } from './node/callers/flow-run.js';
export type { DoubleSpend } from './machines/protocols/double-spend.js';
export type { Difference, Reconciliation } from './machines/protocols/healing/report.js';
export type { PeerRecovery, Recovery, RecoveryStatus } from './node/healing/recoverer.js';
export type { NodeOptions, NodeSettings } from './node/options.js';
export type { FlowQuery } from './node/callers/flows.js';
export type { Clock } from './node/ports/clock.js';
export type { FlowStatus } from './node/ports/flow-store.js';
export type { Logger } from './node/ports/logger.js';
export type { Storage } from './node/ports/storage.js';
export type { Transport } from './node/ports/transport.js';
export * from './node-only.js';

// What the signatures above mention: of the ledger
export type { ErrorFields, ErrorRecord } from './base/errors.js';
export type { MaybePromise } from './base/maybe-promise.js';
export type { Random } from './base/platform.js';
export type { Schema } from './base/schema.js';
export type { CompositeKey } from './ledger/keys/composite-key.js';
export type { PublicKey, Signature } from './ledger/keys/keys.js';
export type { Address } from './ledger/network/address.js';
export type { FormerMember, NetworkMapOptions } from './ledger/network/network-map.js';
export type { CommandDefinition } from './ledger/states/contract.js';
export type { FieldPath, FieldValue, Scalar, ScalarPath } from './ledger/states/field-path.js';
export type { StateDefinition } from './ledger/states/state.js';
export type { Signers, Time } from './ledger/transactions/builder.js';
export type { CommandComponent, OutputComponent, TransactionJson } from './ledger/transactions/components.js';
export type { Components, FilteredTransactionJson, Reveal } from './ledger/transactions/filtered-transaction.js';
export type { Group, Proof, RevealedLeaf } from './ledger/transactions/merkle.js';
export type { SignedTransactionJson } from './ledger/transactions/signed-transaction.js';

// Of flows and responders
export type { AccountSource } from './apps/accounts/account.js';
export type { UpgradeInput } from './apps/contract-upgrade.js';
export type { ReplacementOptions } from './apps/replacing.js';
export type { CallInput } from './strategies/call-context.js';
export type { FlowOptions, MayServe, StepsTo } from './strategies/define-flow.js';
export type { WhichOracle } from './strategies/define-oracle.js';
export type { ResponderOptions, SessionArgs } from './strategies/define-responder.js';
export type { StepList } from './strategies/define-steps.js';
export type { Definition, DefinitionOptions, Implementations } from './strategies/definition.js';
export type { IdentitySync } from './strategies/entry-steps.js';
export type { CallArgs, EntryArgs, FlowArgs, InputArgs, LifecycleOptions } from './strategies/lifecycle.js';
export type { RoleHandlers } from './strategies/roles.js';
export type { TransactOptions } from './strategies/transact.js';

// Of steps and machines
export type { MessageSchemas, Side } from './machines/conversation.js';
export type { EffectSnapshot } from './machines/effects/effect.js';
export type { EventFromSchemas, EventSchemas, FlowEvent } from './machines/effects/events.js';
export type { PayloadCheck, ReceiveAllInput, ReceiveTimeout } from './machines/effects/receiving.js';
export type { Outgoing, Peer } from './machines/effects/sending.js';
export type { CommitWait, WaitBounds } from './machines/effects/waiting.js';
export type { ExternalCallOptions, ExternalCallScope } from './machines/external-call.js';
export type { Visibility, WaitSubject } from './machines/host.js';
export type { StepStatus } from './machines/progress/tree.js';
export type { Finality } from './machines/protocols/audience.js';
export type { Collection } from './machines/protocols/collect-signatures.js';
export type { IdentitiesToSync, KeyExchange } from './machines/protocols/identities.js';
export type { OracleRequest, OracleRules } from './machines/protocols/oracle.js';
export type { FinalityWait } from './machines/protocols/receive-finality.js';
export type { StatesToSend } from './machines/protocols/send-states.js';
export type { TransactionToSend, TransactionWait } from './machines/protocols/send-transaction.js';
export type { SessionOf } from './machines/steps/one-session.js';
export type { Invocable, InvokeOptions, StepOptions } from './machines/steps/steps.js';
export type { TypeOrName } from './machines/vault.js';
export type { FieldTests } from './machines/vault/filters.js';

// Of nodes
export type { FromFlowOptions } from './client/flow-actor.js';
export type { FlowContext, FlowSource } from './client/follower.js';
export type { LocalNetworkOptions } from './local/network.js';
export type { Terminal } from './local/show-progress.js';
export type { RebuiltVerdicts, SecondSpend } from './machines/protocols/healing/verdicts.js';
export type { FollowOptions, Progress } from './node/callers/flow-run.js';
export type { Flows } from './node/callers/flows.js';
export type { RecoveryOptions } from './node/healing/prepare-recovery.js';
export type { ReconcileOptions, StartOptions } from './node/node.js';
export type { FlowOrigin } from './runtime/rows.js';
export type { SqliteOptions } from './storage/sqlite/storage.js';
export type { TlsLimits } from './transport/tls/limits.js';
export type { PeerStatus } from './transport/tls/peer.js';
export type { TlsOptions } from './transport/tls/transport.js';
