import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import yo from '../../../examples/yo/app.js';
import { compareWithLock } from '../../../src/host/check/compare.js';
import { readLock } from '../../../src/host/check/lock-file.js';
import { failureOf, scratchFolder } from '../../support.js';

const shipped = path.resolve(import.meta.dirname, '../../../examples/yo/partiture.lock.json');
const text = fs.readFileSync(shipped, 'utf8');

function saved(content: string | Buffer) {
  const file = path.join(scratchFolder(), 'partiture.lock.json');
  fs.writeFileSync(file, content);
  return file;
}

// The command wrote it with another compiler than this test has. A change to the library must not fail this, since it
// would fail users' locks too. After a change to the example, delete the file and run: partiture check examples/yo/app.ts --update
test('the lock that init gives matches its app', async () => {
  expect(await compareWithLock([yo], shipped, [])).toMatchObject({ lock: 'current', changes: [] });
});

test.each([
  ['Windows', Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['a formatter', JSON.stringify(JSON.parse(text))],
])('a lock may be saved again by %s', async (_, content) => {
  expect(await readLock(saved(content))).toEqual(await readLock(shipped));
});

test.each([
  ['empty', '', 'LOCK_INVALID', 'version control'],
  ['cut short', text.slice(0, 200), 'LOCK_INVALID', 'version control'],
  ['another file', '{"name": "shop"}', 'LOCK_INVALID', 'the key "name" is not known'],
  ['edited', text.replace('"party"', '"string"'), 'LOCK_INVALID', 'edited or merged by hand'],
  [
    'in conflict',
    text.replace('\n', '\n<<<<<<< HEAD\n'),
    'LOCK_INVALID',
    ':2: The lock has the markers of a merge conflict',
  ],
  ['newer', '{"format": 2, "more": {}}', 'FORMAT_UNSUPPORTED', 'Upgrade partiture-ts'],
])('a lock that is %s is refused', async (_, content, code, message) => {
  expect(await failureOf(readLock(saved(content)))).toMatchObject({ code, message: expect.stringContaining(message) });
});
