import { z } from 'zod';
import { LONGEST_DEADLINE_MS } from '../../base/deadline.js';
import { parseJson, type Json } from '../../base/json.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Limits } from '../../base/limits.js';
import { sha256, toUtf8 } from '../../base/platform.js';
import { DEFINITION_NAME } from '../../base/schema.js';
import type { ContractVersions } from '../../ledger/states/contract-set.js';
import { ROLE_NAME } from '../../machines/session.js';

// A frame is UTF-8 text: a line that names the format, then a line for each message or list of acknowledgements.
// A message's line is its header as JSON and, after a tab, its payload as JSON. JSON holds neither tabs nor newlines.

const FORMAT_LINE = 'partiture 1';

/** What a header and a frame may add to the largest payload. */
export const ENVELOPE_BYTES = 256 * 1024;

export function maxFrameBytes({ messageBytes }: Limits): number {
  return messageBytes + ENVELOPE_BYTES;
}

const UUID = '[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}';
const version = z
  .int()
  .min(1)
  .max(2 ** 31 - 1);

const headerSchema = z.object({
  /** The id of the flow that opened it, a dot, and a number. */
  session: z.string().regex(new RegExp(`^${UUID}\\.\\d{1,10}$`)),
  /** From 0, for each direction. */
  seq: z.int().nonnegative(),
  /** On all messages of the side that opened it: the time of the first. */
  openedAt: z.int().min(0).max(8.64e15).optional(),
  /** On that side's first message: the name of its flow. */
  flow: z.string().regex(DEFINITION_NAME).optional(),
  /** Beside that, if the session was opened for one: the role of the responder. The first release passes over it. */
  role: z.string().regex(ROLE_NAME).optional(),
  /** Beside that, if its flow has a deadline: how much time is left. The first release passes over it. */
  deadlineMs: z.int().min(1).max(LONGEST_DEADLINE_MS).optional(),
  /** On each side's first message. An answer without it means that no responder was started. */
  version: version.optional(),
  /** On each side's later messages: their sender heeds a signal to pause. The first release does not. */
  pausable: z.literal(true).optional(),
  /** On each side's first message, if its node has ever lost data: the name of the latest loss. */
  epoch: z.string().max(64).optional(),
  /** On the opener's messages once it has had an answer, so that a node without their flow knows that it has lost it. */
  answered: z.literal(true).optional(),
  /** Nothing follows. */
  end: z.literal(true).optional(),
  /** Why not. Only a FlowError has more than its id. */
  error: z
    .object({
      errorId: z.string().regex(/^[\w-]{1,64}$/),
      code: z
        .string()
        .regex(/^[\w.-]{1,64}$/)
        .optional(),
      message: z.string().optional(),
      details: z.custom<Json>().optional(),
    })
    .optional(),
});

export type Header = z.infer<typeof headerSchema>;

export interface Envelope {
  readonly header: Header;
  /** Not parsed until a flow receives it. */
  readonly payload?: string;
}

const acknowledgementSchema = z.object({ ack: z.array(z.string()) });

/** What an acknowledgement calls a message. */
export function messageKey({ session, seq, openedAt }: Header): string {
  return `${session}${openedAt === undefined ? '<' : '>'}${seq}`;
}

/** What the keys of all messages that one side sends on a session start with. */
export function directionOf(key: string): string {
  return key.slice(0, Math.max(key.indexOf('>'), key.indexOf('<')) + 1);
}

/**
 * What a receiver says of a message: it has `taken` it; it has no room for it, so the session must `pause` there; or it
 * has room again, so the session can `resume` from there.
 */
export interface Signal {
  readonly kind: 'taken' | 'pause' | 'resume';
  readonly key: string;
}

/** An entry of a list of acknowledgements. The first release finds no message by a longer one, and passes over it. */
export function encodeSignal({ kind, key }: Signal): string {
  return kind === 'taken' ? key : `${key} ${kind}`;
}

export function decodeSignal(entry: string): Signal {
  const kind = entry.endsWith(' pause') ? 'pause' : entry.endsWith(' resume') ? 'resume' : undefined;
  return kind ? { kind, key: entry.slice(0, -kind.length - 1) } : { kind: 'taken', key: entry };
}

const MESSAGE_KEY = new RegExp(`^(${UUID}\\.\\d{1,10})([<>])\\d+$`);

