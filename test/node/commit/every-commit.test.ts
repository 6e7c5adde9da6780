import { expect, test } from 'vitest';
import yo, { replyToYo, sendYo, Yo } from '../../../examples/yo/app.js';
import type { CommitFate } from '../../../src/testing/mortal-storage.js';
import { createTestNetwork } from '../../../src/testing/network.js';
import { scratchFolder } from '../../support.js';

const NODES = ['Acme', 'Bolt', 'Cove', 'Notary'];

/** Sends and replies while one commit of one node meets its fate. Gives what all nodes hold in the end. */
async function sendAndReply(victim: string, at: number, fate: CommitFate) {
  const network = await createTestNetwork({ parties: NODES.slice(0, 3), apps: [yo], dir: scratchFolder() });
  let commits = 0;
  let down = false;
  network.onCommit(victim, () => {
    if (++commits !== at) return undefined;
    down = fate.startsWith('crash');
    return fate;
  });
  const reopenIfDown = async () => {
    await network.settle();
    if (down) await network.restart(victim);
    down = false;
  };
  // As a caller would: after a crash it starts the flow again under the same client id.
  const run = async (name: string, flow: string, input: object) => {
    for (let attempt = 0; attempt < 3; attempt++) {
      const started = network.node(name).start(flow, input, { clientId: flow });
      const outcome = started
        .then(({ result }) => result)
        .then(
          (output) => ({ output }),
          (error) => ({ error }),
        );
      for (let second = 0; second < 3; second++) await reopenIfDown().then(() => network.advance(1_000));
      const ended = await network.until(outcome);
      if ('output' in ended) return ended.output;
      expect(['NODE_STOPPED', 'STORAGE_UNAVAILABLE']).toContain(ended.error.code);
    }
    throw new Error(`${flow} never ended.`);
  };
  try {
    const [toBolt] = await run('Acme', sendYo.name, { to: ['Bolt', 'Cove'] });
    await run('Bolt', replyToYo.name, { id: toBolt.id, message: 'Back' });
    await network.advance(10_000);
    await reopenIfDown();
    await network.advance(40_000);
    const ids = new Map<string, string>();
    const held = [];
    for (const name of NODES) {
      const { states } = await network.node(name).vault.query(Yo, { status: 'all' });
      const { flows } = await network.node(name).flows.list();
      const vault = states.map(({ ref, data, consumedBy }) => {
        const line = `${data.sender.name} > ${data.recipient.name}: ${data.message}, ${consumedBy ? 'consumed' : 'unconsumed'}`;
        expect(ids.get(line) ?? `${ref} ${consumedBy}`).toBe(`${ref} ${consumedBy}`);
        ids.set(line, `${ref} ${consumedBy}`);
        return line;
      });
      held.push({ name, vault, flows: flows.map((flow) => `${flow.name} ${flow.status}`).sort() });
    }
    return { commits, held };
  } finally {
    await network.stop();
  }
}

const FATES = ['crash-before', 'crash-after', 'fail', 'lose-answer'] as const;

test.each(NODES.flatMap((name) => FATES.map((fate) => [name, fate] as const)))(
  'each commit of %s in turn meets %s, and all end as without it',
  async (name, fate) => {
    const clean = await sendAndReply(name, 0, fate);
    expect(clean.held.map(({ vault }) => vault.length)).toEqual([3, 2, 1, 0]);
    expect(clean.held.map(({ flows }) => flows)).toEqual([
      ['yo.reply.responder completed', 'yo.send completed'],
      ['yo.reply completed', 'yo.send.responder completed'],
      ['yo.send.responder completed'],
      ['partiture.notary completed'],
    ]);
    expect(clean.commits).toBeGreaterThan(0);
    for (let at = 1; at <= clean.commits; at++) {
      const faulty = await sendAndReply(name, at, fate);
      expect(faulty.commits, `commit ${at}`).toBeGreaterThanOrEqual(at);
      expect(faulty.held, `commit ${at}`).toEqual(clean.held);
    }
  },
);
