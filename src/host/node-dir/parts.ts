import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { parseAddress } from '../../ledger/network/address.js';
import { PartitureError } from '../../base/errors.js';
import type { Storage } from '../../node/ports/storage.js';
import type { Transport } from '../../node/ports/transport.js';
import type { NodeParts } from '../../server/routes/operations.js';
import { sqliteStorage } from '../../storage/sqlite/storage.js';
import type { NatsCredentials } from '../../transport/nats/options.js';
import { natsTransport } from '../../transport/nats/transport.js';
import { tlsTransport } from '../../transport/tls/transport.js';
import { readBytes } from '../files/json-file.js';
import { FILES, type NodeDir } from './config.js';

// What each `kind` of storage and transport in the configuration stands for.

/** Awaits the import of a module that needs the optional package `pg`. */
export function needingPg<Module>(loading: Promise<Module>): Promise<Module> {
  return loading.catch((cause: NodeJS.ErrnoException) => {
    if (cause.code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    throw new PartitureError('PACKAGE_MISSING', 'PostgreSQL needs the package pg. Run: npm install pg', { cause });
  });
}

/** @param hasRun refuses a database that is missing */
export async function storageOf(
  { config, file }: NodeDir,
  hasRun = existsSync(file(FILES.started)),
): Promise<{ storage: Storage } & Pick<NodeParts, 'backup'>> {
  const markFile = file(FILES.mark);
  if (config.storage.kind === 'postgres') {
    if (config.storage.workers && config.transport.kind !== 'nats') {
      const remedy = `Set transport.kind to "nats" in ${file(FILES.config)}, or leave storage.workers out.`;
      throw new PartitureError('CONFIG_INVALID', `Workers share their messages through NATS. ${remedy}`);
    }
    const { postgresStorage } = await needingPg(import('../../storage/postgres/storage.js'));
    return { storage: postgresStorage({ ...config.storage, markFile, mustExist: hasRun }) };
  }
  const database = file(config.storage.file);
  if (hasRun && !existsSync(database)) {
    // With an empty database, a notary would sign for every spent state a second time.
    const remedy =
      'Put it back, or get its records back from its peers with "partiture recover" or "partiture restore".';
    throw new PartitureError('STORAGE_MISSING', `This node has run before, but ${database} is gone. ${remedy}`);
  }
  // Without a mark, nothing else would notice a file that is empty.
  const storage = sqliteStorage({ file: database, markFile, mustExist: hasRun && !existsSync(markFile) });
  const drafts = `${database}.backups`;
  let cleared: Promise<void> | undefined;
  return {
    storage,
    async backup() {
      // A node that died during a backup has left its draft.
      await (cleared ??= rm(drafts, { recursive: true, force: true }));
      const draft = join(drafts, randomUUID());
      await storage.backup(draft);
      const copy = await open(draft).finally(() => rm(draft));
      const { size } = await copy.stat();
      return { bytes: size, content: Readable.toWeb(copy.createReadStream()) as ReadableStream<Uint8Array> };
    },
  };
}

export async function transportOf({
  config,
  file,
}: NodeDir): Promise<{ transport: Transport } & Pick<NodeParts, 'peers'>> {
  if (config.transport.kind === 'nats') {
    const { servers, credentials, tls, stream } = config.transport;
    const read = async (path: string): Promise<string> =>
      Buffer.from(await readBytes(file(path)))
        .toString()
        .trim();
    // Each setting of tls names a file, and so does each of the credentials but the user.
    const contents = async (settings: Record<string, string | undefined> | undefined): Promise<object | undefined> => {
      const entries = Object.entries(settings ?? {}).map(async ([name, value = '']) => {
        return [name.replace(/File$/, ''), name === 'user' ? value : await read(value)] as const;
      });
      return settings && Object.fromEntries(await Promise.all(entries));
    };
    const secrets = { credentials: (await contents(credentials)) as NatsCredentials, tls: await contents(tls) };
    return { transport: natsTransport({ servers, stream, ...secrets }) };
  }
  const { listen, limits } = config.transport;
  const transport = tlsTransport({ listen: listen === undefined ? undefined : parseAddress(listen), limits });
  return { transport, peers: () => transport.peers() };
}
