import { instantSchema } from '../../base/instant.js';
import { BEYOND, visibleSchema, type JsonSchema } from '../../base/json-schema.js';
import { sha256 } from '../../base/platform.js';
import type { Schema } from '../../base/schema.js';
import type { CodeReader } from '../../base/zod/hidden-parts.js';
import { keySchema } from '../../ledger/keys/composite-key.js';
import { anyPartySchema, partySchema } from '../../ledger/keys/party.js';
import { amountSchema } from '../../ledger/states/amount.js';
import { stateRefSchema } from '../../ledger/states/state.js';

/**
 * A schema as a flat list: for each place in its data, such as `$.lines[].price`, its type and then what else holds
 * there. One option of a union is in brackets: `$.payment(kind="card").number`.
 */
export type Fields = Record<string, string[]>;

export const ROOT = '$';
export const UNSEEN = 'cannot be seen';
/** Begins each of the values that a place allows, if it allows only some. */
export const VALUE = '= ';

export const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'];
export const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'];
const OTHER_RULES =
  'multipleOf format pattern uniqueItems contains not if then else patternProperties dependentRequired';
const RULES = [...LOWER_BOUNDS, ...UPPER_BOUNDS, ...OTHER_RULES.split(' ')];

/** These are listed by name, so that a lock is short and does not depend on how a release has written them. */
const OWN_SCHEMAS = {
  party: partySchema,
  anyParty: anyPartySchema,
  amount: amountSchema,
  key: keySchema,
  instant: instantSchema,
  stateRef: stateRefSchema,
};

