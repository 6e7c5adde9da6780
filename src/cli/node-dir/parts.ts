import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { parseAddress } from '../../ledger/address.js';
import { PartitureError } from '../../ledger/errors.js';
import type { Storage } from '../../node/ports/storage.js';
import type { Transport } from '../../node/ports/transport.js';
import type { NodeParts } from '../../server/routes/operations.js';
import { sqliteStorage } from '../../storage/sqlite/storage.js';
import { tlsTransport } from '../../transport/tls/transport.js';
import { FILES, type NodeDir } from './config.js';

// What each `kind` of storage and transport in the configuration stands for.

export function storageOf({ config, file }: NodeDir): { storage: Storage } & Pick<NodeParts, 'backup'> {
  const database = file(config.storage.file);
  if (existsSync(file(FILES.started)) && !existsSync(database)) {
    // With an empty database, a notary would sign for every spent state a second time.
    const remedy = `Put it back, or use "partiture restore". To start with no records, delete ${file(FILES.started)}.`;
    throw new PartitureError('STORAGE_MISSING', `This node has run before, but ${database} is gone. ${remedy}`);
  }
  const storage = sqliteStorage({ file: database });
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

export function transportOf({ config }: NodeDir): { transport: Transport } & Pick<NodeParts, 'peers'> {
  const { listen, limits } = config.transport;
  const transport = tlsTransport({ listen: listen === undefined ? undefined : parseAddress(listen), limits });
  return { transport, peers: () => transport.peers() };
}
