import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { PartitureError } from '../base/errors.js';
import { readBytes } from './files/json-file.js';

async function prompt(question: string): Promise<string> {
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: unseen, terminal: true });
  process.stderr.write(question);
  try {
    // Ctrl-C and Ctrl-D close the interface, and give no passphrase.
    return await new Promise((resolve) => terminal.once('line', resolve).once('close', () => resolve('')));
  } finally {
    terminal.close();
    process.stderr.write('\n');
  }
}

/** From the environment, or else from the terminal. Never from an argument, which other users can see. */
export async function passphraseFor(keyFile: string, { isNew = false } = {}): Promise<string> {
  const { PARTITURE_PASSPHRASE: given, PARTITURE_PASSPHRASE_FILE: file } = process.env;
  if (given) return given;
  if (file) return new TextDecoder().decode(await readBytes(file)).replace(/\r?\n$/, '');
  if (!process.stdin.isTTY) {
    const remedy = 'Set PARTITURE_PASSPHRASE or PARTITURE_PASSPHRASE_FILE, or run this in a terminal.';
    throw new PartitureError('PASSPHRASE_REQUIRED', `${keyFile} needs a passphrase. ${remedy}`);
  }
  const typed = await prompt(`Passphrase for ${keyFile}: `);
  if (!isNew || !typed || typed === (await prompt('The same again: '))) return typed;
  throw new PartitureError('PASSPHRASE_WRONG', 'The two passphrases differ. Try again.');
}
