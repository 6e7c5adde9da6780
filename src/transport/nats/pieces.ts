import { randomBytes } from 'node:crypto';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Context } from './context.js';
import type { Link } from './link/link.js';

// Workers share a consumer, so pieces that went through it would be scattered among them. Pieces are stored beside it
// instead, and the worker that is given the small message that names them fetches them all.

const ID_BYTES = 16;
const SMALLEST_PIECE_BYTES = 1024;

/** In a cluster, the server that delivered the list may be a moment ahead of the one that is asked for a piece. */
const FETCH_DELAYS_MS = [20, 200];

export interface PieceList {
  readonly id: string;
  readonly count: number;
  /** The size of all pieces together. */
  readonly bytes: number;
}

export function cut(sealed: Buffer, pieceBytes: number): { id: string; pieces: Buffer[]; list: Buffer } {
  const pieces: Buffer[] = [];
  for (let at = 0; at < sealed.length; at += pieceBytes) pieces.push(sealed.subarray(at, at + pieceBytes));
  const list = randomBytes(ID_BYTES + 8);
  list.writeUInt32BE(pieces.length, ID_BYTES);
  list.writeUInt32BE(sealed.length, ID_BYTES + 4);
  return { id: list.toString('hex', 0, ID_BYTES), pieces, list };
}

export function readPieceList(list: Buffer): PieceList | undefined {
  if (list.length !== ID_BYTES + 8) return undefined;
  const [count, bytes] = [list.readUInt32BE(ID_BYTES), list.readUInt32BE(ID_BYTES + 4)];
  if (count > Math.ceil(bytes / SMALLEST_PIECE_BYTES)) return undefined;
  return { id: list.toString('hex', 0, ID_BYTES), count, bytes };
}

/** The pieces put together, with their places in the stream. Undefined if one is gone, or they are too long. */
export async function gather(
  context: Context,
  link: Link,
  from: PublicKey,
  { id, count, bytes }: PieceList,
): Promise<{ sealed: Buffer; seqs: number[] } | undefined> {
  const sealed = Buffer.alloc(bytes);
  const seqs: number[] = [];
  for (let index = 0, at = 0; index < count; index++) {
    const subject = context.subjects.of('piece', context.me, from, id, index);
    let piece = await link.fetch(subject);
    for (const delayMs of FETCH_DELAYS_MS) piece ??= await context.pause(delayMs).then(() => link.fetch(subject));
    if (!piece || at + piece.data.length > bytes) return undefined;
    sealed.set(piece.data, at);
    at += piece.data.length;
    seqs.push(piece.seq);
  }
  return { sealed, seqs };
}
