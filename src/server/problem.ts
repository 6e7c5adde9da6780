import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Problem } from '../client/protocol.js';
import { messageOf, PartitureError, type ErrorRecord } from '../base/errors.js';
import type { Logger } from '../node/ports/logger.js';

const CODES_BY_STATUS: Readonly<Record<number, readonly string[]>> = {
  400: ['DATA_NOT_JSON', 'JSON_MISMATCH', 'PARTY_UNKNOWN', 'PARTY_AMBIGUOUS', 'CONTRACT_UNKNOWN', 'SUM_INEXACT'],
  401: ['TOKEN_MISSING', 'TOKEN_INVALID'],
  403: ['RIGHT_MISSING', 'FLOW_NOT_STARTABLE'],
  404: ['FLOW_UNKNOWN'],
  405: ['METHOD_NOT_ALLOWED'],
  409: [
    'CLIENT_ID_TAKEN',
    'FLOW_NOT_WAITING',
    'FLOW_VERSION_MISMATCH',
    'FORCE_REQUIRED',
    'NOT_RECOVERING',
    'STATE_AMBIGUOUS',
  ],
  410: ['CURSOR_STALE'],
  413: ['BODY_TOO_LARGE', 'LIMIT_EXCEEDED', 'PROOF_TOO_LARGE'],
  429: ['TOO_MANY_STREAMS', 'STREAM_BEHIND'],
  501: ['BACKUP_UNSUPPORTED'],
  503: ['NODE_DRAINING', 'NODE_RECOVERING', 'NODE_STOPPED', 'STORAGE_UNAVAILABLE', 'STORAGE_CLOSED'],
};

function statusOf(code: string): number {
  const [listed] = Object.entries(CODES_BY_STATUS).find(([, codes]) => codes.includes(code)) ?? [];
  if (listed !== undefined) return Number(listed);
  if (code.endsWith('_NOT_FOUND')) return 404;
  return code.endsWith('_INVALID') ? 400 : 500;
}

/** Only our own errors are written for callers, and only if user code has put nothing in them that JSON cannot hold. */
function recordOf(thrown: unknown): ErrorRecord {
  try {
    if (thrown instanceof PartitureError && typeof thrown.code === 'string')
      return JSON.parse(JSON.stringify(thrown)) as ErrorRecord;
  } catch {
    // It is told as any other error is.
  }
  return { code: 'UNEXPECTED_ERROR', message: 'The node failed. Its log has the cause, under this errorId.' };
}

function stackOf(thrown: unknown): string | undefined {
  try {
    return thrown instanceof Error ? thrown.stack : undefined;
  } catch {
    return undefined;
  }
}

/** What a caller is told of an error. The cause of a status 500 goes to the log, under the id that the caller gets. */
export function problemOf(thrown: unknown, logger: Logger): Problem {
  const { message: detail, errorId = randomUUID(), ...fields } = recordOf(thrown);
  const { code } = fields;
  const status = statusOf(code);
  if (status === 500)
    logger.error({ code, errorId, cause: messageOf(thrown), stack: stackOf(thrown) }, 'A request failed.');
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
  return new Response(JSON.stringify(problem), {
    status: problem.status,
    headers: { 'content-type': 'application/problem+json', ...challenge, ...headers },
  });
}
