import { z } from 'zod';
import { parseAddress, type Address } from '../../ledger/network/address.js';
import { PartitureError } from '../../base/errors.js';

/** How a node logs in to the broker. `creds` is the text of a `.creds` file, which holds a JWT and its seed. */
export type NatsCredentials =
  | { readonly user: string; readonly password: string }
  | { readonly token: string }
  | { readonly nkeySeed: string }
  | { readonly creds: string };

export interface NatsOptions {
  /** Each as `host:port`, `nats://host:port` or `tls://host:port`. Servers that the broker advertises are not dialled. */
  readonly servers: readonly string[];
  readonly credentials?: NatsCredentials;
  /** Refuses a server without TLS. All three are PEM text; without `ca`, the system's authorities are trusted. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  /** The stream that holds this member's incoming messages. Past a bound, the oldest go. */
  readonly stream?: {
    /** 3 on a cluster and 1 on a single server, by default. */
    readonly replicas?: number;
    /** 128 MiB by default. The broker reserves it. */
    readonly maxBytes?: number;
    /** Two minutes by default. */
    readonly maxAgeMs?: number;
  };
}

export interface Server extends Address {
  /** Names the server in messages, as `host:port`. */
  readonly name: string;
  readonly tls: NatsOptions['tls'];
}

export interface Settings {
  readonly servers: readonly Server[];
  readonly credentials: NatsCredentials | undefined;
  readonly stream: { readonly replicas?: number; readonly maxBytes: number; readonly maxAgeMs: number };
}

const text = z.string().min(1);

const optionsSchema = z.strictObject({
  servers: z.array(text).min(1),
  credentials: z
    .union(
      [
        z.strictObject({ user: text, password: text }),
        z.strictObject({ token: text }),
        z.strictObject({ nkeySeed: text }),
        z.strictObject({ creds: text }),
      ],
      'expected { user, password }, { token }, { nkeySeed } or { creds }',
    )
    .optional(),
  tls: z
    .strictObject({ ca: text.optional(), cert: text.optional(), key: text.optional() })
    .refine(({ cert, key }) => !cert === !key, 'expected cert and key together')
    .optional(),
  stream: z
    .strictObject({
      replicas: z.int().min(1).max(5).optional(),
      maxBytes: z
        .int()
        .positive()
        .default(128 * 1024 * 1024),
      maxAgeMs: z.int().min(1000).max(86_400_000).default(120_000),
    })
    .prefault({}),
});

export function invalidOption(name: string, fault: string): PartitureError {
  return new PartitureError('CONFIG_INVALID', `The NATS option ${name} is invalid: ${fault}.`);
}

function serverOf(url: string, tls: NatsOptions['tls']): Server {
  // Checked first, because other refusals quote the address.
  if (url.includes('@')) throw invalidOption('servers', 'an address holds a login. Move that to credentials');
  const name = url.replace(/^(nats|tls):\/\//, '');
  // The client library ignores the scheme, and would go on in clear text if the server offered no TLS.
  return { ...parseAddress(name), name, tls: tls ?? (url.startsWith('tls:') ? {} : undefined) };
}

export function settingsOf(options: NatsOptions): Settings {
  const { data, error } = optionsSchema.safeParse(options);
  if (!data) throw invalidOption(error.issues[0]?.path.join('.') || 'object', error.issues[0]?.message ?? '');
  const { servers, credentials, tls, stream } = data;
  return { servers: servers.map((url) => serverOf(url, tls)), credentials, stream };
}
