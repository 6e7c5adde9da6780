import { createLocalNetwork } from '../../src/index.js';
import { createApi, createToken } from '../../src/server/index.js';
import { schemaLines, type JsonSchema } from './schema-lines.js';

type Content = Record<string, { schema?: JsonSchema }>;

interface Operation {
  /** Says which right it needs. */
  description?: string;
  parameters: { name: string; in: string; required: boolean; schema: JsonSchema }[];
  requestBody?: { content: Content };
  responses: Record<string, { content?: Content }>;
}

interface OpenApi {
  paths: Record<string, Record<string, Operation>>;
  components: { responses: { Problem: { content: Content } } };
}

function contentLines(name: string, content: Content = {}): string[] {
  return Object.entries(content).flatMap(([type, { schema }]) =>
    schema ? schemaLines(name, schema) : `${name}: ${type}`,
  );
}

function operationLines({ description = 'Needs no token.', parameters, requestBody, responses }: Operation): string[] {
  return [
    description,
    ...parameters.flatMap((each) => schemaLines(`${each.in}.${each.name}`, each.schema, !each.required)),
    ...contentLines('body', requestBody?.content),
    ...Object.entries(responses).flatMap(([status, { content }]) => contentLines(status, content)),
  ];
}

/** The routes of a running node, from its own OpenAPI document. */
export async function httpReport(): Promise<string[]> {
  const network = await createLocalNetwork({ parties: ['Acme'] });
  try {
    const { secret, token } = createToken('report', ['read']);
    const api = createApi(network.node('Acme'), { tokens: [token] });
    const response = await api.request('/v1/openapi.json', { headers: { authorization: `Bearer ${secret}` } });
    const { paths, components } = (await response.json()) as OpenApi;
    const operations = Object.keys(paths)
      .sort()
      .flatMap((path) =>
        Object.keys(paths[path]!)
          .sort()
          .flatMap((method) => [
            '',
            ...operationLines(paths[path]![method]!).map((line) => `${method.toUpperCase()} ${path}  ${line}`),
          ]),
      );
    const others = api.routes.filter(({ path }) => !path.startsWith('/v1/'));
    return [
      ...operations,
      '',
      ...[...new Set(others.map(({ method, path }) => `${method} ${path}`))].sort(),
      '',
      ...contentLines('problem', components.responses.Problem.content),
    ];
  } finally {
    await network.stop();
  }
}
