import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { leafKeys } from '../../src/ledger/keys/composite-key.js';
import { finish, flowsOf, stopAll, type Ending, type Nodes } from './finish.js';
import { releaseFile, type Folder } from './folders.js';

/** Each state is the same in the vault of each node that takes part in it. */
async function expectAgreement(nodes: Nodes): Promise<void> {
  const all = Object.values(nodes);
  let shared = 0;
  for (const node of all) {
    for (const type of node.stateTypes) {
      for (const { ref, data, notary } of (await node.vault.query(type, { status: 'all', limit: 1_000 })).states) {
        const keys = leafKeys(type.participants(data).map(({ key }) => key));
        const owners = [...keys, ...Object.values(await node.inspection.owners(keys))];
        for (const other of all.filter((each) => each !== node && owners.includes(each.me.key))) {
          expect(await other.vault.get(type, ref), `${other.me.name} has ${ref}`).toMatchObject({ data, notary });
          shared++;
        }
      }
    }
  }
  expect(shared).toBeGreaterThan(100);
}

/** Finishes the flows that a release stored, and holds the outcome to its `ending.json`. The nodes stop with the test. */
export async function expectSameEnding(release: string, folders: readonly Folder[]): Promise<Nodes> {
  const { nodes, ending, warnings } = await finish(folders, release);
  onTestFinished(() => stopAll(nodes));
  const due: Ending = JSON.parse(readFileSync(releaseFile(release, 'ending.json'), 'utf8'));

  const unfinished = await Promise.all(Object.values(nodes).map((node) => flowsOf(node, ['running', 'held'])));
  expect(unfinished.flat().map(({ name, error }) => `${name}: ${error?.message ?? 'still waits'}`)).toEqual([]);
  expect(ending.flows).toMatchObject(due.flows);
  expect(ending.vaults).toEqual(due.vaults);
  expect(ending.vaults.acme, 'A scheduled state starts its flow').toContainEqual(expect.stringMatching(/reminded/));
  await expectAgreement(nodes);
  expect(warnings.filter(({ code }) => !['FLOW_HELD', 'LIMIT_EXCEEDED'].includes(code))).toEqual([]);

  for (const node of Object.values(nodes)) {
    expect((await node.backlog()).messages).toEqual([]);
    for (const { id, origin, status, startedAt } of await flowsOf(node)) {
      const { turns } = await node.inspection.history(id);
      // A flow that the node starts itself is stored once before its first turn.
      if (origin !== 'node') expect(turns[0]).toMatchObject({ number: 1, startedAtMs: Date.parse(startedAt) });
      expect(turns.at(-1).status).toBe(status);
    }
  }

  // The notary still knows what was spent, and the node which client ids were used.
  const { acme } = nodes;
  const { states } = await acme.vault.query('frozen.Pact', { status: 'all', linearId: 'proof, before' });
  const again = await acme.start('frozen.agree', { label: 'again', spend: states[0].ref });
  await expect(again.result).rejects.toMatchObject({ code: 'NOTARY_CONFLICT' });
  const repeated = await acme.start('frozen.agree', { label: 'repeated' }, { clientId: 'proof 0' });
  expect(await repeated.result).toMatchObject([{ ref: states[0].ref }]);
  return nodes;
}
