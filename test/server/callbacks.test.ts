import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { createActor, toPromise } from 'xstate';
import { createClient, fromFlow } from '../../src/client/index.js';
import { PartitureError } from '../../src/index.js';
import { createToken } from '../../src/server/index.js';
import { failureOf } from '../support.js';
import { forbidUnhandledRejections } from '../unhandled.js';
import { ask, served } from './fixtures.js';

const throws = () => {
  throw new Error('It broke.');
};
const rejects = async () => throws();

beforeEach(forbidUnhandledRejections);

describe.each([
  ['throws', throws],
  ['rejects', rejects],
])('when a function of the user %s', (_, fail) => {
  it('as the logger, requests are answered as ever', async () => {
    const logger = { info: fail, warn: fail, error: fail };
    const { client, call } = await served({ logger, peers: throws });
    expect(await (await client.start(ask, {})).kill()).toBe(true);
    expect(await (await call('reader', 'GET', '/peers')).json()).toMatchObject({ code: 'UNEXPECTED_ERROR' });
  });

  it("as the tokens and the logger at a stream's heartbeat, that stream ends", async () => {
    const { secret, token } = createToken('shop', ['read']);
    const tokens = vi.fn().mockReturnValueOnce([token]).mockImplementation(fail);
    const { call } = await served({ tokens, heartbeatMs: 1, logger: { info: fail, warn: fail, error: fail } });
    const stream = await call(undefined, 'GET', '/flow-updates', undefined, { authorization: `Bearer ${secret}` });
    expect(await stream.text()).toMatch(/event: problem\ndata: .*UNEXPECTED_ERROR/);
  });

  it('as the peers, only that request fails', async () => {
    const { call } = await served({ peers: fail as never });
    expect((await call('reader', 'GET', '/peers')).ok).toBe(false);
    expect((await call('reader', 'GET', '/node')).ok).toBe(true);
  });

  it('in flows.watch, watching ends with the error', async () => {
    const { client } = await served();
    const ofOpen = new Promise((onError) => client.flows.watch(() => undefined, { onOpen: fail, onError }));
    const ofListener = new Promise((onError) =>
      client.flows.watch(fail, { onOpen: () => client.start(ask, {}), onError }),
    );
    expect(await Promise.all([ofOpen, ofListener])).toMatchObject([{ message: 'It broke.' }, { message: 'It broke.' }]);
  });

  it('as onError, the console is told', async () => {
    const { client } = await served();
    const told = new Promise((resolve) => vi.spyOn(console, 'error').mockImplementation(resolve));
    onTestFinished(() => void vi.restoreAllMocks());
    client.flows.watch(() => undefined, { onOpen: fail, onError: fail });
    expect(await told).toMatchObject({ message: 'It broke.' });
  });

  it('as onConnection, the stream ends with the error', async () => {
    const { url, made, restart } = await served();
    const updates = createClient({ url, token: made.admin.secret, onConnection: fail }).vault.track('yo.Yo');
    await updates.next();
    const failure = failureOf(updates.next());
    await restart();
    expect((await failure).message).toBe('It broke.');
  });

  it('as fetch, the call fails with a code', async () => {
    const { url, made } = await served();
    const client = createClient({ url, token: made.admin.secret, fetch: fail });
    expect((await failureOf(client.describe())).code).toBe('NODE_UNREACHABLE');
  });

  it("as fromFlow's source or client id, the actor fails", async () => {
    const { client } = await served();
    const failure = (logic) => {
      const actor = createActor(logic, { input: {} });
      const ended = failureOf(toPromise(actor));
      actor.start();
      return ended;
    };
    expect((await failure(fromFlow(fail, ask))).message).toBe('It broke.');
    expect((await failure(fromFlow(client, ask, { clientId: fail as never }))).message).toMatch(
      fail === throws ? 'It broke.' : 'clientId returned a promise',
    );
  });
});

it.each([
  ['details that JSON cannot hold', new PartitureError('ODD', 'Odd.', { details: 1n as never })],
  ['a code that is no string', new PartitureError(7 as never, 'Odd.')],
  ['a stack that cannot be read', Object.defineProperty(new Error('Odd.'), 'stack', { get: throws })],
  ['nothing', undefined],
])('answers with a problem document when an option throws %s', async (_, thrown) => {
  const { call } = await served({ tokens: () => Promise.reject(thrown) });
  expect(await (await call('reader', 'GET', '/node')).json()).toMatchObject({ status: 500, code: 'UNEXPECTED_ERROR' });
});
