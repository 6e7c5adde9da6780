import { readdirSync, readFileSync } from 'node:fs';
import type { PartyName } from '../../test/services/consortium.js';
import { startNats } from '../../test/services/nats-server.js';
import { passOn, PostgresProxy } from '../../test/services/postgres-proxy.js';
import { startPostgres, type PostgresServer } from '../../test/services/postgres-server.js';
import { IN_FLIGHT } from '../workload.js';
import type { Report } from './member.js';
import { sharedBy, startMember, type Member } from './members.js';

const ROLES = { notary: 'notary', bolt: 'counterparty', acme: 'initiator' } as const;
const [WARM_UP_MS, MEASURE_MS] = [30_000, 20_000];
const MS_PER_TICK = 10;

// The time of the statements that the workers of a node take turns at, and of all.
const TOTALS = `SELECT pg_current_wal_lsn() - '0/0' AS "walBytes", pg_database_size(current_database()) AS "storedBytes",
    sum(total_exec_time) FILTER (WHERE query ~ 'INTO (transactions|states|vault_changes)|decide\\(|DELETE FROM locks') AS serial,
    sum(total_exec_time) FILTER (WHERE query !~ 'advisory|pg_stat_statements') AS executing
  FROM pg_stat_statements`;

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

/** Of a process and its children, running or ended, as Linux counts it. */
function cpuMsOf(pid: number | undefined): number {
  const ticksOf = (name: string): number => {
    try {
      const fields = readFileSync(`/proc/${name}/stat`, 'utf8').split(') ')[1]?.split(' ').map(Number) ?? [];
      return Number(name) === pid || fields[1] === pid ? sum(fields.slice(11, 15)) : 0;
    } catch {
      // It has ended since the folder was listed.
      return 0;
    }
  };
  return sum(readdirSync('/proc').filter(Number).map(ticksOf)) * MS_PER_TICK;
}

function bytesReadBy(pid: number | undefined): number {
  return Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))?.[1]);
}

/** One party's server, behind a proxy that counts what passes. */
class Site {
  readonly members: Member[] = [];
  readonly #counts = { roundTrips: 0, statements: 0 };

  constructor(
    readonly party: PartyName,
    readonly server: PostgresServer,
    readonly proxy: PostgresProxy,
  ) {
    proxy.onRoundTrip = (trip) => {
      this.#counts.roundTrips++;
      this.#counts.statements += trip.count;
      passOn(trip);
    };
  }

  async totals(): Promise<Record<string, number>> {
    const [row = {}] = await this.server.query(TOTALS);
    return {
      cpuMs: sum(this.members.map(({ pid }) => cpuMsOf(pid))),
      databaseCpuMs: cpuMsOf(this.server.pid),
      ...this.#counts,
      wireBytes: this.proxy.bytes.sent + this.proxy.bytes.received,
      ...Object.fromEntries(Object.entries(row).map(([name, value]) => [name, Number(value)])),
    };
  }
}

async function costs(workers: number): Promise<object[]> {
  const nats = await startNats();
  const sites: Site[] = [];
  const round = (ms: number): Promise<Report[][]> =>
    Promise.all(
      sites.map(({ members }) =>
        Promise.all(members.map(({ child }) => child.next<Report>({ inFlight: IN_FLIGHT, ms }))),
      ),
    );
  try {
    for (const party of Object.keys(ROLES) as PartyName[]) {
      const server = await startPostgres({ shared_preload_libraries: 'pg_stat_statements' });
      const site = new Site(party, server, await new PostgresProxy(server.port).start());
      sites.push(site);
      await server.query('CREATE EXTENSION pg_stat_statements');
      while (site.members.length < workers)
        site.members.push(await startMember(party, site.proxy.url, nats.addresses.join(), workers > 1));
      if (workers > 1) await sharedBy(server, party, workers);
    }
    await round(WARM_UP_MS);
    const broker = nats.servers[0]?.pid;
    const [cpuBefore, bytesBefore] = [cpuMsOf(broker), bytesReadBy(broker)];
    const before = await Promise.all(sites.map((site) => site.totals()));
    const count = sum((await round(MEASURE_MS)).flat().map(({ transactions }) => transactions));
    const after = await Promise.all(sites.map((site) => site.totals()));
    const brokerCost = {
      cpuMs: (cpuMsOf(broker) - cpuBefore) / count,
      wireBytes: (bytesReadBy(broker) - bytesBefore) / count,
    };
    const rows = sites.map(({ party }, index) => {
      const each = Object.entries(after[index] ?? {}).map(([name, total]) => {
        return [name, (total - (before[index]?.[name] ?? 0)) / count] as const;
      });
      const { serial = 0, executing = 1, ...cost } = Object.fromEntries(each);
      return { workers, role: ROLES[party], ...cost, serialCpuMs: ((cost.databaseCpuMs ?? 0) * serial) / executing };
    });
    return [...rows.reverse(), { workers, role: 'broker', ...brokerCost, transactions: count }];
  } finally {
    await Promise.all(sites.flatMap(({ members }) => members.map(({ child }) => child.stop())));
    for (const { proxy } of sites) proxy.stop();
    await Promise.all([nats.stop(), ...sites.map(({ server }) => server.stop())]);
  }
}

/** What one transaction costs each party, with a PostgreSQL server of its own, as one process and as two workers. */
export async function capacity(): Promise<object[]> {
  return [...(await costs(1)), ...(await costs(2))];
}
