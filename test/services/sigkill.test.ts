import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratchFolder } from '../support.js';
import { clientOf, PATIENCE, Processes } from '../cli/processes.js';

const FLOWS = 500;
/** For each half of the flows' way, so that each of the four processes dies three times. */
const KILLS = 6;

test(
  '500 flows finish once each, while every node and the notary are killed again and again',
  { timeout: 600_000 },
  async () => {
    const dir = scratchFolder();
    const processes = new Processes();
    onTestFinished(() => processes.endAll());
    const nodes = await processes.bootstrap(dir, path.join(import.meta.dirname, '../cli/parcel-app.js'), [
      'Acme',
      'Bolt',
      'Cove',
    ]);
    const running = await Promise.all(nodes.map((node) => processes.start(node.dir)));
    const clients = nodes.map(clientOf);
    onTestFinished(() => clients.forEach((client) => client.close()));
    const parcels = Array.from({ length: FLOWS }, (_, index) => {
      const from = index % 3;
      return { label: `parcel ${index}`, from, to: (from + 1 + (index % 2)) % 3, run: undefined };
    });

    let kills = 0;

    /** Does something to each parcel, a batch at a time, and kills a process as soon as a third of a batch is through. */
    async function underFire(act: (parcel: (typeof parcels)[number]) => Promise<unknown>) {
      let back: Promise<unknown>;
      const insist = (parcel) =>
        act(parcel).catch((error) =>
          error.code === 'NODE_UNREACHABLE' ? back.then(() => insist(parcel)) : Promise.reject(error),
        );
      for (let kill = 0; kill < KILLS; kill++) {
        const batch = parcels.filter((_, index) => Math.floor((index * KILLS) / FLOWS) === kill);
        const victim = kills++ % nodes.length;
        let through = 0;
        let strike: () => void;
        back = new Promise<void>((resolve) => (strike = resolve)).then(async () => {
          await running[victim].stop('SIGKILL');
          running[victim] = await processes.start(nodes[victim].dir);
        });
        await Promise.all([
          back,
          ...batch.map((parcel) => insist(parcel).then(() => ++through > batch.length / 3 && strike())),
        ]);
      }
    }

    await underFire(async (parcel) => {
      const { label, from, to } = parcel;
      parcel.run = await clients[from].start('parcel.send', { label, to: nodes[to].name }, { clientId: label });
    });
    const flowsOf = async (index: number, query: object) =>
      (await clients[index].flows.list({ ...query, limit: 1000 })).flows;
    const all = async (query: object) => (await Promise.all(nodes.map((_, index) => flowsOf(index, query)))).flat();
    const isAtGate = ({ waits }) => waits.some((wait) => wait.for === 'event');
    const slowly = { ...PATIENCE, interval: 500 };
    // Counting states costs far less than listing flows.
    await vi.waitFor(async () => {
      const counts = await Promise.all(clients.map((client) => client.vault.count('parcel.Parcel')));
      expect(counts.reduce((sum, count) => sum + count)).toBe(2 * FLOWS);
    }, slowly);
    await vi.waitFor(
      async () => expect((await all({ status: 'running' })).filter(isAtGate).length).toBe(FLOWS),
      slowly,
    );

    // An event whose answer was lost has been taken, and is then refused.
    await underFire(({ run }) =>
      run.send({ type: 'go' }).catch((error) => error.code === 'FLOW_NOT_WAITING' || Promise.reject(error)),
    );
    await vi.waitFor(async () => {
      for (const client of clients)
        expect(await client.connection.json('GET', '/drain')).toMatchObject({ running: 0, held: 0, unacknowledged: 0 });
    }, slowly);

    expect(await all({ status: ['failed', 'killed'] })).toEqual([]);
    const finished = await all({ name: 'parcel.send', status: 'completed' });
    expect(finished.map(({ id }) => id).sort()).toEqual(parcels.map(({ run }) => run.id).sort());
    const outputs = new Map(finished.map(({ clientId, output }) => [clientId, output]));
    for (const index of [0, 1, 2]) {
      const { states } = await clients[index].vault.query<{ label: string }>('parcel.Parcel', {
        status: 'all',
        limit: 10_000,
      });
      const expected = parcels
        .filter(({ from, to }) => from === index || to === index)
        .flatMap(({ label }) => {
          const { id, tx } = outputs.get(label) as { id: string; tx: { inputs: string[] } };
          return [`${label} ${tx.inputs[0]} ${id}`, `${label} ${id}:0 unconsumed`];
        });
      expect(
        states.map(({ data, ref, consumedBy = 'unconsumed' }) => `${data.label} ${ref} ${consumedBy}`).sort(),
      ).toEqual(expected.sort());
    }
    for (const node of running)
      expect(await node.stop()).toMatchObject({ code: 0, stdout: expect.stringContaining('The node has stopped.') });
  },
);
