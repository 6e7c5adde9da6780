import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Problem } from '../client/protocol.js';
import { messageOf, PartitureError } from '../ledger/errors.js';
import type { Logger } from '../node/ports/logger.js';

const CODES_BY_STATUS: Readonly<Record<number, readonly string[]>> = {
  400: ['DATA_NOT_JSON', 'JSON_MISMATCH', 'PARTY_UNKNOWN', 'PARTY_AMBIGUOUS', 'CONTRACT_UNKNOWN', 'SUM_INEXACT'],
  401: ['TOKEN_MISSING', 'TOKEN_INVALID'],
  403: ['RIGHT_MISSING', 'FLOW_NOT_STARTABLE'],
  404: ['FLOW_UNKNOWN'],
  405: ['METHOD_NOT_ALLOWED'],
  409: ['CLIENT_ID_TAKEN', 'FLOW_NOT_WAITING', 'FLOW_VERSION_MISMATCH', 'STATE_AMBIGUOUS'],
  413: ['BODY_TOO_LARGE', 'LIMIT_EXCEEDED', 'PROOF_TOO_LARGE'],
  429: ['TOO_MANY_STREAMS', 'STREAM_BEHIND'],
  501: ['BACKUP_UNSUPPORTED'],
  503: ['NODE_DRAINING', 'NODE_STOPPED', 'STORAGE_UNAVAILABLE', 'STORAGE_CLOSED'],
};

function statusOf(code: string): number {
  const [listed] = Object.entries(CODES_BY_STATUS).find(([, codes]) => codes.includes(code)) ?? [];
  if (listed !== undefined) return Number(listed);
  if (code.endsWith('_NOT_FOUND')) return 404;
  return code.endsWith('_INVALID') ? 400 : 500;
}

/** Only our own errors are written for callers. The text of any other goes to the log, under the id that the caller gets. */
export function problemOf(thrown: unknown, logger: Logger): Problem {
  const isOurs = thrown instanceof PartitureError;
  const error = isOurs
    ? thrown
    : new PartitureError('UNEXPECTED_ERROR', 'The node failed. Its log has the cause, under this errorId.');
  const { message: detail, errorId = randomUUID(), ...fields } = error.toJSON();
  const { code } = fields;
  const status = statusOf(code);
  if (status === 500) {
    const stack = thrown instanceof Error ? thrown.stack : undefined;
    logger.error({ code, errorId, cause: messageOf(thrown), stack }, 'A request failed.');
  }
  return {
    type: `urn:partiture:error:${code}`,
    title: STATUS_CODES[status] ?? 'Error',
    status,
    detail,
    ...fields,
    errorId,
  };
}

export function problemResponse(problem: Problem, headers: Record<string, string> = {}): Response {
  const challenge = problem.status === 401 && { 'www-authenticate': 'Bearer' };
  const parting = problem.code === 'BODY_TOO_LARGE' && { connection: 'close' };
  return new Response(JSON.stringify(problem), {
    status: problem.status,
    headers: { 'content-type': 'application/problem+json', ...challenge, ...parting, ...headers },
  });
}
