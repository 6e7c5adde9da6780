import { hasErrorCode, PartitureError, type ErrorCode } from 'partiture-ts';
import { expectTypeOf } from 'vitest';

declare const thrown: unknown;
declare const error: PartitureError;
declare const anyText: string;

if (hasErrorCode(thrown, 'RECEIVE_TIMEOUT', 'PRICE_TOO_HIGH'))
  expectTypeOf(thrown.code).toEqualTypeOf<'RECEIVE_TIMEOUT' | 'PRICE_TOO_HIGH'>();
if (!hasErrorCode(error, 'PEER_FAILED')) expectTypeOf(error).toEqualTypeOf<PartitureError>();
hasErrorCode(thrown, anyText);

// @ts-expect-error Two letters are swapped.
hasErrorCode(thrown, 'RECIEVE_TIMEOUT');
// @ts-expect-error A letter is missing, in the second code.
hasErrorCode(thrown, 'PRICE_TOO_HIGH', 'NOTARY_CONFLCT');
// @ts-expect-error A letter is added.
hasErrorCode(thrown, 'RECEIVE_TIME_OUT');
// @ts-expect-error A letter is replaced.
hasErrorCode(thrown, 'UPGRADE_NOT_AUTHORIZED');
// @ts-expect-error It is in lower case.
hasErrorCode(thrown, 'state_locked');
// @ts-expect-error It names no code.
hasErrorCode(thrown);
// @ts-expect-error The type has only the built-in codes.
export const own: ErrorCode = 'PRICE_TOO_HIGH';

// Any text is still a code where it always was.
export const asBefore = [error.code === 'RECIEVE_TIMEOUT', new PartitureError('RECIEVE_TIMEOUT', '')];
