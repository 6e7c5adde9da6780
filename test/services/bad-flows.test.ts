import path from 'node:path';
import { Writable } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { createLogger } from '../../src/host/node-dir/log.js';
import { scratchFolder } from '../support.js';
import { json, partiture, PATIENCE, Processes } from '../cli/processes.js';

async function acme() {
  const processes = new Processes();
  const folder = scratchFolder();
  onTestFinished(() => processes.endAll());
  const [{ dir }] = await processes.bootstrap(
    path.join(folder, 'net'),
    path.join(import.meta.dirname, '../cli/bad-app.js'),
    ['Acme'],
  );
  const flow = (...args) => json('flow', ...args, '--dir', dir);
  const begin = async (name) => (await flow('start', `bad.${name}`, '--no-wait')).id;
  return { processes, dir, flow, begin };
}

test('a node outlives a stray rejection and an endless loop, and a stopped one has its flows held and killed', async () => {
  const { processes, dir, flow, begin } = await acme();
  const node = await processes.start(dir);
  await flow('start', 'bad.sloppy');
  await node.says('"code":"UNHANDLED_REJECTION","cause":"The audit service is down."');
  await flow('start', 'bad.careless');
  await node.says('UNCAUGHT_EXCEPTION');
  const [held, killed] = [await begin('endless'), await begin('endless')];
  expect((await flow('start', 'bad.fine')).output).toBe('fine');
  expect((await node.stop()).code).toBe(0);

  const offline = (...args) => processes.spawn(['flow', ...args, '--dir', dir]).ended;
  expect((await offline('list', '--offline', '--status', 'running,held')).stdout).toContain(held);
  expect(await offline('hold', held)).toMatchObject({ code: 0, stdout: 'The flow is held.\n' });
  expect(await offline('kill', killed)).toMatchObject({ code: 0, stdout: 'The flow is killed.\n' });
  expect(await offline('kill', killed)).toMatchObject({ code: 1, stderr: expect.stringContaining('FLOW_ENDED') });

  await processes.start(dir);
  expect(await flow('show', held)).toMatchObject({ status: 'held', error: { code: 'HELD_BY_OPERATOR' } });
  expect((await flow('show', killed)).status).toBe('killed');
  await flow('retry', held);
  expect(await flow('hold', held)).toEqual({ held: true });
  expect((await partiture('flow', 'hold', held, '--dir', dir)).stderr).toContain('FLOW_NOT_RUNNING');
});

test('a flow that ends the process is held after a few starts, and its busy neighbour is not', async () => {
  const { processes, dir, flow, begin } = await acme();
  let node = await processes.start(dir);
  const [slow, fatal] = [await begin('slow'), await begin('fatal')];
  let crashes = 0;
  while (
    await node.says('CRASH_LOOP').then(
      () => false,
      () => true,
    )
  ) {
    expect(++crashes).toBeLessThanOrEqual(5);
    node = processes.spawn(['start', dir]);
  }
  await node.says('The node is ready.');
  expect((await flow('show', fatal)).status).toBe('held');
  await expect.poll(() => flow('show', slow), PATIENCE).toMatchObject({ status: 'running', waits: [{ for: 'call' }] });
});

test('a log that cannot be written loses its lines, and later says how many', async () => {
  const lines = [];
  let isFull = true;
  const write = (line, _, done) => done(isFull ? new Error('ENOSPC') : void lines.push(JSON.parse(line)));
  // As standard output does, it takes writes again after an error.
  const out = new Writable({ write, destroy: (error, done) => (done(error), out._undestroy()) });
  const logger = createLogger('Acme', 'info', out);
  for (const message of ['one', 'two']) await new Promise((next) => (logger.info(message), setImmediate(next)));
  isFull = false;
  await new Promise((next) => (logger.info('three'), setImmediate(next)));
  expect(lines).toMatchObject([{ msg: 'three' }, { code: 'LOG_LINES_LOST', lostLines: 2 }]);
});
