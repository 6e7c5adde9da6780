import { PartitureError } from '../../../base/errors.js';
import type { Session } from './session.js';

const ROUNDS = 4;

/**
 * Throws unless two connections through a pooler each keep a server process of their own. A pooler that shares those
 * out by transaction gives both the same one if it reuses the latest, and moves a connection if it takes them in turn.
 * Nothing is set or prepared here, since that would stay behind for the pool's other clients.
 */
export async function requireOwnBackends(one: Session, other: Session, place: string): Promise<void> {
  const seen = new Map<Session, string>();
  for (let round = 0; round < ROUNDS; round++) {
    for (const session of [one, other, other]) {
      const backend = await session.backend();
      const hasMoved = backend !== (seen.get(session) ?? backend);
      seen.set(session, backend);
      if (!hasMoved && seen.get(one) !== seen.get(other)) continue;
      throw new PartitureError(
        'STORAGE_UNSUPPORTED',
        `The database ${place} is behind a pooler that shares connections out by transaction or statement, such as ` +
          "PgBouncer with pool_mode = transaction. There a node could write into another's schema. " +
          'Connect to PostgreSQL directly, or use pool_mode = session.',
      );
    }
  }
}
