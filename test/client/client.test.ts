import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createActor, toPromise } from 'xstate';
import { replyToYo, sendYo, Yo } from '../../examples/yo/app.js';
import { createClient, fromFlow } from '../../src/client/index.js';
import { SignedTransaction } from '../../src/ledger/transactions/signed-transaction.js';
import { ask, served, settling } from '../server/fixtures.js';
import { failureOf } from '../support.js';

describe('the client', () => {
  it('gives what the node itself gives', async () => {
    const { client, network } = await served();
    const run = await client.start(sendYo, { to: ['Bolt'], message: 'é\n\ndata: x' });
    const [tx] = await run.result;
    const node = network.node('Acme');
    const local = await node.flows.get(run.id);
    expect(tx).toBeInstanceOf(SignedTransaction);
    expect(tx.statesOf(Yo)[0].data.message).toBe('é\n\ndata: x');
    expect({ ...(await run.info()) }).toEqual({ ...(await local.info()) });
    expect(await client.findTransaction(tx.id)).toEqual(await node.findTransaction(tx.id));
    expect(await client.findTransaction('0'.repeat(64))).toBeUndefined();
    expect(await client.vault.query(Yo)).toEqual(await node.vault.query(Yo));
    expect(await client.vault.get(Yo, `${tx.id}:0`)).toEqual(await client.vault.one(Yo));
    expect(await client.vault.count(Yo, { where: { message: 'other' } })).toBe(0);
    expect((await client.flows.list({ status: ['completed', 'held'], party: 'Bolt' })).flows).toMatchObject([
      { id: run.id },
    ]);
    expect((await client.network()).members).toEqual(network.map.members);
    const hash = await client.attachments.add(Uint8Array.of(0, 255));
    expect(await client.attachments.get(hash)).toEqual(Uint8Array.of(0, 255));
    const failed = await client.start(replyToYo, { id: '0'.repeat(64), message: '' });
    expect(await failureOf(failed.result)).toMatchObject({ code: 'YO_UNKNOWN', errorId: expect.any(String) });
  });

  it('passes a deadline on, also from an actor, and the node refuses one that is none', async () => {
    const { client } = await served();
    const run = await client.start(ask, {}, { deadline: new Date(1_000) });
    expect((await failureOf(run.result)).details).toEqual({ deadline: '1970-01-01T00:00:01.000Z' });
    const actor = createActor(fromFlow(client, ask, { deadline: 1 }), { input: {} }).start();
    expect((await failureOf(toPromise(actor))).code).toBe('DEADLINE_PASSED');
    const body = { flow: ask.name, input: {}, deadline: 'soon' };
    expect((await failureOf(client.connection.json('POST', '/flows', { body }))).code).toBe('ARGUMENT_INVALID');
  });

  it("does not take a transaction on the node's word", async () => {
    const { client, url, made } = await served();
    const run = await client.start(sendYo, { to: ['Bolt'] });
    const [tx] = await run.result;
    const through = (change: (text: string) => string) =>
      createClient({
        url,
        token: made.admin.secret,
        fetch: async (...args) => {
          const response = await fetch(...args);
          return new Response(change(await response.text()), {
            headers: { 'content-type': response.headers.get('content-type') },
          });
        },
      });
    const reworded = through((text) => text.replaceAll('Yo!', 'No!'));
    expect((await failureOf(reworded.findTransaction(tx.id))).code).toBe('TRANSACTION_MISMATCH');
    expect((await failureOf((await reworded.flows.get(run.id)).result)).code).toBe('TRANSACTION_MISMATCH');
    const forged = through((text) => text.replace(tx.signatures[0].signature, tx.signatures[1].signature));
    expect((await failureOf(forged.findTransaction(tx.id))).code).toBe('SIGNATURE_INVALID');
    const elsewhere = createClient({ url, token: made.admin.secret, networkId: 'other' });
    expect((await failureOf(elsewhere.findTransaction(tx.id))).code).toBe('SIGNATURE_INVALID');
  });

  it('follows a flow and the vault through a restart, with nothing missed and nothing twice', async () => {
    const { client, restart } = await served();
    const send = async (message: string) => (await client.start(sendYo, { to: ['Bolt'], message })).result;
    const run = await client.start(ask, {});
    const { result } = run;
    const steps: string[] = [];
    const following = (async () => {
      for await (const { path, status } of run.progress) steps.push(`${path.join('/')} ${status}`);
    })();
    const updates = client.vault.track(Yo);
    const added = async () => (await updates.next()).value.added.map(({ data }) => data.message);
    await send('before');
    expect(await added()).toEqual(['before']);
    await run.send({ type: 'first', n: 1 });
    await vi.waitFor(() => expect(steps).toContain('second current'), 30_000);
    await restart();
    await send('after');
    await run.send({ type: 'second', n: 2 });
    expect(await result).toBe(3);
    await following;
    expect(steps).toEqual(
      ['first', 'second', 'sum'].flatMap((name) => [`${name} current`, `${name} done`]).concat(' done'),
    );
    expect(await added()).toEqual(['after']);
    const waiting = updates.next();
    await updates.return();
    expect((await waiting).done).toBe(true);
  });

  it('sees a flow held, retries it, and kills another', async () => {
    const { client, gate } = await served();
    const seen = new Map<string, string>();
    await new Promise<void>((onOpen) => client.flows.watch(({ id, status }) => seen.set(id, status), { onOpen }));
    const held = await client.start('test.gated', {});
    for await (const { flow } of held.updates()) if (flow?.status === 'held') break;
    gate.isOpen = true;
    expect(await held.retry()).toBe(true);
    expect(await held.result).toBe('through');
    const waiting = await client.start(ask, {});
    expect((await failureOf(waiting.send({ type: 'first', n: 'x' }))).code).toBe('EVENT_INVALID');
    expect([await waiting.kill(), await waiting.kill()]).toEqual([true, false]);
    expect((await failureOf(waiting.result)).code).toBe('FLOW_KILLED');
    await vi.waitFor(() => expect([...seen.values()]).toEqual(['completed', 'killed']), 30_000);
  });

  it('kills the flow that settles a transaction only by force', async () => {
    const { client, call, network } = await served();
    const run = await client.flows.get(await settling(network));
    expect((await call('admin', 'POST', `/flows/${run.id}/kill`)).status).toBe(409);
    expect((await call('admin', 'POST', `/flows/${run.id}/kill`, { force: 'yes' })).status).toBe(400);
    expect((await failureOf(run.kill({ force: false }))).code).toBe('FORCE_REQUIRED');
    expect((await run.info()).status).toBe('running');
    expect(await run.kill({ force: true })).toBe(true);
  });

  const among = (count: number) => ({ where: { message: { in: Array.from({ length: count }, (_, n) => `Yo ${n}`) } } });

  it('tracks the vault with a filter that no URL could hold, also through a restart', async () => {
    const { client, restart } = await served();
    const send = async (message: string) => (await client.start(sendYo, { to: ['Bolt'], message })).result;
    await Promise.all([send('Yo 1'), send('Other')]);
    const updates = client.vault.track(Yo, among(10_000));
    const added = async () => (await updates.next()).value.added.map(({ data }) => data.message);
    expect(await added()).toEqual(['Yo 1']);
    await restart();
    await send('Yo 9999');
    expect(await added()).toEqual(['Yo 9999']);
    await updates.return();
  });

  it('puts a long filter in the URL for a node that has no other way, and says when it does not fit', async () => {
    const { url, made } = await served();
    // This gets the answer that older nodes give to a POST: 405 METHOD_NOT_ALLOWED.
    const older = (to, init) => fetch(to, init.method === 'POST' ? { ...init, method: 'PUT' } : init);
    const client = createClient({ url, token: made.admin.secret, fetch: older });
    onTestFinished(() => client.close());
    expect((await client.vault.track(Yo, among(300)).next()).value).toMatchObject({ added: [], synced: true });
    expect((await failureOf(client.vault.track(Yo, among(2_000)).next())).code).toBe('REQUEST_TOO_LONG');
  });

  it('ends what is pending when it is closed', async () => {
    const { client } = await served();
    const { result } = await client.start(ask, {});
    client.close();
    expect((await failureOf(result)).code).toBe('CLIENT_CLOSED');
  });
});
