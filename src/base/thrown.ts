const MAX_CAUSES = 4;
const MAX_FIELDS = 12;
const MAX_FIELD_LENGTH = 200;
/** What is thrown is logged, and the request that failed is often a part of it. */
const SECRET_NAME = /token|secret|passw|passphrase|authori[sz]ation|cookie|credential|key|seed/i;
/** Fields that say what went wrong. A class may have them as getters, which its keys do not show. */
export const TELLING_FIELDS = ['status', 'statusCode', 'statusText', 'code'];

type Fields = Record<string, unknown>;

function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null;
}

function fieldsText(object: Fields, names: readonly string[], depth: number): string {
  const texts = [...new Set(names)].flatMap((name) => {
    const value = SECRET_NAME.test(name) ? '(hidden)' : object[name];
    if (value === undefined || value === '' || typeof value === 'function') return [];
    if (!isObject(value)) return `${name}: ${ownText(value).slice(0, MAX_FIELD_LENGTH)}`;
    return `${name}: {${depth > 0 ? fieldsText(value, Object.keys(value).slice(0, MAX_FIELDS), depth - 1) : '…'}}`;
  });
  return texts.slice(0, MAX_FIELDS).join(', ');
}

function ownText(thrown: unknown): string {
  if (!isObject(thrown)) return typeof thrown === 'function' ? 'A function was thrown.' : String(thrown);
  const message = typeof thrown.message === 'string' ? thrown.message : '';
  if (message !== '' && 'stack' in thrown) return message;
  const others = message === '' ? Object.keys(thrown).slice(0, MAX_FIELDS) : [];
  const fields = fieldsText(thrown, [...TELLING_FIELDS, ...others], 1);
  const kind: unknown = thrown.name ?? thrown.constructor?.name;
  const head = message || (typeof kind === 'string' && kind !== 'Object' ? kind : 'An object was thrown');
  return fields === '' ? head : `${head} (${fields})`;
}

/** Of the errors of several attempts, as when a host has two addresses, the first stands for all. */
function causeOf(thrown: unknown): unknown {
  if (!isObject(thrown)) return undefined;
  return thrown.cause ?? (Array.isArray(thrown.errors) ? thrown.errors[0] : undefined);
}

/** Any thrown value in words, followed by its causes: `fetch failed: connect ECONNREFUSED …`. It never throws. */
export function describeThrown(thrown: unknown): string {
  let text: string | undefined;
  try {
    text = ownText(thrown);
    for (let cause = causeOf(thrown), depth = 0; cause != null && depth < MAX_CAUSES; cause = causeOf(cause), depth++) {
      const more = ownText(cause);
      if (!text.includes(more)) text = `${text.replace(/\.$/, '')}: ${more}`;
    }
  } catch {
    // A getter or a proxy threw. What was read before that still tells something.
  }
  return text ?? 'A value that cannot be shown as text was thrown.';
}

/** Where an error was thrown, if it says. It never throws. */
export function stackOf(thrown: unknown): string | undefined {
  try {
    const stack = isObject(thrown) ? thrown.stack : undefined;
    return typeof stack === 'string' ? stack : undefined;
  } catch {
    return undefined;
  }
}
