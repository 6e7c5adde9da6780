import { chmodSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it, vi } from 'vitest';
import { readKeyFile, writeKeyFile } from '../../../src/host/files/key-file.js';
import { hash, seedOf } from '../../ledger/fixtures.js';
import { rejectionOf, scratchFolder } from './fixtures.js';

const seed = seedOf('acme');
const posix = process.platform !== 'win32';

// Worked out with node:crypto alone.
const PASSPHRASE = 'café olé';
const PLAIN = {
  format: 1,
  publicKey: '75bb1db8209aeda3cefce642203a99c7737c5062cf4abee7c301d87f802c1e7a',
  seed: '822b33ad87c148a0a20a5ba7cd5ebcaa68d36a18e7aad165554903f52ca82757',
};
const SEALED = {
  format: 1,
  publicKey: '75bb1db8209aeda3cefce642203a99c7737c5062cf4abee7c301d87f802c1e7a',
  sealedSeed: {
    kdf: 'scrypt',
    log2N: 10,
    salt: '01010101010101010101010101010101',
    cipher: 'aes-256-gcm',
    nonce: '020202020202020202020202',
    ciphertext: '5f0e0e482547d7a76538ac4974bdaecc55d0ea2cc26babb4e18f1a136fb8feac',
    tag: '798deb8e73895990281ca3e05741c1c6',
  },
};

function stored(content: object | string): string {
  const path = join(scratchFolder(), 'node.key');
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content), { mode: 0o600 });
  return path;
}

describe('writeKeyFile', () => {
  it('writes the fixed vector, for its owner alone, and leaves nothing else', async () => {
    const folder = scratchFolder();
    const path = join(folder, 'node.key');
    await writeKeyFile(path, seed);
    expect([JSON.parse(readFileSync(path, 'utf8')), readdirSync(folder)]).toEqual([PLAIN, ['node.key']]);
    if (posix) expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  it('encrypts at full cost, and reads that back', async () => {
    const path = join(scratchFolder(), 'node.key');
    await writeKeyFile(path, seed, PASSPHRASE);
    const text = readFileSync(path, 'utf8');
    expect(text).not.toContain(PLAIN.seed);
    expect(JSON.parse(text)).toMatchObject({ publicKey: PLAIN.publicKey, sealedSeed: { log2N: 17 } });
    expect(await readKeyFile(path, () => Promise.resolve(PASSPHRASE))).toEqual(seed);
  });

  it('lets one of several writers win, and keeps its key', async () => {
    const folder = scratchFolder();
    const path = join(folder, 'node.key');
    const seeds = ['a', 'b', 'c'].map(seedOf);
    const results = await Promise.allSettled(seeds.map((each) => writeKeyFile(path, each)));
    const codes = results.map((result) => (result.status === 'rejected' ? result.reason.code : 'won'));
    expect(codes.toSorted()).toEqual(['FILE_EXISTS', 'FILE_EXISTS', 'won']);
    expect([await readKeyFile(path), readdirSync(folder)]).toEqual([seeds[codes.indexOf('won')], ['node.key']]);
  });

  it.runIf(posix)('does not write through a link', async () => {
    const folder = scratchFolder();
    symlinkSync(join(folder, 'elsewhere'), join(folder, 'node.key'));
    expect((await rejectionOf(writeKeyFile(join(folder, 'node.key'), seed))).code).toBe('FILE_EXISTS');
    expect(readdirSync(folder)).toEqual(['node.key']);
  });

  it('refuses an empty passphrase and a missing folder', async () => {
    const folder = scratchFolder();
    expect((await rejectionOf(writeKeyFile(join(folder, 'node.key'), seed, ''))).code).toBe('PASSPHRASE_REQUIRED');
    expect(await rejectionOf(writeKeyFile(join(folder, 'missing', 'node.key'), seed))).toMatchObject({
      code: 'FILE_UNWRITABLE',
      message: expect.stringContaining('does not exist'),
    });
    expect(readdirSync(folder)).toEqual([]);
  });
});

describe('readKeyFile', () => {
  it('reads the plain vector without asking for a passphrase', async () => {
    const ask = vi.fn();
    expect(await readKeyFile(stored(PLAIN), ask)).toEqual(seed);
    expect(ask).not.toHaveBeenCalled();
  });

  it.each(['NFC', 'NFD'])('opens the encrypted vector with its passphrase in %s', async (form) => {
    expect(await readKeyFile(stored(SEALED), () => PASSPHRASE.normalize(form))).toEqual(seed);
  });

  it.runIf(posix).each([0o640, 0o604, 0o620])(
    'refuses a file that others can reach (%#), with the remedy',
    async (mode) => {
      const path = stored(PLAIN);
      chmodSync(path, mode);
      const { code, message } = await rejectionOf(readKeyFile(path));
      expect([code, message]).toEqual(['KEY_FILE_EXPOSED', expect.stringContaining(`chmod 600 '${path}'`)]);
    },
  );

  const sealedWith = (changes: object) => ({ ...SEALED, sealedSeed: { ...SEALED.sealedSeed, ...changes } });

  it.each([
    ['no passphrase', SEALED, undefined, 'PASSPHRASE_REQUIRED'],
    ['a wrong passphrase', SEALED, `${PASSPHRASE}!`, 'PASSPHRASE_WRONG'],
    ['changed ciphertext', sealedWith({ ciphertext: hash('other') }), PASSPHRASE, 'PASSPHRASE_WRONG'],
    ['an encrypted seed under another key', { ...SEALED, publicKey: hash('other') }, PASSPHRASE, 'PASSPHRASE_WRONG'],
    ['a shortened tag', sealedWith({ tag: SEALED.sealedSeed.tag.slice(0, 8) }), PASSPHRASE, 'KEY_FILE_INVALID'],
    ['a cost beyond bounds', sealedWith({ log2N: 30 }), PASSPHRASE, 'KEY_FILE_INVALID'],
    ['a seed under another key', { ...PLAIN, publicKey: hash('other') }, undefined, 'KEY_FILE_INVALID'],
    ['a file cut short', JSON.stringify(PLAIN).slice(0, -2), undefined, 'KEY_FILE_INVALID'],
    ['a seed where a key belongs', `{"${PLAIN.seed}": 1, "${PLAIN.seed}": 2}`, undefined, 'KEY_FILE_INVALID'],
    ['a newer format', { ...PLAIN, format: 2 }, undefined, 'FORMAT_UNSUPPORTED'],
  ])('refuses %s, and shows no secret', async (_, content, passphrase, code) => {
    const path = stored(content);
    const error = await rejectionOf(readKeyFile(path, () => passphrase));
    expect([error.code, error.message]).toEqual([code, expect.stringContaining(path)]);
    for (const secret of [PLAIN.seed.slice(0, 8), PASSPHRASE])
      expect(inspect(error, { depth: 9 })).not.toContain(secret);
  });

  it('names a missing file', async () => {
    expect((await rejectionOf(readKeyFile(join(scratchFolder(), 'node.key')))).code).toBe('FILE_NOT_FOUND');
  });
});
