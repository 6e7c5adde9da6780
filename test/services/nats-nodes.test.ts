import path from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import yo, { replyToYo, sendYo, Yo } from '../../examples/yo/app.js';
import { createNode, sqliteStorage, type Identity } from '../../src/index.js';
import { natsTransport } from '../../src/nats/index.js';
import { acme, bolt, cork } from '../ledger/fixtures.js';
import { scratchFolder } from '../support.js';
import { mapOf, memberOf } from '../transport/cluster.js';
import { broker, eventually, subjects } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';

const network = mapOf(memberOf(acme), memberOf(bolt), { ...memberOf(cork), notary: 'non-validating' });

describe.skipIf(skipWithoutNats)('nodes on NATS', () => {
  async function world() {
    const [nats, dir] = [await broker(), scratchFolder()];
    const start = async (identity: Identity) => {
      const storage = sqliteStorage({ file: path.join(dir, identity.party.key) });
      const transport = natsTransport({ servers: nats.addresses });
      const logger = { info() {}, warn() {}, error() {} };
      const node = await createNode({ identity, network, storage, transport, apps: [yo], logger });
      onTestFinished(() => node.stop());
      return node;
    };
    return { nats, start, a: await start(acme), b: await start(bolt), notary: await start(cork) };
  }

  it('finish their flows when the broker loses all that it holds', async () => {
    const { nats, start, a, b, notary } = await world();
    const [tx] = await (await a.start(sendYo, { to: [bolt.party.name] })).result;
    await notary.stop();
    const replying = await b.start(replyToYo, { id: tx.id, message: 'Yo yourself!' });
    const { manager } = await nats.client();
    const waiting = async () => (await manager.streams.info(subjects.stream(cork.party.key))).state.messages;
    await eventually(async () => expect(await waiting()).toBeGreaterThan(0));
    await nats.servers[0]!.restart({ loseData: true });
    await start(cork);
    await replying.result;
    expect((await a.vault.one(Yo)).data.message).toBe('Yo yourself!');
  });

  it('run nothing twice when the broker replays a conversation after a restart', async () => {
    const { nats, start, a, b } = await world();
    const { connection, manager } = await nats.client();
    const overheard: [string, Uint8Array][] = [];
    connection.subscribe(subjects.of('in', bolt.party.key, '*'), {
      callback: (_, { subject, data }) => void overheard.push([subject, data]),
    });
    await connection.flush();
    await (
      await a.start(sendYo, { to: [bolt.party.name] })
    ).result;
    await b.stop();
    const again = await start(bolt);

    expect(overheard.length).toBeGreaterThan(1);
    for (const [subject, data] of overheard.slice()) await connection.request(subject, data);
    const stream = subjects.stream(bolt.party.key);
    await eventually(async () => expect((await manager.streams.info(stream)).state.messages).toBe(0));
    expect((await again.flows.list()).flows).toMatchObject([{ status: 'completed' }]);
  });
});
