import { limitExceeded } from '../../base/limits.js';
import { fromBase64, sha256 } from '../../base/platform.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Session } from '../session.js';
import type { Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { expected, fromPeer, nextAnswer, protocolViolation, tell, type Answer } from './messages.js';

/** The attachment that is on its way: how much has come, in how many chunks. */
interface Download {
  readonly offset: number;
  readonly chunks: number;
  readonly complete: boolean;
}

const BEGINNING: Download = { offset: 0, chunks: 0, complete: false };

/** Each chunk but the last must be worth its round trip, or a peer could drag one attachment out for ever. */
const MIN_CHUNK_BYTES = 256;

export async function missingAttachments(host: FlowHost, hashes: readonly string[]): Promise<string[]> {
  const held = hashes.length === 0 ? undefined : await host.attachments.sizes(hashes);
  return [...new Set(hashes)].filter((hash) => !held?.has(hash));
}

function keepChunk(host: FlowHost, answer: Answer, { offset, chunks }: Download): Download {
  const { size, base64 } = expected(answer, 'chunk');
  const { attachmentBytes } = host.limits;
  fromPeer(answer.session, () => {
    if (size > attachmentBytes)
      throw limitExceeded('attachmentBytes', attachmentBytes, `An attachment has ${size} bytes`);
  });
  const bytes = fromBase64(base64);
  const end = offset + (bytes?.length ?? 0);
  if (!bytes || end > size || (end < size && bytes.length < MIN_CHUNK_BYTES)) {
    throw protocolViolation(answer.session, 'sent a chunk that does not fit its attachment');
  }
  host.stash(`chunk:${answer.session.id}:${chunks}`, base64);
  return { offset: end, chunks: chunks + 1, complete: end === size };
}

async function store(
  host: FlowHost,
  session: Session,
  hash: string,
  { offset: size, chunks }: Download,
): Promise<void> {
  const whole = new Uint8Array(size);
  for (let index = 0, offset = 0; index < chunks; index++) {
    const bytes = fromBase64(await host.unstash(`chunk:${session.id}:${index}`)) as Uint8Array;
    whole.set(bytes, offset);
    offset += bytes.length;
  }
  if (sha256(whole) !== hash) throw protocolViolation(session, `sent other bytes than those of attachment ${hash}`);
  await host.attachments.add(whole);
}

type Wanted = { session: Session; hashes: readonly string[] };

/** Fetches attachments chunk by chunk, and stores each once its hash is right. */
export const fetchAttachments: Machine<Wanted, undefined> = protocol<Wanted>('fetchAttachments')((steps) =>
  steps
    .let(() => ({ download: BEGINNING }))
    .loop(
      'ATTACHMENTS',
      ({ hashes }) => hashes.length > 0,
      (loop) =>
        loop
          .update('ASK_FOR_CHUNK', ({ self, session, hashes: [hash = ''], download }) => {
            tell(hostOf(self), session, { type: 'fetchChunk', hash, offset: download.offset });
          })
          .invoke('RECEIVE_CHUNK', nextAnswer, ({ session }) => ({ sessions: [session] }), {
            update: (answer, { self, download }) => ({ download: keepChunk(hostOf(self), answer, download) }),
          })
          .update(
            'STORE_ATTACHMENT',
            async ({ self, session, hashes: [hash = '', ...hashes], download }) => {
              await store(hostOf(self), session, hash, download);
              return { hashes, download: BEGINNING };
            },
            { when: ({ download }) => download.complete },
          ),
      { hidden: true },
    ),
);
