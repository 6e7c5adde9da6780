import { setTimeout as sleep } from 'node:timers/promises';
import type { PartyName } from '../../test/services/consortium.js';
import type { PostgresServer } from '../../test/services/postgres-server.js';
import { Child } from '../child.js';

export interface Member {
  readonly party: PartyName;
  readonly child: Child;
  readonly pid: number;
}

/** A process of a node on PostgreSQL and NATS. Those of Acme make transactions when they are told to. */
export async function startMember(party: PartyName, url: string, broker: string, isWorker: boolean): Promise<Member> {
  const child = new Child('./services/member.js', party, url, broker, isWorker ? 'worker' : 'alone');
  return { party, child, pid: await child.next<number>() };
}

/** Waits until so many workers hold all of a node's shards between them. */
export async function sharedBy(server: PostgresServer, party: PartyName, workers: number): Promise<void> {
  const sql = `SELECT FROM ${party}.shards HAVING count(DISTINCT lease) = $1 AND count(lease) = count(*)`;
  while ((await server.query(sql, [workers])).length === 0) await sleep(50);
}