export function isWithin(path: string, outer: string): boolean {
  return path.startsWith(outer) && /[.[(]/.test(path.charAt(outer.length));
}

function partsOf(value: unknown): JsonSchema[] {
  return Array.isArray(value) ? (value as JsonSchema[]) : [];
}

function valuesOf(schema: JsonSchema): unknown[] | undefined {
  return 'const' in schema ? [schema.const] : (schema.enum as unknown[] | undefined);
}

function ruleOf(keyword: string, value: unknown): string {
  const text = typeof value === 'string' ? value : JSON.stringify(value);
  return `${keyword} ${text.length > 40 ? `#${sha256(text).slice(0, 8)}` : text}`;
}

/** The place at which each schema that is being listed began, by its reference. */
type Entered = ReadonlyMap<string, string>;

class Flattener {
  readonly #places = new Map<string, { type?: string; traits: Set<string> }>();

  constructor(private readonly root: JsonSchema) {
    this.#add(root, ROOT, new Map([['#', ROOT]]));
  }

  get fields(): Fields {
    const listed = [...this.#places].map(([path, { type = 'any', traits }]) => {
      const isFilledIn = traits.has('default') || traits.has('catch');
      return [path, [type, ...[...traits].filter((trait) => !isFilledIn || trait !== 'optional').sort()]];
    });
    return Object.fromEntries(listed) as Fields;
  }

  #add(schema: JsonSchema | boolean, path: string, entered: Entered): Set<string> {
    const place = this.#places.get(path) ?? { traits: new Set<string>() };
    const { traits } = place;
    this.#places.set(path, place);
    if (typeof schema === 'boolean') return schema ? traits : traits.add('never');
    const { $ref, type } = schema;
    if (typeof $ref === 'string') {
      const start = entered.get($ref);
      if (start === undefined) this.#add(this.#target($ref), path, new Map([...entered, [$ref, path]]));
      else place.type = `as above ${path.slice(start.length)}`;
    }
    for (const [keyword, value] of Object.entries(schema)) {
      if (keyword.startsWith(BEYOND)) traits.add(keyword.slice(BEYOND.length));
      else if (keyword === 'default') traits.add(keyword);
      else if (RULES.includes(keyword) && Math.abs(Number(value)) !== Number.MAX_SAFE_INTEGER)
        traits.add(ruleOf(keyword, value));
    }
    for (const value of valuesOf(schema) ?? []) traits.add(VALUE + JSON.stringify(value));
    if (typeof type === 'string') place.type = type;
    for (const part of partsOf(schema.allOf)) this.#add(part, path, entered);
    const options = this.#optionsOf(schema);
    const others = options.filter((option) => option.type !== 'null');
    if (others.length < options.length) traits.add('nullable');
    if (others.length === 1 || others.every((option) => valuesOf(option) && option.type === others[0]?.type))
      for (const option of others) this.#add(option, path, entered);
    else {
      place.type = 'union';
      this.#addOptions(others, path, entered);
    }
    this.#addWithin(schema, path, entered);
    return traits;
  }

  #addWithin(schema: JsonSchema, path: string, entered: Entered): void {
    const { properties = {}, required = [] } = schema as {
      properties?: Record<string, JsonSchema>;
      required?: string[];
    };
    for (const [name, field] of Object.entries(properties)) {
      const traits = this.#add(
        field,
        path + (/^[\w$-]+$/.test(name) ? `.${name}` : `.${JSON.stringify(name)}`),
        entered,
      );
      if (!required.includes(name)) traits.add('optional');
    }
    partsOf(schema.prefixItems).forEach((item, index) => this.#add(item, `${path}[${index}]`, entered));
    const inner = { '[]': schema.items, '[key]': schema.propertyNames, '[*]': schema.additionalProperties };
    for (const [step, part] of Object.entries(inner)) if (part) this.#add(part as JsonSchema, path + step, entered);
  }

  #optionsOf({ anyOf, oneOf, type }: JsonSchema): JsonSchema[] {
    const typed = Array.isArray(type) ? type.map((each: unknown) => ({ type: each })) : [];
    return [...partsOf(anyOf), ...partsOf(oneOf), ...typed].flatMap((option) => {
      const inner = Object.keys(option).length === 1 ? this.#optionsOf(option) : [];
      return inner.length > 0 ? inner : [option];
    });
  }

  /** An option is known by its tag or its type, so that their order does not matter. */
  #addOptions(options: readonly JsonSchema[], path: string, entered: Entered): void {
    const labels: string[] = [];
    for (const option of options) {
      const { type = 'any', properties = {} } = typeof option.$ref === 'string' ? this.#target(option.$ref) : option;
      const tags = Object.entries(properties as Record<string, JsonSchema>).filter(
        ([, field]) => 'const' in Object(field),
      );
      const [tag] = tags.map(([name, field]) => `${name}=${JSON.stringify(field.const)}`).sort();
      const label = tag ?? String(type);
      const earlier = labels.filter((other) => other === label).length;
      labels.push(label);
      this.#add(option, `${path}(${label}${earlier > 0 ? ` ${earlier + 1}` : ''})`, entered);
    }
  }

  #target(ref: string): JsonSchema {
    const keys = ref.split('/').slice(1);
    const step = (schema: JsonSchema, key: string): JsonSchema =>
      (schema[key.replaceAll('~1', '/').replaceAll('~0', '~')] ?? {}) as JsonSchema;
    return keys.reduce(step, this.root);
  }
}

/** The places within one, by their paths from there. */
function fieldsWithin(fields: Fields, outer: string): [string, string[]][] {
  return Object.entries(fields).flatMap(([path, traits]) =>
    isWithin(path, outer) ? [[path.slice(outer.length), traits]] : [],
  );
}

function abbreviate(fields: Fields, name: string, own: Fields): void {
  const [type, ...traits] = own[ROOT] ?? [];
  const within = JSON.stringify(fieldsWithin(own, ROOT));
  for (const [path, [found, ...others]] of Object.entries(fields)) {
    if (!fields[path] || found !== type || !traits.every((trait) => others.includes(trait))) continue;
    const inner = fieldsWithin(fields, path);
    if (JSON.stringify(inner) !== within) continue;
    for (const [rest] of inner) delete fields[path + rest];
    fields[path] = [name, ...others.filter((trait) => !traits.includes(trait))];
  }
}

/** Gives a function that lists the fields of schemas. */
export function fieldLister(readCode: CodeReader): (schema: Schema) => Fields {
  const flattened = (schema: Schema): Fields => {
    const visible = visibleSchema(schema, readCode);
    return visible ? new Flattener(visible).fields : { [ROOT]: [UNSEEN] };
  };
  const own = Object.entries(OWN_SCHEMAS).map(([name, schema]) => [name, flattened(schema)] as const);
  return (schema) => {
    const fields = flattened(schema);
    for (const [name, each] of own) abbreviate(fields, name, each);
    return fields;
  };
}
