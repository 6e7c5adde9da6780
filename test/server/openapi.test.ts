import { symlinkSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import openapiTS, { astToString } from 'openapi-typescript';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { scratchFolder } from '../support.js';
import { echo, served } from './fixtures.js';

const address = z.object({ city: z.string() }).meta({ id: 'Address' });
const part = z.object({
  name: z.string(),
  get parts() {
    return z.array(part);
  },
});
const sum = z.lazy(() => z.union([z.number(), pair]));
const pair = z.tuple([sum, sum]).meta({ id: 'Pair' });
const flows = [
  echo('test.add', sum),
  echo('test.ship', z.object({ from: address, to: address, load: part })),
  echo('test.visit', address),
  echo('test.build', part),
  // The same id stands for another schema here, and the next needs escaping in a reference.
  echo('test.mail', z.object({ to: z.email().meta({ id: 'Address' }), box: z.int().meta({ id: 'post/box ~1' }) })),
  echo(
    'test.odd',
    z.object({ default: address, $ref: z.string(), link: z.unknown().meta({ examples: [{ $ref: '#' }] }) }),
  ),
  echo('test.keep', z.object({ data: z.json() })),
];

const PROGRAM = `
import createClient from 'openapi-fetch';
import type { paths } from './api.js';

export async function main(baseUrl: string, token: string) {
  const api = createClient<paths>({ baseUrl, headers: { authorization: 'Bearer ' + token } });
  const to = { city: 'Hull' };
  const load = { name: 'cart', parts: [{ name: 'wheel', parts: [] }] };
  const answers = [
    await api.POST('/v1/flows', { body: { flow: 'test.ship', input: { from: to, to, load } } }),
    await api.POST('/v1/flows', { body: { flow: 'test.visit', input: to } }),
    await api.POST('/v1/flows', { body: { flow: 'test.build', input: load } }),
    await api.POST('/v1/flows', { body: { flow: 'test.mail', input: { to: 'a@b.example', box: 1 } } }),
    await api.POST('/v1/flows', { body: { flow: 'test.odd', input: { default: to, $ref: '#', link: 1 } } }),
    await api.POST('/v1/flows', { body: { flow: 'test.keep', input: { data: { a: [1, { b: null }] } } } }),
    await api.POST('/v1/flows', { body: { flow: 'test.add', input: [1, [2, 3]] } }),
    // @ts-expect-error A part deep within has no name.
    await api.POST('/v1/flows', { body: { flow: 'test.build', input: { name: 'cart', parts: [{ parts: [] }] } } }),
    // @ts-expect-error This flow's Address is text.
    await api.POST('/v1/flows', { body: { flow: 'test.mail', input: { to, box: 1 } } }),
  ];
  const asking = await api.POST('/v1/flows', { body: { flow: 'test.ask', input: {} } });
  const params = { path: { id: asking.data!.id } };
  const killed: boolean = (await api.POST('/v1/flows/{id}/kill', { params })).data!.killed;
  const status: string = (await api.GET('/v1/flows/{id}', { params })).data!.status;
  const listed = await api.GET('/v1/flows', { params: { query: { name: 'test.ship', limit: 5 } } });
  const page = await api.POST('/v1/vault/query', { body: { type: 'yo.Yo' } });
  const starts = answers.map(({ response, error }) => error?.code ?? response.status);
  return { starts, killed, status, listed: listed.data!.flows.length, states: page.data!.states };
}`;

it('describes the API so that a generated client compiles and works, with recursive and shared schemas', async () => {
  const { call, url, made } = await served({ flows });
  const document = await (await call('reader', 'GET', '/openapi.json')).json();
  expect(JSON.stringify(document)).not.toContain('$defs');
  expect(document.components.schemas['test.odd.input'].properties.link.examples).toEqual([{ $ref: '#' }]);

  const dir = scratchFolder();
  symlinkSync(path.join(import.meta.dirname, '../../node_modules'), path.join(dir, 'node_modules'), 'junction');
  writeFileSync(path.join(dir, 'package.json'), '{"type": "module"}');
  writeFileSync(path.join(dir, 'api.ts'), astToString(await openapiTS(document)));
  writeFileSync(path.join(dir, 'main.ts'), PROGRAM);
  const options = { strict: true, module: ts.ModuleKind.NodeNext, types: [], skipLibCheck: true };
  const program = ts.createProgram([path.join(dir, 'main.ts')], options);
  const faults = ts.getPreEmitDiagnostics(program);
  expect(faults.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([]);
  program.emit();

  const { main } = await import(path.join(dir, 'main.js'));
  expect(await main(url, made.admin.secret)).toEqual({
    starts: [201, 201, 201, 201, 201, 201, 201, 'INPUT_INVALID', 'INPUT_INVALID'],
    killed: true,
    status: 'killed',
    listed: 1,
    states: [],
  });
});
