import path from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { connectTo } from '../../../src/storage/sqlite/driver.js';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { failureOf, scratchFolder, testNetwork } from '../../support.js';
import { appOf, contractOf, noteOf, secondVersion, write } from './notes.js';

/** A node that has recorded one note. `reads` counts how often a start has gone through its transactions. */
async function recorded({ first = contractOf(), file = ':memory:', hasFact = true } = {}) {
  const network = await testNetwork({ parties: ['Acme'], apps: [appOf(first)] });
  const database = sqliteStorage({ file });
  const seen = { reads: 0, hasFact };
  const open = (owner, types, user) =>
    database.open(owner, types, {
      ...user,
      admit: (records) =>
        seen.hasFact ? user.admit({ ...records, transactions: () => (seen.reads++, records.transactions()) }) : [],
    });
  const storage = { ...database, open };
  const install = (contract?) => network.restart('Acme', { storage, apps: contract ? [appOf(contract)] : [] });
  const add = async (note) => network.until((await network.node('Acme').start('notes.write', note)).result);
  await install(first);
  await add({ text: 'hello' });
  return { network, install, add, seen };
}

const withFields = (fields) => contractOf(noteOf(fields));
const withCommands = (commands) => contractOf(noteOf(), { commands });

test('an app that would invalidate a record is refused with the cause, and the earlier one starts again', async () => {
  const { install } = await recorded();
  const refused: [unknown, string][] = [
    [withFields({ tag: z.string().default('') }), 'its schema would fill in data.tag'],
    [withFields({ tag: z.string() }), 'data.tag: Invalid input'],
    [withFields({ text: z.string().max(4) }), 'data.text: Too big'],
    [withFields({ text: z.string().refine((text) => text !== 'hello') }), 'data.text: Invalid input'],
    [withFields({ text: z.string().toUpperCase() }), 'would change the value of data.text'],
    [contractOf(noteOf({}, { schema: z.object({ author: z.any() }) })), 'would no longer know data.text'],
    [withCommands({ Other: write() }), 'version 1 of notes no longer has it'],
    [withCommands({ Write: write(z.object({ why: z.number() })) }), 'the command notes.Write'],
    [withCommands({ Write: () => undefined }), 'it no longer takes data'],
    [contractOf(noteOf({}, { name: 'notes.Memo' })), 'no contract lists it any more'],
    [contractOf(noteOf(), { name: 'memos' }), 'made under another contract than memos'],
    [secondVersion((note) => note), 'cannot be upgraded from version 1 to 2'],
  ];
  for (const [contract, cause] of refused) {
    const { code, message } = await failureOf(install(contract));
    expect([code, message]).toEqual(['APP_BREAKS_HISTORY', expect.stringContaining(cause)]);
  }
  expect(await (await install(contractOf())).vault.count(noteOf())).toBe(1);
});

test('a change is taken while no record is affected, and cannot be undone once one is', async () => {
  const { install, add } = await recorded();
  const tagged = withFields({ tag: z.string().optional() });
  for (const contract of [
    withFields({ text: z.string().max(5) }),
    withCommands({ Write: write() }),
    tagged,
    contractOf(),
  ])
    await install(contract);
  await install(tagged);
  await add({ text: 'more', tag: 'new' });
  expect((await failureOf(install(contractOf()))).message).toContain('no longer know data.tag');
});

test('a version can be rolled back until it has been used', async () => {
  const { install, add } = await recorded();
  for (const contract of [secondVersion(), contractOf(), secondVersion()]) await install(contract);
  await add({ text: 'more', tags: ['new'] });
  expect((await failureOf(install(contractOf()))).message).toContain('it uses version 2 of notes');
});

test('records are read only when a contract differs, also from before it was removed', async () => {
  const { install, seen } = await recorded();
  seen.reads = 0;
  for (const contract of [contractOf(), undefined, contractOf()]) await install(contract);
  expect(seen.reads).toBe(0);
  await install();
  expect((await failureOf(install(withFields({ tag: z.string() })))).code).toBe('APP_BREAKS_HISTORY');
});

test('a schema that cannot be seen is tried on the oldest records at every start', async () => {
  const opaque = (fields) =>
    contractOf(noteOf({}, { schema: z3.object({ author: z3.any(), text: z3.string(), ...fields }) }));
  const { install } = await recorded({ first: opaque({}) });
  expect((await failureOf(install(opaque({ tag: z3.string() })))).code).toBe('APP_BREAKS_HISTORY');
});

test('a database of the first release refuses a new app, and keeps one that has recorded since', async () => {
  const { network, install, add, seen } = await recorded({ hasFact: false });
  const hacked = (more = {}) => withFields({ tag: z.string().default(''), ...more });
  seen.hasFact = true;
  expect((await failureOf(install(hacked()))).code).toBe('APP_BREAKS_HISTORY');
  seen.hasFact = false;
  await install(hacked());
  await add({ text: 'more', tag: 'new' });
  seen.hasFact = true;
  await install(hacked());
  expect(JSON.stringify(network.logs)).toContain('does not accept an earlier record');
  await install(hacked({ extra: z.string().optional() }));
  expect((await failureOf(install(hacked({ extra: z.string() })))).code).toBe('APP_BREAKS_HISTORY');
});

test('a refusal leaves the indexes and facts as they were, and damage is not blamed on the app', async () => {
  const file = path.join(scratchFolder(), 'node.db');
  const { network, install } = await recorded({ file, first: contractOf(noteOf({}, { indexes: ['text'] })) });
  await network.node('Acme').stop();
  const contents = () => {
    const database = connectTo(file);
    const rows = ['sqlite_schema', 'facts'].map((table) => database.prepare(`SELECT * FROM ${table}`).all());
    database.close();
    return rows;
  };
  const before = contents();
  await failureOf(install(withFields({ tag: z.string() })));
  expect(contents()).toEqual(before);
  connectTo(file).exec(`UPDATE transactions SET text = replace(text, '"text"', '"tuxt"')`).close();
  await install(withFields({ tag: z.string().optional() }));
});
