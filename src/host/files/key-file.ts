import { open } from 'node:fs/promises';
import { z } from 'zod';
import { PartitureError } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import { parseJsonInput } from '../../base/input/json-input.js';
import { KeyPair, publicKeySchema } from '../../ledger/keys/keys.js';
import { createPrivateFile } from './durable-file.js';
import { fileError } from './file-error.js';
import { hexSchema, sealedSeedSchema, sealSeed, unsealSeed } from './sealed-seed.js';

const MAX_KEY_FILE_BYTES = 64 * 1024;

const header = { format: z.literal(1), publicKey: publicKeySchema };
const keyFileSchema = z.union([
  z.strictObject({ ...header, seed: hexSchema(32) }),
  z.strictObject({ ...header, sealedSeed: sealedSeedSchema }),
]);

type KeyFile = z.infer<typeof keyFileSchema>;

/** Called only if the file is encrypted, so that nobody is prompted in vain. Undefined if there is none to be had. */
export type AskPassphrase = () => string | undefined | Promise<string | undefined>;

function labelOf(publicKey: string): string {
  return `partiture:1:key-file:${publicKey}`;
}

/** The error for a damaged key file. It has no cause and quotes nothing, since any part of the file may be the secret. */
function damaged(path: string): PartitureError {
  const message = `${path} is not a key file, or is damaged. Check the path, or restore the file from a backup.`;
  return new PartitureError('KEY_FILE_INVALID', message);
}

/** Judges the file that was opened, not its name, which could be given to another file in between. */
async function readPrivately(path: string): Promise<Buffer> {
  const file = await open(path, 'r');
  try {
    const stats = await file.stat();
    if (stats.isDirectory() || stats.size > MAX_KEY_FILE_BYTES) throw damaged(path);
    if (process.platform !== 'win32' && (stats.mode & 0o077) !== 0) {
      const fault = `${path} is open to other users (mode ${(stats.mode & 0o777).toString(8)}).`;
      const remedy = `Run: chmod 600 '${path.replaceAll("'", "'\\''")}'. If someone may have read it, replace the key.`;
      throw new PartitureError('KEY_FILE_EXPOSED', `${fault} ${remedy}`);
    }
    return await file.readFile();
  } finally {
    await file.close();
  }
}

function parseKeyFile(bytes: Buffer, path: string): KeyFile {
  let json: unknown;
  try {
    json = parseJsonInput(bytes, path);
  } catch {
    throw damaged(path);
  }
  refuseNewerFormat(json, 1, path);
  const { data } = keyFileSchema.safeParse(json);
  if (!data) throw damaged(path);
  return data;
}

async function seedOf(file: KeyFile, path: string, askPassphrase?: AskPassphrase): Promise<Buffer> {
  if ('seed' in file) return Buffer.from(file.seed, 'hex');
  const passphrase = await askPassphrase?.();
  if (!passphrase) throw new PartitureError('PASSPHRASE_REQUIRED', `${path} is encrypted. Give its passphrase.`);
  const seed = await unsealSeed(file.sealedSeed, passphrase, labelOf(file.publicKey));
  if (seed) return seed;
  const message = `The passphrase does not open ${path}. Try again; if it is right, restore the file from a backup.`;
  throw new PartitureError('PASSPHRASE_WRONG', message);
}

/**
 * Stores the seed of a key in a new file that only its owner can read, encrypted if there is a passphrase. It never
 * replaces a file: a key that is lost takes its states with it. On Windows the file has the access rules of its folder.
 *
 * @example
 * await writeKeyFile('acme/node.key', randomBytes(32), passphrase);
 */
export async function writeKeyFile(path: string, seed: Uint8Array, passphrase?: string): Promise<void> {
  const { publicKey } = new KeyPair(seed);
  if (passphrase === '') {
    throw new PartitureError('PASSPHRASE_REQUIRED', 'The passphrase is empty. Give one, or store the key without.');
  }
  const secret =
    passphrase === undefined
      ? { seed: Buffer.from(seed).toString('hex') }
      : { sealedSeed: await sealSeed(seed, passphrase, labelOf(publicKey)) };
  const file: KeyFile = { format: 1, publicKey, ...secret };
  await createPrivateFile(path, `${JSON.stringify(file, undefined, 2)}\n`);
}

/**
 * The seed in a key file. A file that other users can reach is refused even if it is encrypted, except on Windows.
 *
 * @example
 * const identity = createIdentity(name, await readKeyFile('acme/node.key', () => process.env.PARTITURE_PASSPHRASE));
 */
export async function readKeyFile(path: string, askPassphrase?: AskPassphrase): Promise<Uint8Array> {
  const bytes = await readPrivately(path).catch((thrown: unknown) => {
    throw fileError('read', path, thrown);
  });
  const file = parseKeyFile(bytes, path);
  const seed = await seedOf(file, path, askPassphrase);
  if (new KeyPair(seed).publicKey !== file.publicKey) throw damaged(path);
  return seed;
}
