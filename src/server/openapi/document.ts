import { z } from 'zod';
import type { Flow } from '../../strategies/define-flow.js';
import { jsonSchemaOf } from '../flow-input.js';
import { componentSchemas, refTo } from './schemas.js';
import type { Route } from '../route.js';
import { describeNeed } from '../tokens.js';

const problemSchema = z.looseObject({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  code: z.string(),
  errorId: z.string(),
});

function inputName({ name }: Flow): string {
  return `${name}.input`;
}

function startSchema(flow: Flow): object {
  return {
    title: flow.name,
    description: flow.machine.root.description,
    type: 'object',
    required: ['flow', 'input'],
    additionalProperties: false,
    properties: {
      flow: { const: flow.name },
      input: { $ref: refTo(inputName(flow)) },
      clientId: { type: 'string', minLength: 1, maxLength: 256 },
      version: { const: flow.version },
    },
  };
}

function contentOf(kind: NonNullable<Route['body']> | Route['gives']): object {
  if (typeof kind === 'string') return { [kind]: {} };
  return 'maxBytes' in kind
    ? { 'application/octet-stream': {} }
    : { 'application/json': { schema: jsonSchemaOf(kind) } };
}

/** An empty body counts as `{}`. */
function isOptional(body: Route['body']): boolean {
  return body !== undefined && !('maxBytes' in body) && body.safeParse({}).success;
}

function parametersOf({ path, query }: Route): object[] {
  const { properties = {}, required = [] } = (query ? jsonSchemaOf(query) : {}) as {
    properties?: object;
    required?: string[];
  };
  return [
    ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(properties).map(([name, schema]: [string, unknown]) => ({
      name,
      in: 'query',
      required: required.includes(name),
      schema,
    })),
  ];
}

function operationOf(route: Route, flows: readonly Flow[]): object {
  const { method, path, summary, needs, perFlow, body, gives, status = 200 } = route;
  const isStart = method === 'POST' && path === '/flows' && flows.length > 0;
  const content = isStart
    ? { 'application/json': { schema: { oneOf: flows.map(startSchema) } } }
    : body && contentOf(body);
  return {
    operationId: method.toLowerCase() + path.replace(/\W+(\w?)/g, (_, letter: string) => letter.toUpperCase()),
    summary,
    ...(needs === 'nothing'
      ? { security: [] }
      : { description: `Needs the right ${describeNeed(needs, perFlow && 'that of the flow')}.` }),
    parameters: parametersOf(route),
    requestBody: content && { required: !isOptional(body), content },
    responses: {
      [status]: { description: 'Success', content: contentOf(gives) },
      default: { $ref: '#/components/responses/Problem' },
    },
  };
}

/** OpenAPI 3.1, with the input of each flow that can be started remotely. */
export function openApiDocument(routes: readonly Route[], installed: readonly Flow[]): object {
  const flows = installed.filter((flow) => flow.startableRemotely);
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    (paths[`/v1${route.path}`] ??= {})[route.method.toLowerCase()] = operationOf(route, flows);
  const problem = { 'application/problem+json': { schema: jsonSchemaOf(problemSchema) } };
  return {
    openapi: '3.1.0',
    info: { title: 'A partiture-ts node', version: '1' },
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      responses: { Problem: { description: 'An RFC 9457 problem document', content: problem } },
      schemas: componentSchemas(new Map(flows.map((flow) => [inputName(flow), flow.input]))),
    },
  };
}
