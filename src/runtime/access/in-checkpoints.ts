import { isPlainObject } from '../../base/json.js';
import type { Party } from '../../ledger/keys/party.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { isStorageFault } from '../../machines/hold.js';
import { SETTLE_PROTOCOL, type Duty } from '../../machines/protocols/recipients.js';
import { loadCheckpoint, type Checkpoint } from '../checkpoint/checkpoint.js';
import type { FlowEnvironment } from '../environment.js';
import type { FlowSummary } from '../rows.js';

const PAGE = 256;

/** Every value that a checkpoint holds, however deep. */
export function valuesIn(checkpoint: Checkpoint): unknown[] {
  const values = new Set<unknown>([checkpoint]);
  for (const value of values) {
    const isObject = typeof value === 'object' && value !== null;
    if (isObject && (Array.isArray(value) || isPlainObject(value)))
      for (const inner of Object.values(value)) values.add(inner);
  }
  return [...values];
}

function isUnsettledWith(value: unknown, peer: Party): value is Duty {
  const { tx, recipients, holders = [], isRecorded } = Object(value) as Partial<Duty>;
  if (!(tx instanceof SignedTransaction) || !Array.isArray(recipients) || isRecorded) return false;
  // A notary gives no verdict until its own recovery has ended, so that must not wait for one.
  return tx.tx.notary.key !== peer.key && holders.some((holder) => holder.peer.key === peer.key);
}

/** The ids of the transactions that this node holds in flight, and will share with a peer if they become final. */
export async function inFlightWith(environment: FlowEnvironment, peer: Party): Promise<string[]> {
  const { storage } = environment;
  const ids = new Set<string>();
  // In this order, one that passes from its flow to the node meanwhile is seen at least once.
  for (const filter of [{ peer: peer.name }, { name: SETTLE_PROTOCOL.name }]) {
    let after: FlowSummary | undefined;
    do {
      const page = await storage.listFlows({ ...filter, status: ['running'] }, { limit: PAGE, after });
      for (const row of await storage.loadFlows(page.map(({ id }) => id))) {
        const stored = await loadCheckpoint(row, environment).catch((thrown: Error) => {
          if (isStorageFault(thrown)) throw thrown;
        });
        const { checkpoint } = stored ?? {};
        const values = checkpoint && filter.name ? valuesIn(checkpoint) : (checkpoint?.inFlight ?? []);
        for (const value of values) if (isUnsettledWith(value, peer)) ids.add(value.tx.id);
      }
      after = page[PAGE - 1];
    } while (after);
  }
  return [...ids];
}
