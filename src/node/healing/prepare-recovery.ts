import { PartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { toHex } from '../../base/platform.js';
import type { Party } from '../../ledger/keys/party.js';
import { ContractSet } from '../../ledger/states/contract-set.js';
import { ACCEPTS_UNPROVEN } from '../../machines/protocols/healing/facts.js';
import type { NodeSettings } from '../options.js';
import { lossFacts, type Storage } from '../ports/storage.js';
import { createSystemRandom, defaultLogger, systemClock } from '../system.js';

export interface RecoveryOptions extends Pick<NodeSettings, 'apps' | 'clock' | 'random' | 'logger'> {
  readonly party: Party;
  readonly networkId: string;
  /** A database that is empty, or an old copy. No node may have it open. */
  readonly storage: Storage;
  /** Also takes back what names this party as a participant, but comes with no proof that it ever accepted it. */
  readonly acceptUnproven?: boolean;
}

/**
 * Notes in a stopped node's database that it has lost data. From its next start the node gets that back from its peers.
 *
 * @example
 * await prepareRecovery({ party: identity.party, networkId: network.id, storage, apps });
 * const node = await createNode({ identity, network, storage, transport, apps });
 */
export async function prepareRecovery(options: RecoveryOptions): Promise<void> {
  const { party, networkId, storage, apps = [], acceptUnproven = false } = options;
  const { clock = systemClock, random = createSystemRandom(), logger = defaultLogger } = options;
  if (typeof party?.key !== 'string' || typeof networkId !== 'string' || !storage)
    throw new PartitureError('CONFIG_INVALID', 'prepareRecovery needs the options party, networkId and storage.');
  const epoch = toHex(random(8));
  const facts = [
    ...lossFacts(instant(clock.now()), epoch),
    { name: ACCEPTS_UNPROVEN, value: acceptUnproven ? epoch : undefined },
  ];
  const { stateTypes } = new ContractSet(apps.flatMap((app) => app.contracts));
  // A notary may open a database that is behind its mark only here: with these facts it signs nothing until it has recovered.
  await storage.open({ ...party, networkId }, stateTypes, {
    clock,
    logger,
    isNotary: () => false,
    fenced: () => undefined,
  });
  try {
    await storage.commit({ flows: [], blobs: [], transactions: [], keys: [], outbox: [], acknowledged: [], facts });
  } finally {
    await storage.close();
  }
}
