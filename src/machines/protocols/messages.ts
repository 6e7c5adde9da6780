import { z } from 'zod';
import { defined } from '../../base/assert.js';
import { FlowError, type PartitureError } from '../../base/errors.js';
import { parseJson, type Json } from '../../base/json.js';
import { keyCertificateSchema } from '../../ledger/keys/key-certificate.js';
import { hashSchema, publicKeySchema, signatureBytesSchema, signatureSchema } from '../../ledger/keys/keys.js';
import { parseNow } from '../../base/schema.js';
import { stateRefSchema } from '../../ledger/states/state.js';
import { defineEffect, type Effect } from '../effects/effect.js';
import { blame, messageFrom, whenReady } from '../effects/receiving.js';
import type { FlowHost } from '../host.js';
import type { Session } from '../session.js';

const signatures = z.array(signatureSchema);
const voucher = z.string().max(65_536);
/** Checked by whoever knows what it should be: the ledger's own parsers. */
const unchecked = z.custom<unknown>((value) => value !== undefined);

/** So many ranges are compared at once, and so many transactions offered. */
export const MOST_RANGES = 64;
export const MOST_OFFERED = 512;

const range = z.object({ count: z.int().nonnegative(), fingerprint: z.string().max(64) });
const offered = z.array(hashSchema).max(MOST_OFFERED);
const vouchers = z.array(z.object({ txId: hashSchema, voucher })).max(MOST_OFFERED);

function message<const Type extends string, Shape extends z.ZodRawShape>(
  type: Type,
  shape: Shape,
): z.ZodObject<{ type: z.ZodLiteral<Type> } & Shape> {
  return z.object({ type: z.literal(type), ...shape });
}

/** All that the built-in protocols say to each other. Unknown fields are ignored, so that later releases can add some. */
const messageSchema = z.discriminatedUnion('type', [
  message('propose', {
    tx: unchecked,
    role: z.enum(['signer', 'participant', 'observer']),
    sign: z.array(publicKeySchema),
    identities: z.array(keyCertificateSchema),
    final: z.boolean().optional(),
    receipts: signatures.optional(),
    voucher: voucher.optional(),
  }),
  message('accept', { signatures, receipt: signatureSchema.optional(), voucher: voucher.optional() }),
  message('prepare', { txId: hashSchema, signatures, receipts: signatures }),
  message('stored', {}),
  message('final', {
    txId: hashSchema,
    signatures,
    notarySignature: signatureBytesSchema.optional(),
    receipts: signatures.optional(),
  }),
  message('recorded', { voucher: voucher.optional() }),
  message('fetch', { ids: z.array(hashSchema).min(1), limit: z.int().positive() }),
  message('transactions', { txs: z.array(unchecked).min(1) }),
  message('fetchChunk', { hash: hashSchema, offset: z.int().nonnegative() }),
  message('chunk', { size: z.int().nonnegative(), base64: z.string() }),
  message('key', { certificate: keyCertificateSchema }),
  message('identities', { certificates: z.array(keyCertificateSchema) }),
  message('draft', { tx: unchecked }),
  message('states', { refs: z.array(stateRefSchema), identities: z.array(keyCertificateSchema) }),
  message('attest', { tx: unchecked }),
  message('attested', { signature: signatureBytesSchema }),
  message('notarise', { tx: unchecked }),
  message('notarised', { signature: signatureBytesSchema }),
  message('early', {}),
  message('refused', {
    code: z.string().max(64),
    message: z.string(),
    details: z.custom<Json>().optional(),
    signature: signatureBytesSchema.optional(),
  }),
  message('showVerdicts', { maxBytes: z.int().positive() }),
  message('verdicts', { verdicts: z.array(unchecked), more: z.boolean() }),
  message('yourTurn', { shared: range, forgot: z.boolean().optional() }),
  message('compare', {
    prefixes: z
      .array(z.string().regex(/^[0-9a-f]{0,63}$/))
      .min(1)
      .max(MOST_RANGES),
  }),
  message('compared', { parts: z.array(z.array(range).length(16)) }),
  message('offer', { ids: offered, inferred: offered, total: z.int().nonnegative() }),
  message('want', { ids: offered, vouchers }),
  message('give', {
    items: z
      .array(z.object({ tx: unchecked, voucher, yours: voucher.optional(), receipt: signatureBytesSchema.optional() }))
      .max(MOST_OFFERED),
  }),
  message('withheld', {}),
  message('taken', {
    vouchers,
    left: z
      .array(
        z.object({
          txId: hashSchema,
          reason: z.enum(['unproven', 'invalid', 'unknown-contract', 'withheld', 'double-spend']),
        }),
      )
      .max(MOST_OFFERED),
  }),
]);

