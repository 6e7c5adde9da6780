import { expect, it } from 'vitest';
import type { Transport } from '../../src/node/ports/transport.js';
import { acme, bolt, cork, hash } from '../ledger/fixtures.js';
import { Cluster, type TransportFactory } from './cluster.js';
import { MAX_FRAME_BYTES, meet } from './fake-node.js';

/** What a node relies on in any transport, when nothing between the nodes fails. `network` makes a fresh one. */
export function transportSuite<T extends Transport>(network: () => TransportFactory<T>): void {
  async function pair() {
    const cluster = new Cluster(network());
    const [a, b] = [await cluster.start(acme), await cluster.start(bolt)];
    await meet(a, b);
    return { cluster, a, b };
  }

  async function trio() {
    const { cluster, a, b } = await pair();
    const c = await cluster.start(cork);
    await Promise.all([meet(a, c), meet(b, c)]);
    return { cluster, a, b, c };
  }

  it('gives each frame to its addressee alone, with its true sender', async () => {
    const { a, b, c } = await trio();
    await Promise.all([a.deliver(b, 'a to b'), c.deliver(b, 'c to b'), b.deliver(a, 'b to a'), a.deliver(c, 'a to c')]);
    expect([b.textsFrom(a), b.textsFrom(c), a.textsFrom(b), c.textsFrom(a)].flat()).toEqual([
      'a to b',
      'c to b',
      'b to a',
      'a to c',
    ]);
    expect([a, b, c].map(({ frames }) => frames.length)).toEqual([1, 2, 1]);
  });

  it('carries a frame from a node to itself, but not during send', async () => {
    const { a } = await pair();
    a.say(a, 'note');
    expect(a.frames).toEqual([]);
    await a.until(() => a.frames.length);
    expect(a.textsFrom(a)).toEqual(['note']);
  });

  it('keeps every byte of frames from empty to the largest', async () => {
    const { a, b } = await pair();
    const sizes = [0, 1, 3, 16_380, 16_385, 70_000, MAX_FRAME_BYTES];
    const frames = sizes.map((size) => Buffer.alloc(size, `ff00${hash(String(size))}ffffffff`, 'hex'));
    for (const frame of frames) a.transport.send(b.key, frame);
    await b.until(() => b.frames.length === frames.length);
    const received = b.frames.map(({ frame }) => frame).sort((x, y) => x.length - y.length);
    expect(frames.map((frame, index) => frame.equals(received[index]!))).toEqual(sizes.map(() => true));
  });

  it('carries ten thousand small frames each way at once', async () => {
    const { a, b } = await pair();
    const texts = Array.from({ length: 10_000 }, (_, index) => `frame ${index}`);
    for (const text of texts) {
      a.say(b, text);
      b.say(a, text);
    }
    await Promise.all([a, b].map((node) => node.until(() => node.frames.length >= texts.length)));
    for (const received of [a.textsFrom(b), b.textsFrom(a)]) expect(received.sort()).toEqual(texts.toSorted());
  });

  it('drops an oversize frame, and goes on', async () => {
    const { a, b } = await pair();
    a.transport.send(b.key, new Uint8Array(MAX_FRAME_BYTES + 1));
    await a.deliver(b, 'after');
    expect(b.frames.map(({ frame }) => frame.length)).toEqual([5]);
  });

  it('is not held up by a member that is down, or by a key that is no member', async () => {
    const { a, b } = await pair();
    for (const to of [cork.party.key, hash('nobody')]) a.transport.send(to, new Uint8Array(1000));
    await a.deliver(b, 'through');
    expect(b.frames).toHaveLength(1);
  });

  it('is not held up by a member whose frames never resolve', async () => {
    const { a, b, c } = await trio();
    b.work = (from) => (from === a.key ? new Promise(() => undefined) : Promise.resolve());
    for (let count = 0; count < 5000; count++) a.say(b, 'stuck');
    await b.until(() => b.frames.length >= 1000);
    await c.deliver(b, 'through');
    expect(b.textsFrom(c)).toEqual(['through']);
  });

  it('says when a member is back after a restart', async () => {
    const { cluster, a, b } = await pair();
    await b.transport.close();
    const hints = a.hintsOf(b);
    const again = await cluster.start(bolt);
    await a.until(() => a.hintsOf(b) > hints);
    await a.deliver(again, 'welcome back');
    expect([b.frames, again.textsFrom(a)]).toEqual([[], ['welcome back']]);
  });

  it('neither hears nor speaks to a removed member, until it is admitted again', async () => {
    const { cluster, a, b, c } = await trio();
    a.transport.setNetwork(cluster.map(cork));
    a.say(c, 'to the removed');
    c.say(a, 'from the removed');
    await c.deliver(b, 'still a member here');
    await b.deliver(a, 'still heard');
    await a.deliver(b, 'still speaking');
    expect([a.textsFrom(c), c.textsFrom(a)]).toEqual([[], []]);

    a.transport.setNetwork(cluster.map());
    await a.deliver(c, 'admitted');
    await c.deliver(a, 'thanks');
    expect([c.textsFrom(a).at(-1), a.textsFrom(c).at(-1)]).toEqual(['admitted', 'thanks']);
  });

  it('lets a new member in once the map lists it', async () => {
    const cluster = new Cluster(network());
    const a = await cluster.start(acme, cluster.map(bolt));
    const b = await cluster.start(bolt);
    b.say(a, 'too early');
    await a.deliver(a, 'a turn later');
    expect([a.hints, a.textsFrom(b)]).toEqual([[], []]);
    a.transport.setNetwork(cluster.map());
    await meet(a, b);
    await b.deliver(a, 'listed');
    expect(a.textsFrom(b)).toContain('listed');
  });

  it('does nothing before it is open or after it is closed', async () => {
    const unopened = network().create();
    unopened.send(acme.party.key, new Uint8Array(1));
    await unopened.close();

    const { cluster, a, b, c } = await trio();
    await b.transport.close();
    await b.transport.close();
    b.transport.setNetwork(cluster.map());
    b.say(a, 'from the closed');
    a.say(b, 'to the closed');
    await a.deliver(c, 'later');
    await c.deliver(a, 'later');
    expect([a.textsFrom(b), b.frames]).toEqual([[], []]);
  });
}
