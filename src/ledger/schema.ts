import type { StandardSchemaV1 } from '@standard-schema/spec';
import { FlowError, PartitureError, quote } from './errors.js';
import { firstDifference, formatPath } from './json.js';
import { andThen, type MaybePromise } from './maybe-promise.js';

/** Any [Standard Schema](https://standardschema.dev): zod, Valibot, ArkType and others. */
export type Schema<Output = unknown, Input = unknown> = StandardSchemaV1<Input, Output>;

export function isSchema(value: unknown): value is Schema {
  return (typeof value === 'object' || typeof value === 'function') && value !== null && '~standard' in value;
}

/** What an error calls a value that fails its schema, and the error's code. */
export interface Subject {
  readonly name: string;
  readonly code: string;
}

function unwrap<T>(result: StandardSchemaV1.Result<T>, { name, code }: Subject): T {
  if (!result.issues) return result.value;
  const described = result.issues.slice(0, 5).map(({ path = [], message }) => {
    const keys = path.map((part) => (typeof part === 'object' ? part.key : part));
    return `${formatPath(name, keys)}: ${message.slice(0, 300)}`;
  });
  const more = result.issues.length - described.length;
  throw new FlowError(described.join('; ') + (more > 0 ? `; and ${more} more` : ''), { code });
}

export function parseWith<T>(schema: Schema<T>, value: unknown, subject: Subject): MaybePromise<T> {
  return andThen(schema['~standard'].validate(value), (result) => unwrap(result, subject));
}

export function parseNow<T>(schema: Schema<T>, value: unknown, subject: Subject): T {
  const result = schema['~standard'].validate(value);
  if (!(result instanceof Promise)) return unwrap(result, subject);
  result.catch(() => undefined);
  const message = `The schema of ${subject.name} is asynchronous, or threw. Only a synchronous one can be used here.`;
  throw new PartitureError('DEFINITION_INVALID', message);
}

/** Checks data that is or will be signed. It must pass as it stands, so that contracts see exactly what was signed. */
export function checkExact<T>(schema: Schema<T>, value: unknown, subject: Subject): T {
  const difference = firstDifference(value, parseNow(schema, value, subject));
  if (!difference) return value as T;
  const place = formatPath(subject.name, difference);
  throw new FlowError(`${place} would be stripped, added or changed by its schema. Give it as the schema returns it.`, {
    code: subject.code,
  });
}

export const DEFINITION_NAME = /^[A-Za-z][\w.-]{0,127}$/;

/** Names of states, contracts, commands and flows are stored and sent, so they keep to a small alphabet. */
export function checkDefinitionName(kind: string, name: unknown): void {
  if (typeof name === 'string' && DEFINITION_NAME.test(name)) return;
  const rule = 'a letter, then up to 127 letters, digits, dots, dashes or underscores';
  throw new PartitureError('DEFINITION_INVALID', `The name of a ${kind} must be ${rule}, not ${quote(String(name))}.`);
}