export type Message = z.infer<typeof messageSchema>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;

export const MESSAGE_TYPES: readonly Message['type'][] = messageSchema.options.map(({ shape }) => shape.type.value);

export function isMessage(payload: unknown): payload is Message {
  return messageSchema.safeParse(payload).success;
}

/** What came on a session: a message, or why none will. */
export type Answer =
  | { readonly session: Session; readonly message: Message; readonly error?: undefined }
  | { readonly session: Session; readonly message?: undefined; readonly error: PartitureError };

/** The levels that a message, a transaction and a Merkle proof put around data, which the ledger measures itself. */
const ENVELOPE_LEVELS = 40;

export function tell(host: FlowHost, session: Session, said: Message): void {
  if (said.type === 'propose') host.sessions.offering(session);
  host.sessions.send(session, said);
}

/** Runs `work` on what a peer sent, and names that peer if it throws. */
export function fromPeer<T>(session: Session, work: () => T): T {
  try {
    return work();
  } catch (thrown) {
    throw blame(session, thrown);
  }
}

export function protocolViolation(session: Session, fault: string): FlowError {
  return new FlowError(`${session.peer.name} ${fault}.`, { code: 'PROTOCOL_VIOLATED', peer: session.peer.name });
}

export function unexpected(session: Session, { type }: Message, due: readonly string[]): FlowError {
  const remedy = 'Check that the flow and its responder take the same steps';
  return protocolViolation(session, `sent "${type}" where "${due.join('" or "')}" was due. ${remedy}`);
}

/** The message of an answer, which must be of one of these types. */
export function expected<Type extends Message['type']>(answer: Answer, ...types: Type[]): MessageOf<Type> {
  if (answer.error) throw answer.error;
  if ((types as string[]).includes(answer.message.type)) return answer.message as MessageOf<Type>;
  if (answer.message.type !== 'withheld') throw unexpected(answer.session, answer.message, types);
  const { name } = answer.session.peer;
  throw new FlowError(`${name} does not serve what was asked for.`, { code: 'NOT_SERVED', peer: name });
}

/** Takes the next message of a session that is ready. Throws if it is none, or if the peer has ended. */
export function takeMessage(host: FlowHost, session: Session): Message {
  const payload = parseJson(host.sessions.take(session), 'message', host.limits.nesting, ENVELOPE_LEVELS);
  return parseNow(messageSchema, payload, { name: 'the message of a built-in protocol', code: 'PAYLOAD_INVALID' });
}

function takeAnswer(host: FlowHost, session: Session): Answer {
  try {
    return { session, message: takeMessage(host, session) };
  } catch (thrown) {
    return { session, error: blame(session, thrown) };
  }
}

/** For a list of steps: waits for whichever of the sessions has something first. */
export const nextAnswer: Effect<{ sessions: readonly Session[] }, Answer> = defineEffect({
  durable: true,
  subject: ({ sessions }) => messageFrom(sessions),
  start(scope) {
    const { host, input } = scope;
    for (const session of input.sessions) host.sessions.listen(session);
    const ready = (): Session | undefined => input.sessions.find((session) => host.sessions.isReady(session));
    const answer = (): Answer => takeAnswer(host, defined(ready(), 'a session that is ready'));
    whenReady(scope, input.sessions, () => ready() !== undefined, answer);
  },
});
