import { createReadStream, existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf, PartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { verifyNodeFile } from '../../ledger/network/node-file.js';
import { lossFacts, type StorageOwner } from '../../node/ports/storage.js';
import { readMarks, type Mark } from '../../storage/mark/file.js';
import { isBehind } from '../../storage/mark/progress.js';
import { writeFacts } from '../../storage/sqlite/commit.js';
import { Connection } from '../../storage/sqlite/connection.js';
import { flowStore } from '../../storage/sqlite/flows.js';
import { positionOf } from '../../storage/sqlite/mark.js';
import { openDatabase } from '../../storage/sqlite/open.js';
import { createPrivateFile } from '../files/durable-file.js';
import { fileError } from '../files/file-error.js';
import { readJsonFile } from '../files/json-file.js';
import { readNetworkMap } from '../files/network-map-file.js';
import { FILES, type NodeDir } from './config.js';
import { randomBytes } from 'node:crypto';
import { ACCEPTS_UNPROVEN, RECOVERED_EPOCH } from '../../machines/protocols/healing/facts.js';
import type { FactRow } from '../../runtime/rows.js';
import { leftNoProofs } from './recover.js';

/** What a notary does about the verdicts that the backup lacks. */
export interface NotaryChoice {
  /** It gets them back from the members, and signs nothing until then. */
  readonly rebuild?: boolean;
  /** It does without them, and signs at once. */
  readonly acceptDoubleSpends?: boolean;
}

/** Checks the copy, writes `facts` to it if it has lost commits, and counts its unfinished flows. */
function prepare(
  draft: string,
  backup: string,
  owner: StorageOwner,
  mark: Mark | undefined,
  facts: readonly FactRow[],
): { unfinishedFlows: number; isBehind: boolean } {
  try {
    const database = openDatabase(draft, owner);
    try {
      const verdict = database.pragma('integrity_check(1)', { simple: true });
      if (verdict !== 'ok') throw new Error(String(verdict));
      const db = new Connection(database);
      const hasLost = !mark || isBehind(positionOf(database, mark.run), mark);
      if (hasLost) writeFacts(db, facts);
      const unfinished = flowStore(db).countUnfinished();
      return { unfinishedFlows: unfinished.reduce((sum, { count }) => sum + count, 0), isBehind: hasLost };
    } finally {
      database.close();
    }
  } catch (cause) {
    const isForeign = (cause as PartitureError).code === 'STORAGE_NOT_OURS';
    const fault = isForeign
      ? 'It is no database of a node. Give a file that partiture backup wrote.'
      : messageOf(cause).replaceAll(draft, backup);
    throw new PartitureError('BACKUP_INVALID', `${backup} cannot be restored here. ${fault}`, { cause });
  }
}

/** Puts a backup in the place of a database that is gone, once it has proved whole and this node's own. */
export async function restore(
  dir: NodeDir,
  backup: string,
  { acceptDoubleSpends = false, rebuild = false }: NotaryChoice,
): Promise<{ database: string; unfinishedFlows: number; recovers: boolean }> {
  const { config, file, pin } = dir;
  if (config.storage.kind !== 'sqlite')
    throw new PartitureError(
      'CONFIG_INVALID',
      "This node is on PostgreSQL. Restore it with that server's own tools, then run: partiture recover",
    );
  const database = file(config.storage.file);
  const present = [database, `${database}-wal`].filter((each) => existsSync(each));
  if (present.length > 0) {
    const remedy = `Stop the node, and move ${present.join(' and ')} away. Keep them: they may hold what the backup lacks.`;
    throw new PartitureError('FILE_EXISTS', `This node has a database, which a restore never overwrites. ${remedy}`);
  }
  const { party } = verifyNodeFile(await readJsonFile(file(FILES.nodeFile)), pin.networkId);
  const isNotary = (await readNetworkMap(file(FILES.map), pin)).network.isOrWasNotary(party);
  if (isNotary && !acceptDoubleSpends && !rebuild) {
    const fault = `${party.name} is a notary. It would forget each state spent since the backup, and let it be spent again.`;
    const remedy =
      'Add --rebuild, and it gets its verdicts back from the members before it signs again. ' +
      'Only if it has signed nothing since, or the members accept the risk, add --accept-double-spends.';
    throw new PartitureError('RESTORE_UNSAFE', `${fault} ${remedy}`);
  }
  async function* content(): AsyncGenerator<Uint8Array> {
    let bytes = 0;
    try {
      for await (const chunk of createReadStream(backup) as AsyncIterable<Buffer>) {
        bytes += chunk.length;
        yield chunk;
      }
    } catch (thrown) {
      throw fileError('read', backup, thrown);
    }
    // SQLite takes a file of no byte, or one, for a new database.
    if (bytes <= 1) throw new PartitureError('BACKUP_INVALID', `${backup} is empty. Use another backup.`);
  }
  const draft = `${database}.restoring`;
  const clear = (): Promise<unknown> => Promise.all([draft, `${draft}-wal`].map((each) => rm(each, { force: true })));
  await mkdir(dirname(database), { recursive: true, mode: 0o700 });
  await clear();
  try {
    await createPrivateFile(draft, content());
    const [mark] = readMarks(file(FILES.mark)) ?? [];
    const [epoch, signsAtOnce] = [randomBytes(8).toString('hex'), isNotary && !rebuild];
    const facts = [
      ...lossFacts(instant(Date.now()), epoch),
      ...(signsAtOnce ? [{ name: RECOVERED_EPOCH, value: epoch }] : []),
      ...(leftNoProofs(dir) ? [{ name: ACCEPTS_UNPROVEN, value: epoch }] : []),
    ];
    const copy = prepare(draft, backup, { ...party, networkId: pin.networkId }, mark, facts);
    await rename(draft, database);
    // The operator has chosen this database, so the next start makes a new mark from it.
    await rm(file(FILES.mark), { force: true });
    return { database, unfinishedFlows: copy.unfinishedFlows, recovers: copy.isBehind && !signsAtOnce };
  } finally {
    await clear();
  }
}
