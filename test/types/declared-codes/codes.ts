// A project of its own, since a declaration of codes holds for all that is compiled with it.
import { hasErrorCode } from '../../../src/base/errors.js';

declare module '../../../src/base/error-codes.js' {
  interface AppErrorCodes {
    PRICE_TOO_HIGH: true;
    STATES_LOCKED: true;
  }
}

hasErrorCode(null, 'PRICE_TOO_HIGH', 'RECEIVE_TIMEOUT');
// Only a declaration lets a code stand this near to a built-in one.
hasErrorCode(null, 'STATES_LOCKED');
// @ts-expect-error One of the app's own codes is misspelt.
hasErrorCode(null, 'PRICE_TO_HIGH');
// @ts-expect-error It is far from every code, and not declared.
hasErrorCode(null, 'RECEIVE_TIMED_OUT');
