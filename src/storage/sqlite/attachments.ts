import type { LedgerStore } from '../../node/ports/ledger-store.js';
import type { Connection, Synchronous } from './connection.js';

// SQLite loads a whole value to read any part of it. Stored chunks are found by this size, so it can never change.
const CHUNK_BYTES = 256 * 1024;

type AttachmentStore = Pick<LedgerStore, 'putAttachment' | 'attachmentSizes' | 'readAttachment'>;

export function attachmentStore(db: Connection): Synchronous<AttachmentStore> {
  const sizeOf = (hash: string): number | undefined => db.value('SELECT bytes FROM attachments WHERE hash = ?', hash);
  return {
    putAttachment: (hash, bytes) =>
      db.write(() => {
        if (db.run('INSERT OR IGNORE INTO attachments (hash, bytes) VALUES (?, ?)', hash, bytes.length) === 0) return;
        for (let number = 0; number * CHUNK_BYTES < bytes.length; number++) {
          const content = bytes.subarray(number * CHUNK_BYTES, (number + 1) * CHUNK_BYTES);
          db.run('INSERT INTO attachment_chunks (hash, number, content) VALUES (?, ?, ?)', hash, number, content);
        }
      }),

    attachmentSizes(hashes) {
      const sizes = new Map<string, number>();
      for (const hash of hashes) {
        const size = sizeOf(hash);
        if (size !== undefined) sizes.set(hash, size);
      }
      return sizes;
    },

    readAttachment(hash, { offset, length } = { offset: 0, length: Infinity }) {
      const size = sizeOf(hash);
      if (size === undefined) return undefined;
      const end = Math.min(size, offset + length);
      const bytes = new Uint8Array(Math.max(0, end - offset));
      const sql = 'SELECT number, content FROM attachment_chunks WHERE hash = ? AND number >= ? AND number < ?';
      const chunks = db.statement<{ number: number; content: Uint8Array }>(sql);
      for (const { number, content } of chunks.iterate(hash, Math.floor(offset / CHUNK_BYTES), end / CHUNK_BYTES)) {
        const start = number * CHUNK_BYTES;
        const part = content.subarray(Math.max(0, offset - start), end - start);
        bytes.set(part, Math.max(0, start - offset));
      }
      return bytes;
    },
  };
}
