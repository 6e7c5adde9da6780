import { PartitureError } from '../../base/errors.js';
import type { DataReport } from '../../node/ledger/data-report.js';
import { EXIT, table, type Invocation } from '../invocation.js';
import { withClient } from '../remote.js';

async function check(invocation: Invocation, dryRun: boolean): Promise<DataReport> {
  try {
    return await withClient(invocation, ({ connection }) =>
      connection.json<DataReport>('POST', '/check-data', { body: { dryRun } }),
    );
  } catch (thrown) {
    if (!(thrown instanceof PartitureError) || thrown.code !== 'NODE_NOT_RUNNING') throw thrown;
    invocation.note('The node is not running, so this goes to its database.');
    return (await import('../../host/node-dir/offline.js')).checkDataInFolder(invocation.dir, dryRun);
  }
}

function reportLines({ checked, mended, unmended, problems }: DataReport): string[] {
  const summary = `Checked ${checked.transactions} transactions, ${checked.states} states and ${checked.attachments} attachments.`;
  if (mended + unmended === 0) return [`${summary} All are sound.`];
  const rows = problems.map(({ kind, id, faults, remedy }) => [kind, id, faults.join(', '), remedy ? 'no' : 'yes']);
  const unlisted = mended + unmended - problems.length;
  return [
    ...table([['KIND', 'ID', 'FAULTS', 'MENDED'], ...rows]),
    ...(unlisted > 0 ? [`There are ${unlisted} more.`] : []),
    `${summary} Mended: ${mended}. Not mended: ${unmended}.`,
    ...(mended > 0 ? ['Programs that follow the vault get CURSOR_STALE, and must read it again from the start.'] : []),
    ...new Set(problems.flatMap(({ remedy }) => remedy ?? [])),
  ];
}

export function addCheckDataCommand(invocation: Invocation): void {
  invocation.program
    .command('check-data')
    .description(
      "check a node's stored states, transactions and attachments, and mend the states; exits 1 if any fault is left",
    )
    .option('--dry-run', 'only report, and mend nothing')
    .action(async ({ dryRun = false }: { dryRun?: boolean }) => {
      const report = await check(invocation, dryRun);
      invocation.print(report, reportLines(report));
      if (report.unmended > 0) invocation.exitCode = EXIT.failed;
    });
}
