import type { Storage } from '../../node/ports/storage.js';

/** What a storage does while it is open. */
export type Operations = Omit<Storage, 'types' | 'open' | 'close' | 'workers'>;

/** Gives each operation as a function that hands its name and arguments to `call`, which knows what is open by then. */
export function delegatedOperations(call: (name: keyof Operations, args: unknown[]) => Promise<unknown>): Operations {
  const delegated = <Name extends keyof Operations>(name: Name): Operations[Name] =>
    ((...args: unknown[]) => call(name, args)) as Operations[Name];
  return {
    commit: delegated('commit'),
    loadFact: delegated('loadFact'),
    loadFlows: delegated('loadFlows'),
    flowIdByClientId: delegated('flowIdByClientId'),
    listFlows: delegated('listFlows'),
    countUnfinished: delegated('countUnfinished'),
    wakeTimes: delegated('wakeTimes'),
    loadBlobs: delegated('loadBlobs'),
    loadHistory: delegated('loadHistory'),
    outboxSizes: delegated('outboxSizes'),
    loadOutbox: delegated('loadOutbox'),
    pruneFlows: delegated('pruneFlows'),
    loadTransactions: delegated('loadTransactions'),
    loadLinks: delegated('loadLinks'),
    loadStates: delegated('loadStates'),
    loadKeys: delegated('loadKeys'),
    putKeys: delegated('putKeys'),
    loadShares: delegated('loadShares'),
    listShares: delegated('listShares'),
    sharePositionBefore: delegated('sharePositionBefore'),
    sharesWithin: delegated('sharesWithin'),
    shareBuckets: delegated('shareBuckets'),
    listTransactions: delegated('listTransactions'),
    loadConsumers: delegated('loadConsumers'),
    claim: delegated('claim'),
    restoreVerdicts: delegated('restoreVerdicts'),
    listFacts: delegated('listFacts'),
    putAttachment: delegated('putAttachment'),
    attachmentSizes: delegated('attachmentSizes'),
    readAttachment: delegated('readAttachment'),
    queryStates: delegated('queryStates'),
    totalStates: delegated('totalStates'),
    vaultVersion: delegated('vaultVersion'),
    vaultChanges: delegated('vaultChanges'),
    lockStates: delegated('lockStates'),
    unlockStates: delegated('unlockStates'),
    selectCoins: delegated('selectCoins'),
    listSchedules: delegated('listSchedules'),
    compareStates: delegated('compareStates'),
    listStates: delegated('listStates'),
    findStates: delegated('findStates'),
    mendStates: delegated('mendStates'),
    sweepTags: delegated('sweepTags'),
    highestTypeVersion: delegated('highestTypeVersion'),
    listStatesOfVersion: delegated('listStatesOfVersion'),
    reshapeStates: delegated('reshapeStates'),
    listAttachments: delegated('listAttachments'),
  };
}
