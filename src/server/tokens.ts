import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { hasRight, type Right } from '../client/protocol.js';
import { PartitureError } from '../base/errors.js';
import { hashSchema } from '../ledger/keys/keys.js';
import { parseNow } from '../base/schema.js';

/** What a server keeps of a token. The secret cannot be had from it. */
export interface Token {
  /** Who holds it, for logs. */
  readonly name: string;
  /** SHA-256 of the secret, which is random enough to need no salt. */
  readonly hash: string;
  readonly rights: readonly Right[];
}

const RIGHT = /^(read|admin|(start|send):(\*|[A-Za-z][\w.-]{0,127}))$/;

export const tokenSchema: z.ZodType<Token> = z.strictObject({
  name: z.string().regex(/^[\w.@-]{1,64}$/, 'expected 1 to 64 letters, digits, dots, dashes, underscores or @'),
  hash: hashSchema,
  rights: z
    .array(
      z.custom<Right>(
        (right) => typeof right === 'string' && RIGHT.test(right),
        'expected read, admin, start:FLOW, start:*, send:FLOW or send:*',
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

/** One of these rights is needed. A bare `start` or `send` is met by that right for any one flow. */
export type Need = readonly (Right | 'start' | 'send')[];

/** Longer than any right. A caller chooses the flow's name in one. */
const MAX_RIGHT_LENGTH = 140;

function isBare(wanted: Need[number]): wanted is 'start' | 'send' {
  return wanted === 'start' || wanted === 'send';
}

/** The rights as `token create` takes them. `meaning` says what NAME stands for in a bare one. */
export function describeNeed(need: Need, meaning = 'that of any flow'): string {
  const rights = need.map((wanted) => (isBare(wanted) ? `${wanted}:NAME` : wanted.slice(0, MAX_RIGHT_LENGTH)));
  const listed = [rights.slice(0, -1).join(', '), rights.at(-1)].filter(Boolean).join(' or ');
  return need.some(isBare) ? `${listed}, where NAME is ${meaning}` : listed;
}

export function requireRight({ name, rights }: Token, need: Need): void {
  const meets = (wanted: Need[number]): boolean =>
    isBare(wanted)
      ? rights.some((right) => right === 'admin' || right.startsWith(`${wanted}:`))
      : hasRight(rights, wanted);
  if (need.some(meets)) return;
  const message = `The token ${name} lacks the right ${describeNeed(need)}. Ask the node's operator for one that has it.`;
  throw new PartitureError('RIGHT_MISSING', message);
}
