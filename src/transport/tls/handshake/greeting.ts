import { z } from 'zod';
import type { PartitureError } from '../../../base/errors.js';
import { publicKeySchema, type PublicKey } from '../../../ledger/keys/keys.js';
import type { Endpoint } from '../../../node/ports/transport.js';
import type { Connection } from '../connection.js';
import type { Context } from '../context.js';
import { fault } from '../faults.js';
import { LARGEST_LIMIT } from '../limits.js';

// The first frame each way is JSON: the caller's hello, then a welcome or a refusal. Every release must keep `versions`
// in all three and ignore fields that it does not know, so that any two releases can tell why they cannot talk.

const WIRE_VERSION = 1;
const MAX_GREETING_BYTES = 1024;

const versionsSchema = z.object({ versions: z.array(z.int()).min(1) });
const welcomeSchema = z.object({ maxFrameBytes: z.int().min(1), heartbeatMs: z.int().min(1).max(LARGEST_LIMIT) });
const helloSchema = welcomeSchema.extend({ networkId: z.string(), from: publicKeySchema, to: publicKeySchema });
const refusalSchema = z.object({ refused: z.enum(['PEER_NOT_MEMBER', 'PEER_MISNAMED', 'PEER_OTHER_NETWORK']) });

/** What one end asks of the other. */
export type Terms = z.infer<typeof welcomeSchema>;

function termsOf({ endpoint, limits }: Context): Terms {
  return { maxFrameBytes: endpoint.maxFrameBytes, heartbeatMs: limits.heartbeatMs };
}

function say(connection: Connection, fields: object): void {
  connection.write(Buffer.from(JSON.stringify({ versions: [WIRE_VERSION], ...fields })));
}

function understand<T>(schema: z.ZodType<T>, greeting: unknown): T {
  const result = schema.safeParse(greeting);
  if (result.success) return result.data;
  throw fault('HANDSHAKE_FAILED', { reason: 'malformed greeting' });
}

function checkVersions(greeting: unknown): void {
  const { versions } = understand(versionsSchema, greeting);
  if (versions.includes(WIRE_VERSION)) return;
  const newer = Math.max(...versions) > WIRE_VERSION;
  throw fault(newer ? 'PEER_NEWER_VERSION' : 'PEER_OLDER_VERSION', { ours: [WIRE_VERSION], theirs: versions });
}

/** The other end's first frame. Later frames stay unread, for the connection's next owner. */
export function readGreeting(connection: Connection): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const readable = (): void => {
      const frame = connection.read(MAX_GREETING_BYTES);
      if (!frame) return;
      connection.handTo({ readable: () => undefined, closed: () => undefined });
      try {
        resolve(JSON.parse(Buffer.from(frame).toString()));
      } catch {
        reject(fault('HANDSHAKE_FAILED', { reason: 'malformed greeting' }));
      }
    };
    const closed = (reason: PartitureError): void =>
      reject(reason.code === 'FRAME_TOO_LARGE' ? fault('HANDSHAKE_FAILED', { reason: 'oversize greeting' }) : reason);
    connection.handTo({ readable, closed });
  });
}

export function sayHello(connection: Connection, context: Context, to: PublicKey): void {
  const { network, identity } = context.endpoint;
  say(connection, { networkId: network.id, from: identity.party.key, to, ...termsOf(context) });
}

/**
 * Throws unless the hello comes from `caller`, the member that the handshake proved, and is meant for this node. Its
 * names grant nothing. They stop a member that listed someone else's TLS key from being taken for that someone.
 */
export function checkHello<Caller extends { readonly party: { readonly key: PublicKey } }>(
  greeting: unknown,
  { network, identity }: Endpoint,
  caller: Caller | undefined,
): { caller: Caller; terms: Terms } {
  checkVersions(greeting);
  const { networkId, from, to, ...terms } = understand(helloSchema, greeting);
  if (networkId !== network.id) throw fault('PEER_OTHER_NETWORK', { ours: network.id, theirs: networkId });
  if (!caller) throw fault('PEER_NOT_MEMBER', { claimedKey: from });
  if (from !== caller.party.key || to !== identity.party.key) throw fault('PEER_MISNAMED', { from, to });
  return { caller, terms };
}

export function sayWelcome(connection: Connection, context: Context): void {
  say(connection, termsOf(context));
}

/** The caller may be a stranger, so it learns the code and nothing about the network. */
export function sayRefusal(connection: Connection, { code }: PartitureError): void {
  say(connection, { refused: code });
}

/** Throws the reason that the server gave, unless its answer is a welcome. */
export function checkWelcome(greeting: unknown): Terms {
  checkVersions(greeting);
  const refusal = refusalSchema.safeParse(greeting);
  if (refusal.success) throw fault(refusal.data.refused, { refusedBy: 'peer' });
  return understand(welcomeSchema, greeting);
}
