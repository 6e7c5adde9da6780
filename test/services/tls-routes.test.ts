import dns from 'node:dns';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Worker } from 'node:worker_threads';
import { expect, it, onTestFinished, vi } from 'vitest';
import { tlsTransport } from '../../src/transport/tls/transport.js';
import { acme, bolt } from '../ledger/fixtures.js';
import { mapOf, memberOf, openFakeNode } from '../transport/cluster.js';

const ACCEPTS_WHEN_TOLD = `
  const { parentPort, workerData } = require('node:worker_threads');
  const server = require('node:net').createServer((socket) => socket.once('data', () => parentPort.postMessage('called')));
  server.listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
    parentPort.postMessage(server.address().port);
    Atomics.wait(workerData, 0, 0);
  });`;

// Linux drops a call to a full backlog, and repeats it after a second: on loopback, that stands for a long way.
it.runIf(process.platform === 'linux')('reaches a distant member that has a second address', async () => {
  const told = new Int32Array(new SharedArrayBuffer(4));
  const distant = new Worker(ACCEPTS_WHEN_TOLD, { eval: true, workerData: told });
  const [port] = await once(distant, 'message');
  const backlog = [connect(port, '127.0.0.1'), connect(port, '127.0.0.1')];
  await Promise.all(backlog.map((socket) => once(socket, 'connect')));
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  const lookup = vi.spyOn(dns, 'lookup').mockImplementation((_host, _options, found) => {
    setImmediate(() => {
      found(null, addresses);
      setImmediate(() => (Atomics.store(told, 0, 1), Atomics.notify(told, 0)));
    });
  });
  onTestFinished(async () => {
    lookup.mockRestore();
    for (const socket of backlog) socket.destroy();
    await distant.terminate();
  });
  const node = await openFakeNode(acme, mapOf(memberOf(acme), memberOf(bolt, `localhost:${port}`)), tlsTransport({}));
  expect(await Promise.race([once(distant, 'message'), node.logged('PEER_UNREACHABLE')])).toEqual(['called']);
});
