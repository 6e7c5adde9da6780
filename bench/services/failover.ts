import { setTimeout as sleep } from 'node:timers/promises';
import { startNats } from '../../test/services/nats-server.js';
import { startPostgres } from '../../test/services/postgres-server.js';
import { median } from '../lanes.js';
import type { Report } from './member.js';
import { sharedBy, startMember, type Member } from './members.js';

const TRIALS = 4;
const IN_FLIGHT = 16;

const FAULTS: Record<string, (victim: Member) => unknown> = {
  'a worker is killed': ({ pid }) => process.kill(pid, 'SIGKILL'),
  'a worker freezes': ({ pid }) => process.kill(pid, 'SIGSTOP'),
  'a worker stops cleanly': ({ child }) => child.stop(),
};

/**
 * Acme makes transactions while one of two workers goes, of Bolt and of the notary in turn, with the default lease.
 * `moved` is the time until the other worker has all shards, and `slowest` the time of the slowest transaction.
 */
export async function failover(): Promise<object[]> {
  const [server, nats] = await Promise.all([startPostgres(), startNats()]);
  const members = new Set<Member>();
  const start = async (party: Member['party']): Promise<Member> => {
    const member = await startMember(party, server.url, nats.addresses.join(), party !== 'acme');
    members.add(member);
    return member;
  };

  async function trial(acme: Member, party: Member['party'], fault: (victim: Member) => unknown): Promise<number[]> {
    const victim = await start(party);
    await sharedBy(server, party, 2);
    await acme.child.next({ inFlight: IN_FLIGHT, ms: 2_000 });
    const round = acme.child.next<Report>({ inFlight: IN_FLIGHT, ms: 3_000 });
    // The fault comes at any moment between two renewals of the lease.
    await sleep(1_000 + Math.random() * 1_000);
    const struckAtMs = performance.now();
    await fault(victim);
    await sharedBy(server, party, 1);
    const movedMs = performance.now() - struckAtMs;
    const { slowestMs } = await round;
    if (fault === FAULTS['a worker freezes']) process.kill(victim.pid, 'SIGKILL');
    await victim.child.stop();
    return [movedMs, slowestMs];
  }

  try {
    await Promise.all([start('bolt'), start('notary')]);
    const acme = await start('acme');
    const rows = [];
    for (const [name, fault] of Object.entries(FAULTS)) {
      const [moved, slowest] = [[] as number[], [] as number[]];
      for (let number = 0; number < TRIALS; number++) {
        const [movedMs = NaN, slowestMs = NaN] = await trial(acme, number % 2 ? 'bolt' : 'notary', fault);
        moved.push(movedMs);
        slowest.push(slowestMs);
      }
      const worst = { worstMovedMs: Math.max(...moved), worstSlowestMs: Math.max(...slowest) };
      rows.push({ fault: name, movedMs: median(moved), slowestMs: median(slowest), ...worst });
    }
    return rows;
  } finally {
    await Promise.all([...members].map(({ child }) => child.stop()));
    await Promise.all([server.stop(), nats.stop()]);
  }
}