/** The flow on this node whose message `from` speaks of in this entry of its acknowledgements. */
export function senderOf(from: PublicKey, entry: string): string | undefined {
  const answer = decodeAnswer(entry);
  if (answer) return answer.id;
  const [, session, direction] = MESSAGE_KEY.exec(decodeSignal(entry).key) ?? [];
  return session && addresseeOf(from, { session, seq: 0, openedAt: direction === '<' ? 0 : undefined });
}

export function encodeLine({ header, payload }: Envelope): string {
  return payload === undefined ? JSON.stringify(header) : `${JSON.stringify(header)}\t${payload}`;
}

export function acknowledgementLine(keys: readonly string[]): string {
  return JSON.stringify({ ack: keys });
}

/** Throws if the line is neither. */
export function decodeLine(line: string): Envelope | { ack: string[] } {
  const tab = line.indexOf('\t');
  const head = tab < 0 ? line : line.slice(0, tab);
  if (head.length > ENVELOPE_BYTES) throw new Error('Its header is too long.');
  const json = parseJson(head, 'header', 80);
  if (head.startsWith('{"ack"')) return acknowledgementSchema.parse(json);
  return { header: headerSchema.parse(json), payload: tab < 0 ? undefined : line.slice(tab + 1) };
}

export function encodeFrame(lines: readonly string[]): Uint8Array {
  return toUtf8(`${FORMAT_LINE}\n${lines.join('\n')}`);
}

const utf8 = new TextDecoder('utf-8', { fatal: true });

export function decodeFrame(frame: Uint8Array): string[] {
  const [format, ...lines] = utf8.decode(frame).split('\n');
  if (format === FORMAT_LINE) return lines;
  throw new Error(`It is not in the format "${FORMAT_LINE}". If the peer runs a later release, upgrade this node.`);
}

/**
 * The flow on this node that a message is for. A responder's id is a hash over its peer's key, so no other party can
 * address it. It starts with the time in the opener's id, which keeps new rows together in the database's index.
 */
export function addresseeOf(from: PublicKey, { session, openedAt }: Header): string {
  if (openedAt === undefined) return session.slice(0, 36);
  const hash = sha256(`${from}:${session}`);
  return `${session.slice(0, 14)}8${hash.slice(0, 3)}-8${hash.slice(3, 6)}-${hash.slice(6, 18)}`;
}

/** The flow that has taken over one of a flow's sessions, if any has. Its id ends alike, so it is on the same worker. */
export function heirOf(flowId: string, session: string): string {
  const hash = sha256(`${flowId} ${session}`);
  return `${flowId.slice(0, 14)}8${hash.slice(0, 3)}-8${hash.slice(3, 6)}-${hash.slice(6, 16)}${flowId.slice(-2)}`;
}

// A greeting is a message on the session numbered 0, which no flow has. Any release acknowledges it, and stores nothing.
// Those after the first add a space and a fingerprint to the acknowledgement. The versions of a node's contracts can
// be the payload of its greetings, and the end of its answers.

const GREETING_ANSWER = new RegExp(`^(${UUID})\\.0<0(?: ([\\w?-]{1,64})(?: (\\{.*))?)?$`);

/** Room for a thousand contracts. */
const VERSIONS_CHARACTERS = 150_000;

const versionsSchema = z.record(z.string().regex(DEFINITION_NAME), version);

/** Throws if the text is not what a greeting may say. */
export function decodeVersions(text: string | undefined): ContractVersions | undefined {
  if (text === undefined) return undefined;
  if (text.length > VERSIONS_CHARACTERS) throw new Error('Its list of versions is too long.');
  return versionsSchema.parse(parseJson(text, 'versions', 1));
}

/** @param id names the greeter, as a flow's id would */
export function greetingLine(id: string, versions: ContractVersions | undefined): string {
  return encodeLine({ header: { session: `${id}.0`, seq: 0 }, payload: versions && JSON.stringify(versions) });
}

export function isGreeting({ session, openedAt }: Header): boolean {
  return openedAt === undefined && session.endsWith('.0');
}

export function answerToGreeting(header: Header, fingerprint: string, versions: ContractVersions | undefined): string {
  return `${messageKey(header)} ${fingerprint}${versions ? ` ${JSON.stringify(versions)}` : ''}`;
}

/** Reads an entry of a list of acknowledgements, if it answers a greeting. */
export function decodeAnswer(entry: string): { id: string; fingerprint?: string; versions?: string } | undefined {
  const [, id, fingerprint, versions] = (entry.startsWith('.0<', 36) && GREETING_ANSWER.exec(entry)) || [];
  return id === undefined ? undefined : { id, fingerprint, versions };
}
