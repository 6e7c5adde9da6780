import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, it } from 'vitest';
import { served, settling } from '../server/fixtures.js';
import { scratchFolder } from '../support.js';
import { json, partiture } from './processes.js';

it('says what killing the flow that settles a transaction risks, and does it only with --force', async () => {
  const { network, url, made } = await served();
  const tokenFile = path.join(scratchFolder(), 'admin.token');
  writeFileSync(tokenFile, made.admin.secret);
  const kill = ['flow', 'kill', await settling(network), '--url', url, '--token-file', tokenFile];
  expect(await partiture(...kill)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^FORCE_REQUIRED: .*vaults.* add --force\./),
  });
  expect(await json(...kill, '--force')).toEqual({ killed: true });
});
