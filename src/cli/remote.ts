import { X509Certificate } from 'node:crypto';
import { request as plainRequest } from 'node:http';
import { request as secureRequest, type RequestOptions } from 'node:https';
import { Readable } from 'node:stream';
import { parseJsonInput } from '../base/input/json-input.js';
import { createClient, type Client, type ClientOptions } from '../client/client.js';
import { parseAddress, urlOf } from '../ledger/network/address.js';
import { PartitureError } from '../base/errors.js';
import { createPrivateFile } from '../host/files/durable-file.js';
import { readBytes } from '../host/files/json-file.js';
import { decodeJsonText } from '../base/input/text.js';
import { FILES, openNodeDir } from '../host/node-dir/config.js';
import type { Invocation } from './invocation.js';

/** The built-in `fetch` cannot be told which certificate to trust, and gives up on a long backup after five minutes. */
function fetchWith(tls: RequestOptions): ClientOptions['fetch'] {
  return (url, { method, headers, body, signal }) =>
    new Promise((resolve, reject) => {
      const options = { ...tls, method, headers: headers as Record<string, string>, signal: signal ?? undefined };
      const request = (/^https:/i.test(url) ? secureRequest : plainRequest)(url, options, (answer) => {
        const status = answer.statusCode ?? 500;
        const content = [204, 205, 304].includes(status) ? null : (Readable.toWeb(answer) as ReadableStream);
        resolve(new Response(content, { status, headers: { 'content-type': answer.headers['content-type'] ?? '' } }));
      });
      request.on('error', reject).end(body);
    });
}

/** On its own host a node is reached by an address that its certificate need not name, so that very one is required. */
function trustingOnly(pem: Buffer): RequestOptions {
  const checkServerIdentity: RequestOptions['checkServerIdentity'] = (_host, { fingerprint256 }) =>
    fingerprint256 === new X509Certificate(pem).fingerprint256
      ? undefined
      : new Error('its certificate is not api.tls.cert');
  return { ca: pem, allowPartialTrustChain: true, checkServerIdentity };
}

async function optionsFor(invocation: Invocation): Promise<ClientOptions> {
  const { url, tokenFile } = invocation.options;
  const tokenIn = async (file: string): Promise<string> => decodeJsonText(await readBytes(file), file).trim();
  if (url !== undefined) {
    if (tokenFile === undefined) invocation.program.error('error: --url needs --token-file');
    return { url, token: await tokenIn(tokenFile), fetch: fetchWith({}) };
  }
  const { config, file } = await openNodeDir(invocation.dir);
  const { listen, tls } = config.api;
  return {
    url: urlOf(parseAddress(listen), tls !== undefined),
    token: await tokenIn(tokenFile ?? file(FILES.adminToken)),
    networkId: config.network.id,
    fetch: fetchWith(tls ? trustingOnly(await readBytes(file(tls.cert))) : {}),
  };
}

/** Does some work through the API of the node that the command line names. */
export async function withClient<Result>(
  invocation: Invocation,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const options = await optionsFor(invocation);
  const client = createClient({
    ...options,
    onConnection: (lost) =>
      invocation.note(lost ? 'The node has gone. Waiting for it to come back.' : 'The node is back.'),
  });
  try {
    return await work(client);
  } catch (thrown) {
    const cause = thrown instanceof PartitureError ? (thrown.cause as NodeJS.ErrnoException | undefined) : undefined;
    if (cause?.code !== 'ECONNREFUSED' || invocation.options.url !== undefined) throw thrown;
    const message = `The node is not running: nothing answers at ${options.url}. Start it with: partiture start ${invocation.dir}`;
    throw new PartitureError('NODE_NOT_RUNNING', message);
  } finally {
    client.close();
  }
}

/** Writes a running node's backup to a new file, and gives its size. */
export async function downloadBackup(client: Client, file: string): Promise<number> {
  const { connection } = client;
  const reader = ((await connection.request('POST', '/backup')).body as ReadableStream<Uint8Array>).getReader();
  let bytes = 0;
  async function* content(): AsyncGenerator<Uint8Array> {
    for (;;) {
      const { done, value } = await connection.reach(reader.read());
      if (done) return;
      bytes += value.length;
      yield value;
    }
  }
  await createPrivateFile(file, content());
  return bytes;
}

/** An option's JSON, given in place or as `@FILE`. */
export async function jsonOption(
  text: string,
  option: string,
): Promise<{ value: unknown; raw: string | Buffer; source: string }> {
  const [raw, source] = text.startsWith('@') ? [await readBytes(text.slice(1)), text.slice(1)] : [text, option];
  return { value: parseJsonInput(raw, source), raw, source };
}
