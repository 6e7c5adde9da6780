import type { JetStreamManager, StreamConfig } from '@nats-io/jetstream';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import type { Settings } from '../options.js';
import type { Subjects } from '../subjects.js';

export const CONSUMER = 'node';

/** How long a message stays with a worker that has died before another gets it. */
const ACK_WAIT_MS = 5_000;
const MAX_DELIVERIES = 5;

const NANOS_PER_MS = 1e6;

async function unlessMissing<T>(asking: Promise<T>): Promise<T | undefined> {
  try {
    return await asking;
  } catch (thrown) {
    if (thrown instanceof Error && /^(Stream|Consumer)NotFoundError$/.test(thrown.name)) return undefined;
    throw thrown;
  }
}

/** Makes a member's stream and the consumer that its workers share. Workers that start together ask for the same. */
export async function ensureStream(
  manager: JetStreamManager,
  subjects: Subjects,
  me: PublicKey,
  { replicas, maxBytes, maxAgeMs }: Settings['stream'],
  isCluster: boolean,
): Promise<void> {
  const name = subjects.stream(me);
  const known = (await unlessMissing(manager.streams.info(name)))?.config;
  const bounds = {
    max_bytes: maxBytes,
    max_age: maxAgeMs * NANOS_PER_MS,
    // The server refuses a window longer than the age. Messages carry no id for it.
    duplicate_window: 1000 * NANOS_PER_MS,
    num_replicas: replicas ?? known?.num_replicas ?? (isCluster ? 3 : 1),
  } satisfies Partial<StreamConfig>;
  if (!known) {
    const stored = [subjects.of('in', me, '*'), subjects.of('piece', me, '>')];
    await manager.streams.add({
      name,
      subjects: stored,
      retention: 'workqueue',
      storage: 'file',
      discard: 'old',
      ...bounds,
    });
  } else if (Object.entries(bounds).some(([field, value]) => known[field as keyof typeof bounds] !== value)) {
    await manager.streams.update(name, bounds);
  }
  if (await unlessMissing(manager.consumers.info(name, CONSUMER))) return;
  await manager.consumers.add(name, {
    durable_name: CONSUMER,
    filter_subject: subjects.of('in', me, '*'),
    ack_policy: 'explicit',
    ack_wait: ACK_WAIT_MS * NANOS_PER_MS,
    max_deliver: MAX_DELIVERIES,
    // One bound for all senders would let one of them hold up the rest. The inbox has a bound for each.
    max_ack_pending: -1,
  });
}
