import type { StandardSchemaV1 } from '@standard-schema/spec';
import { FlowError, PartitureError, quote } from './errors.js';
import { firstDifference, formatPath } from './json.js';
import { isPromiseLike, type MaybePromise } from './maybe-promise.js';
import type { Directory } from './zod/reader.js';
import { isZod, isZod3, runZod, runZod3, runZodNow } from './zod/run.js';

/** Any [Standard Schema](https://standardschema.dev): zod, Valibot, ArkType and others. */
export type Schema<Output = unknown, Input = unknown> = StandardSchemaV1<Input, Output>;

export function isSchema(value: unknown): value is Schema {
  return (typeof value === 'object' || typeof value === 'function') && value !== null && '~standard' in value;
}

/** What an error calls a value that fails its schema, and the error's code. */
export interface Subject {
  readonly name: string;
  readonly code: string;
  /** Given where a schema may look up what a person has typed. */
  readonly directory?: Directory;
}

/** One thing that is wrong with a value, and where in it. */
type Issue = { path: (string | number)[]; message: string };

const DESCRIBED_ISSUES = 5;
export const LISTED_ISSUES = 20;

function plainIssue({ path = [], message }: StandardSchemaV1.Issue): Issue {
  const keys = path.map((part) => (typeof part === 'object' ? part.key : part));
  return { path: keys.map((key) => (typeof key === 'number' ? key : String(key))), message: message.slice(0, 300) };
}

function describeIssues(issues: readonly StandardSchemaV1.Issue[], name: string): string {
  const first = issues.slice(0, DESCRIBED_ISSUES).map(plainIssue);
  const described = first.map(({ path, message }) => `${formatPath(name, path)}: ${message}`);
  const more = issues.length - described.length;
  return described.join('; ') + (more > 0 ? `; and ${more} more` : '');
}

/** An error for a caller, with the path and message of each fault in `details.issues`. */
export function refusalOf(issues: readonly StandardSchemaV1.Issue[], { name, code }: Subject): FlowError {
  const details = { issues: issues.slice(0, LISTED_ISSUES).map(plainIssue) };
  return new FlowError(describeIssues(issues, name), { code, details });
}

/** Runs a schema that may be asynchronous. What its checks throw or reject with is thrown here, and nowhere else. */
export function validate<T>(
  schema: Schema<T>,
  value: unknown,
  directory?: Directory,
): MaybePromise<StandardSchemaV1.Result<T>> {
  if (isZod(schema)) return runZod(schema, value, directory && { directory });
  return isZod3(schema) ? runZod3(schema, value) : schema['~standard'].validate(value);
}

export async function parseWith<T>(schema: Schema<T>, value: unknown, subject: Subject): Promise<T> {
  const result = await validate(schema, value, subject.directory);
  if (result.issues) throw refusalOf(result.issues, subject);
  return result.value;
}

export function validateNow<T>(
  schema: Schema<T>,
  value: unknown,
  { name, directory }: Subject,
): StandardSchemaV1.Result<T> {
  const unusable = (cause?: unknown): PartitureError => {
    const message = `The schema of ${name} is asynchronous, or threw. Only a synchronous one can be used here.`;
    return new PartitureError('DEFINITION_INVALID', message, { cause });
  };
  if (isZod(schema)) {
    try {
      return runZodNow(schema, value, directory && { directory });
    } catch (thrown) {
      throw unusable(thrown);
    }
  }
  const result = schema['~standard'].validate(value);
  if (!isPromiseLike(result)) return result;
  result.then(undefined, () => undefined);
  throw unusable();
}

export function parseNow<T>(schema: Schema<T>, value: unknown, subject: Subject): T {
  const result = validateNow(schema, value, subject);
  if (result.issues) throw new FlowError(describeIssues(result.issues, subject.name), { code: subject.code });
  return result.value;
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
