export interface JsonSchema {
  readonly properties?: Readonly<Record<string, JsonSchema>>;
  readonly required?: readonly string[];
  readonly additionalProperties?: JsonSchema | false;
  readonly propertyNames?: JsonSchema;
  readonly items?: JsonSchema;
  readonly anyOf?: readonly JsonSchema[];
  readonly oneOf?: readonly JsonSchema[];
  readonly [keyword: string]: unknown;
}

/** A choice is named by its constant field, such as `kind`, or else by its place. */
function labelOf({ properties = {} }: JsonSchema, index: number): string {
  const tag = Object.entries(properties).find(([, field]) => 'const' in field);
  return tag ? `${tag[0]}=${String(tag[1].const)}` : String(index + 1);
}

/** A line for each field, with its whole path, so that a line of a diff can be read alone. */
export function schemaLines(path: string, schema: JsonSchema, isOptional = false): string[] {
  const { properties = {}, required = [], items, anyOf, oneOf, type, description, $schema, ...keywords } = schema;
  const choices = anyOf ?? oneOf;
  const { additionalProperties: rest, propertyNames, ...limits } = keywords;
  const rules = Object.entries(limits)
    .filter(([, value]) => value !== Number.MAX_SAFE_INTEGER && value !== Number.MIN_SAFE_INTEGER)
    .map(([keyword, value]) => `${keyword} ${JSON.stringify(value)}`);
  const kind =
    [type ?? (choices ? 'one of' : 'unknown')].flat().join(' or ') + (rest === false ? ', no other keys' : '');
  return [
    `${path}${isOptional ? '?' : ''}: ${[kind, ...rules.sort()].join(', ')}`,
    ...Object.keys(properties)
      .sort()
      .flatMap((key) => schemaLines(`${path}.${key}`, properties[key]!, !required.includes(key))),
    ...(propertyNames ? schemaLines(`${path} keys`, propertyNames) : []),
    ...(rest && Object.keys(rest).length > 0 ? schemaLines(`${path}.*`, rest) : []),
    ...(items ? schemaLines(`${path}[]`, items) : []),
    ...(choices ?? []).flatMap((choice, index) => schemaLines(`${path}(${labelOf(choice, index)})`, choice)),
  ];
}
