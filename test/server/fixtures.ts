import { onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import yo, { replyToYo, sendYo } from '../../examples/yo/app.js';
import { createClient } from '../../src/client/index.js';
import { createLocalNetwork, defineApp, defineFlow, HoldError, waitForEvent, type Flow } from '../../src/index.js';
import { createApi, createToken, listen, type ApiOptions } from '../../src/server/index.js';
import { scratchFolder } from '../support.js';

export const ask = defineFlow({
  name: 'test.ask',
  input: z.object({}),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .invoke('first', waitForEvent('first', z.object({ n: z.int() })), () => ({}))
      .invoke('second', waitForEvent('second', z.object({ n: z.int() })), () => ({}))
      .step('sum', ({ first, second }) => first.n + second.n),
});

const inside = defineFlow({ name: 'test.inside', input: z.object({}), steps: (steps) => steps.step('one', () => 1) });

/** A flow that can be started remotely, and gives back its input as its schema gave it. */
export function echo(name: string, input) {
  return defineFlow({
    name,
    input,
    startableRemotely: true,
    steps: (steps) => steps.step('echo', ({ input }) => input),
  });
}

/** Leaves Acme with a transaction in flight and no notary to ask, and gives the id of the flow that settles it. */
export async function settling(network) {
  const acme = network.node('Acme');
  const [tx] = await (await network.node('Bolt').start(sendYo, { to: ['Acme'] })).result;
  await vi.waitUntil(() => acme.findTransaction(tx.id), 30_000);
  const notary = network.node('Notary');
  await notary.stop();
  const reply = await acme.start(replyToYo, { id: tx.id, message: 'Yo to you' });
  for await (const { flow } of reply.updates())
    if (flow?.waits.some(({ peers }) => peers?.includes(notary.me.name))) break;
  await reply.kill();
  return vi.waitUntil(async () => (await acme.flows.list({ name: 'partiture.settle' })).flows[0]?.id, 30_000);
}

/** Acme's API on a free port, with a token for each kind of right. */
export async function served({ flows = [], ...options }: Partial<ApiOptions> & { flows?: Flow[] } = {}) {
  const gate = { isOpen: false };
  const gated = defineFlow({
    name: 'test.gated',
    input: z.object({}),
    startableRemotely: true,
    steps: (steps) =>
      steps.step('pass', () => {
        if (!gate.isOpen) throw new HoldError('The gate is shut.');
        return 'through';
      }),
  });
  const logged: object[] = [];
  const log = (fields: object, message: string) => void logged.push({ ...fields, message });
  const logger = { info: log, warn: log, error: log };
  const apps = [yo, defineApp({ flows: [ask, inside, gated, ...flows] })];
  const network = await createLocalNetwork({ parties: ['Acme', 'Bolt'], apps, logger, dir: scratchFolder() });
  const made = {
    admin: createToken('admin', ['admin']),
    reader: createToken('reader', ['read']),
    sender: createToken('sender', ['start:yo.send']),
    officer: createToken('officer', ['send:test.ask']),
  };
  const tokens = Object.values(made).map(({ token }) => token);
  const serve = (port: number) =>
    listen(createApi(network.node('Acme'), { tokens: () => tokens, logger, ...options }), { port });
  let server = await serve(0);
  const { url } = server;
  const client = createClient({ url, token: made.admin.secret });
  onTestFinished(async () => {
    client.close();
    await network.stop();
    await server.close();
  });
  const call = (who: keyof typeof made | undefined, method: string, path: string, body?: unknown, headers = {}) =>
    fetch(`${url}/v1${path}`, {
      method,
      headers: { ...(who && { authorization: `Bearer ${made[who].secret}` }), ...headers },
      body: typeof body === 'string' || body === undefined ? body : JSON.stringify(body),
    });
  const restart = async () => {
    await network.node('Acme').stop();
    await server.close();
    await network.restart('Acme');
    server = await serve(Number(new URL(url).port));
  };
  return { network, url, client, call, made, tokens, gate, logged, restart };
}
