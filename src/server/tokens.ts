import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import type { Right } from '../client/protocol.js';
import { PartitureError } from '../ledger/errors.js';
import { hashSchema } from '../ledger/keys.js';
import { parseNow } from '../ledger/schema.js';

/** What a server keeps of a token. The secret cannot be had from it. */
export interface Token {
  /** Who holds it, for logs. */
  readonly name: string;
  /** SHA-256 of the secret, which is random enough to need no salt. */
  readonly hash: string;
  readonly rights: readonly Right[];
}

const RIGHT = /^(read|admin|start:(\*|[A-Za-z][\w.-]{0,127}))$/;

export const tokenSchema: z.ZodType<Token> = z.strictObject({
  name: z.string().regex(/^[\w.@-]{1,64}$/, 'expected 1 to 64 letters, digits, dots, dashes, underscores or @'),
  hash: hashSchema,
  rights: z
    .array(
      z.custom<Right>(
        (right) => typeof right === 'string' && RIGHT.test(right),
        'expected read, admin, start:FLOW or start:*',
      ),
    )
    .min(1, 'expected at least one right'),
});

/**
 * Makes a token. Give the `secret` to its holder and the `token` to the server.
 *
 * @example
 * const { secret, token } = createToken('shop', ['read', 'start:yo.send']);
 */
export function createToken(name: string, rights: readonly Right[]): { secret: string; token: Token } {
  const secret = `ptk_${randomBytes(32).toString('base64url')}`;
  const token = { name, hash: hash('sha256', secret), rights };
  return { secret, token: parseNow(tokenSchema, token, { name: 'token', code: 'ARGUMENT_INVALID' }) };
}

/** Compares with every token, in a time that does not depend on how much of any matches. */
export function authenticate(header: string | undefined, tokens: readonly Token[]): Token {
  const [, secret] = /^Bearer +(\S+)$/i.exec(header ?? '') ?? [];
  if (secret === undefined)
    throw new PartitureError(
      'TOKEN_MISSING',
      'This route needs a token. Send the header "Authorization: Bearer TOKEN".',
    );
  const given = Buffer.from(hash('sha256', secret));
  const [found] = tokens.filter(
    (token) => token.hash.length === given.length && timingSafeEqual(Buffer.from(token.hash), given),
  );
  if (found) return found;
  throw new PartitureError('TOKEN_INVALID', "This node does not know the token. Ask the node's operator for one.");
}

/** One of these rights is needed. A bare `start` is met by the right to start any one flow. */
export type Need = readonly (Right | 'start')[];

export function requireRight({ name, rights }: Token, need: Need): void {
  const meets = (wanted: Need[number]): boolean =>
    wanted === 'start'
      ? rights.some((right) => right.startsWith('start:'))
      : rights.includes(wanted) || (wanted.startsWith('start:') && rights.includes('start:*'));
  if (rights.includes('admin') || need.some(meets)) return;
  const message = `The token ${name} lacks the right ${need.join(' or ').slice(0, 200)}. Ask the node's operator for one that has it.`;
  throw new PartitureError('RIGHT_MISSING', message);
}
