import { resolve } from 'node:path';
import { z } from 'zod';
import { LONGEST_DEADLINE_MS } from '../../base/deadline.js';
import { parseJsonInput } from '../../base/input/json-input.js';
import { parseAddress } from '../../ledger/network/address.js';
import { messageOf, PartitureError } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import { publicKeySchema } from '../../ledger/keys/keys.js';
import { defaultLimits } from '../../base/limits.js';
import type { NetworkPin } from '../../ledger/network/signed-network-map.js';
import { parseName } from '../../ledger/network/x500-name.js';
import { LARGEST_LIMIT, resolveTlsLimits } from '../../transport/tls/limits.js';
import { readBytes } from '../files/json-file.js';

/** The files of a node's folder that have a fixed place. */
export const FILES = {
  config: 'config.json',
  nodeFile: 'node-file.json',
  map: 'network-map.json',
  heldMap: 'data/network-map.json',
  tokens: 'tokens',
  adminToken: 'admin.token',
  started: '.started',
  /** Outside `data`, so that it stays when that whole folder is put back from a copy. */
  mark: 'node.mark',
} as const;

function parsedBy(parse: (text: string) => unknown): z.ZodString {
  return z.string().superRefine((text, context) => {
    try {
      parse(text);
    } catch (thrown) {
      context.addIssue(messageOf(thrown));
    }
  });
}

function limitsLike(defaults: object, most: number): z.ZodOptional<z.ZodType<Record<string, number | undefined>>> {
  const each = z.int().min(1).max(most).optional();
  return z.strictObject(Object.fromEntries(Object.keys(defaults).map((name) => [name, each]))).optional();
}

const path = z.string().min(1);
const address = parsedBy(parseAddress);
const positive = z.int().min(1).optional();
const origin = z
  .string()
  .refine(
    (text) => URL.canParse(text) && new URL(text).origin === text,
    'expected an origin, such as https://shop.example',
  );

const storageSchema = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('sqlite'), file: path }),
  z.strictObject({
    kind: z.literal('postgres'),
    url: z.string(),
    schema: z.string().optional(),
    timeoutMs: positive,
    workers: z.union([z.boolean(), z.strictObject({ leaseMs: positive })]).optional(),
  }),
]);

const transportSchema = z.discriminatedUnion('kind', [
  z.strictObject({
    kind: z.literal('tls'),
    listen: address.optional(),
    limits: limitsLike(resolveTlsLimits(), LARGEST_LIMIT),
  }),
  z.strictObject({
    kind: z.literal('nats'),
    servers: z.array(z.string()).min(1),
    credentials: z
      .union(
        [
          z.strictObject({ user: z.string(), passwordFile: path }),
          z.strictObject({ tokenFile: path }),
          z.strictObject({ nkeySeedFile: path }),
          z.strictObject({ credsFile: path }),
        ],
        'expected { user, passwordFile }, { tokenFile }, { nkeySeedFile } or { credsFile }',
      )
      .optional(),
    tls: z.strictObject({ ca: path.optional(), cert: path.optional(), key: path.optional() }).optional(),
    stream: z.strictObject({ replicas: positive, maxBytes: positive, maxAgeMs: positive }).optional(),
  }),
]);

export const configSchema = z.strictObject({
  format: z.literal(1),
  name: parsedBy(parseName),
  key: path,
  network: z.strictObject({ id: z.string(), operatorKey: publicKeySchema }),
  apps: z.array(path),
  storage: storageSchema,
  transport: transportSchema,
  api: z.strictObject({
    listen: address,
    tls: z.strictObject({ cert: path, key: path }).optional(),
    allowedOrigins: z.array(origin).optional(),
    bodyBytes: positive,
    streams: positive,
  }),
  limits: limitsLike(defaultLimits, Number.MAX_SAFE_INTEGER),
  retentionMs: positive,
  settleAfterMs: positive,
  responderDeadlineMs: z.int().min(1).max(LONGEST_DEADLINE_MS).optional(),
  keyGap: positive,
  history: z.boolean().optional(),
  logLevel: z.enum(['debug', 'info', 'warn', 'error']).optional(),
});

export type Config = z.infer<typeof configSchema>;

/** A node's folder. */
export interface NodeDir {
  readonly config: Config;
  readonly pin: NetworkPin;
  /** Paths in the configuration are relative to the folder, not to where the command runs. */
  readonly file: (path: string) => string;
}

export async function openNodeDir(dir: string): Promise<NodeDir> {
  const file = (name: string): string => resolve(dir, name);
  const source = file(FILES.config);
  const bytes = await readBytes(source).catch((thrown: PartitureError) => {
    if (thrown.code !== 'FILE_NOT_FOUND') throw thrown;
    const remedy = 'Name one with --dir, or make one with "partiture bootstrap" or "partiture node init".';
    throw new PartitureError(
      'NOT_A_NODE',
      `${resolve(dir)} is not a node's folder: it has no ${FILES.config}. ${remedy}`,
    );
  });
  refuseNewerFormat(parseJsonInput(bytes, source), 1, source);
  const config = parseJsonInput(bytes, source, configSchema);
  return { config, pin: { networkId: config.network.id, operatorKey: config.network.operatorKey }, file };
}
