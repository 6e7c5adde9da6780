import pg from 'pg';
import { messageOf, PartitureError } from '../../base/errors.js';
import { flowStale } from '../../node/ports/storage.js';

/** The connection, a deadlock, resources, an operator, the system, a lock, a standby, an old snapshot, or a lease. */
const PASSING = /^(08|40|53|57|58|55P03|25006|72000|PT001)/;
const DAMAGED = /^XX00[12]/;

export function sqlStateOf(thrown: unknown): string | undefined {
  return thrown instanceof pg.DatabaseError ? thrown.code : undefined;
}

/** An error with which the server turns a connection away or ends it is no refusal, whatever its code. */
export function connectionFault(thrown: unknown): unknown {
  return thrown instanceof pg.DatabaseError ? new Error(`${thrown.message} (${thrown.code})`) : thrown;
}

/** Whether the server refused a statement for good and rolled back. After any other fault, the outcome is unknown. */
export function isRefusal(thrown: unknown): boolean {
  const state = sqlStateOf(thrown);
  return state !== undefined && !PASSING.test(state);
}

export function wentBack(place: string): PartitureError {
  const remedy =
    'Find out whether it was restored, or a standby that lagged took over. Put the newest data back before a new start.';
  return new PartitureError('STORAGE_BEHIND', `The database ${place} has lost commits while this node ran. ${remedy}`);
}

/** The column in which a statement's own check failed. Such a check writes a null where none is allowed. */
function failedCheck(thrown: unknown): string | undefined {
  if (!(thrown instanceof pg.DatabaseError) || thrown.code !== '23502') return undefined;
  return `${thrown.table}.${thrown.column}`;
}

/** Gives what the driver threw a code that says whether to try again. `place` names the database, with no password. */
export function storageFault(thrown: unknown, place: string): PartitureError {
  if (thrown instanceof PartitureError) return thrown;
  if (failedCheck(thrown) === 'flows.revision') return flowStale(place);
  if (failedCheck(thrown) === 'facts.value') return wentBack(place);
  const state = sqlStateOf(thrown);
  // Node reports a host whose addresses all refuse without a message of its own.
  const cause = messageOf(thrown instanceof AggregateError ? thrown.errors[0] : thrown);
  const fault = (code: string, what: string, remedy: string): PartitureError =>
    new PartitureError(code, `The database ${place} ${what}: ${cause}${state ? ` (${state})` : ''}. ${remedy}`);
  if (!isRefusal(thrown)) {
    return fault('STORAGE_UNAVAILABLE', 'cannot be used now', 'Check the server, and the URL that names it.');
  }
  if (DAMAGED.test(state ?? ''))
    return fault(
      'STORAGE_CORRUPT',
      'is damaged',
      'Stop the node, restore a backup or name an empty schema, and then use "partiture recover".',
    );
  if (state === '42501')
    return fault('STORAGE_FAILED', 'refused a statement', 'Make this role the owner of the schema.');
  return fault('STORAGE_FAILED', 'refused a statement', 'This is a bug in partiture-ts: please report it.');
}
