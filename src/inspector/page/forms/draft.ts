import { PartitureError } from '../../../base/errors.js';

/** As much of JSON Schema as a form is made from. The node checks the rest. */
export interface FormSchema {
  readonly type?: string | readonly string[];
  readonly title?: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly properties?: Readonly<Record<string, FormSchema>>;
  readonly required?: readonly string[];
  readonly items?: FormSchema;
  readonly prefixItems?: unknown;
  readonly minimum?: number;
  readonly maximum?: number;
  readonly examples?: readonly unknown[];
  /** Present where the node reads text as people type it: what the text stands for, such as `party`. */
  readonly 'x-text'?: string;
}

/** What the user has typed so far, in the shape of the schema. A choice is the JSON of its value. */
export type Draft = string | Draft[] | { [name: string]: Draft };

export type Path = readonly (string | number)[];

/** What no other control can hold is typed as JSON. */
export function kindOf(schema: FormSchema): 'choice' | 'party' | 'text' | 'number' | 'list' | 'group' | 'json' {
  const { type, properties, items, prefixItems, required } = schema;
  if (choicesOf(schema)) return 'choice';
  if (type === 'string' || schema['x-text']) return 'text';
  if (type === 'number' || type === 'integer') return 'number';
  if (type === 'array' && items && !prefixItems) return 'list';
  if (type !== 'object' || !properties) return 'json';
  return Object.keys(properties).sort().join() === 'key,name' && required?.length === 2 && isKey(properties.key)
    ? 'party'
    : 'group';
}

function isKey(schema?: FormSchema): boolean {
  return (schema as { pattern?: string } | undefined)?.pattern === '^[0-9a-f]{64}$';
}

export function choicesOf(schema: FormSchema): readonly unknown[] | undefined {
  if ('const' in schema) return [schema.const];
  if (schema.type === 'null') return [null];
  return schema.type === 'boolean' ? [true, false] : schema.enum;
}

export function fieldsOf({ properties = {}, required = [] }: FormSchema): [string, FormSchema, boolean][] {
  return Object.entries(properties).map(([name, schema]) => [name, schema, required.includes(name)]);
}

export function draftOf(schema: FormSchema, isRequired: boolean, value: unknown = schema.default): Draft {
  const kind = kindOf(schema);
  if (kind === 'group') {
    const given = Object(value) as Record<string, unknown>;
    // Defaults within an optional group would send a group that the user never touched.
    if (!isRequired && value === undefined) return {};
    return Object.fromEntries(fieldsOf(schema).map(([name, own, needs]) => [name, draftOf(own, needs, given[name])]));
  }
  if (kind === 'list') {
    const items: unknown[] = Array.isArray(value) ? value : isRequired ? [undefined] : [];
    return items.map((item) => draftOf(schema.items ?? {}, true, item));
  }
  if (kind === 'text') return typeof value === 'string' ? value : '';
  const choices = choicesOf(schema);
  return JSON.stringify(value === undefined && isRequired && choices?.length === 1 ? choices[0] : value) ?? '';
}

export function isBlank(draft: Draft): boolean {
  return typeof draft === 'string' ? draft === '' : Object.values(draft).every(isBlank);
}

/** What is optional and blank is left out. Text that is not JSON is refused as the node refuses a bad input. */
export function valueOf(schema: FormSchema, isRequired: boolean, draft: Draft, path: Path = []): unknown {
  const kind = kindOf(schema);
  // A default is filled in at first, so a blank there means that the user cleared it.
  const isCleared =
    kind === 'text' ? typeof schema.default === 'string' : kind === 'list' && schema.default !== undefined;
  if (isBlank(draft) && !isRequired && !isCleared) return undefined;
  if (Array.isArray(draft))
    return draft.map((item, index) => valueOf(schema.items ?? {}, true, item, [...path, index]));
  if (typeof draft !== 'string') {
    const fields = fieldsOf(schema).map(([name, own, needs]) => {
      return [name, valueOf(own, needs, draft[name] ?? draftOf(own, needs), [...path, name])] as const;
    });
    return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
  }
  if (kind === 'text') return draft;
  if (draft === '') return undefined;
  try {
    return kind === 'number' ? Number(draft) : JSON.parse(draft);
  } catch {
    const message = 'This is not JSON. Text needs double quotes around it.';
    throw new PartitureError('INPUT_INVALID', message, { details: { issues: [{ path: [...path], message }] } });
  }
}
