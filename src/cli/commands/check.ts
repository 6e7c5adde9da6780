import { dirname, join } from 'node:path';
import { PartitureError } from '../../base/errors.js';
import { loadApps } from '../../host/app-loader.js';
import type { Verdict } from '../../host/check/change.js';
import { compareWithLock, type Comparison } from '../../host/check/compare.js';
import { LOCK_FILE, writeLock } from '../../host/check/lock-file.js';
import { openNodeDir } from '../../host/node-dir/config.js';
import type { TrialReport } from '../../node/app-check/trial.js';
import type { App } from '../../strategies/app.js';
import { collect, EXIT, type Invocation } from '../invocation.js';
import { downloadBackup, withClient } from '../remote.js';

interface CheckOptions {
  readonly app?: string[];
  readonly lock?: string | false;
  readonly update?: boolean;
  readonly accept?: string[];
  readonly frozen?: boolean;
}

const VERDICTS: Readonly<Record<Verdict, string>> = {
  'breaks-history': 'Breaks history',
  'needs-version': 'Needs a version',
  safe: 'Safe',
};

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

function changeLines({ changes, unseen }: Comparison): string[] {
  const groups = Object.entries(VERDICTS).flatMap(([verdict, heading]) => {
    const group = changes.filter((change) => change.verdict === verdict);
    const lines = group.flatMap(({ kind, name, version, what, advice, accepted }, index) => [
      `  ${kind} ${name} v${version}: ${what}.${accepted ? ' Accepted.' : ''}`,
      ...(advice && !accepted && advice !== group[index + 1]?.advice ? [`    ${advice}`] : []),
    ]);
    return lines.length > 0 ? [`${heading}:`, ...lines, ''] : [];
  });
  if (unseen.length === 0) return groups;
  const why = '    Such a schema is not from zod 4 and offers no Standard JSON Schema. Try it on real data with --dir.';
  return [...groups, 'Not checked:', ...unseen.map((subject) => `  the schema of ${subject}`), why, ''];
}

function trialLines({ tried, failed, damaged, problems }: TrialReport): string[] {
  const outcome =
    problems.length === 0
      ? 'All pass.'
      : `It would hold ${counted(failed.flows, 'flow')}, and refuse ${counted(failed.transactions, 'transaction')}.`;
  return [
    `Tried the app on ${counted(tried.flows, 'unfinished flow')} and ${counted(tried.transactions, 'transaction')}. ${outcome}`,
    ...problems.flatMap(({ kind, code, message, count, ids }) => [
      `  ${counted(count, kind)}, such as ${ids[0]}:`,
      `    ${code}: ${message}`,
    ]),
    ...(damaged > 0 ? [`${counted(damaged, 'record')} could not be read. Run: partiture check-data --dry-run`] : []),
  ];
}

function conclusion({ lock, changes }: Comparison, path: string, isWritten: boolean, update: boolean): string[] {
  const unsafe = changes.filter(({ verdict, accepted }) => verdict !== 'safe' && !accepted);
  if (isWritten) return [`${lock === 'missing' ? 'Made' : 'Updated'} ${path}. Commit it.`];
  if (lock === 'current') return [`The app matches ${path}.`];
  const kept = update ? ` ${path} has not been written.` : '';
  if (unsafe.length === 0) return [update ? kept.trim() : `${path} is behind the app. Run: partiture check --update`];
  const accepts = [
    ...new Set(changes.filter(({ verdict }) => verdict !== 'safe').map(({ name }) => `--accept ${name}`)),
  ];
  return [
    `${counted(unsafe.length, 'change')} ${unsafe.length === 1 ? 'is' : 'are'} not safe.${kept}`,
    `If no node has run the locked app, or you know better: partiture check --update ${accepts.join(' ')}`,
  ];
}

async function tryOnNode(invocation: Invocation, apps: readonly App[]): Promise<TrialReport> {
  const { tryAppsInFolder } = await import('../../host/node-dir/trial.js');
  return tryAppsInFolder(await openNodeDir(invocation.dir), apps, async (toFile) => {
    try {
      await withClient(invocation, (client) => downloadBackup(client, toFile));
      return true;
    } catch (thrown) {
      if (thrown instanceof PartitureError && thrown.code === 'NODE_NOT_RUNNING') return false;
      throw thrown;
    }
  });
}

async function check(invocation: Invocation, named: readonly string[], options: CheckOptions): Promise<void> {
  const { program } = invocation;
  const { update = false, accept = [], frozen = false } = options;
  const hasNode = invocation.options.dir !== undefined;
  if (invocation.options.url !== undefined)
    program.error("error: check reads a node's folder, so give --dir and not --url");
  if (accept.length > 0 && !update) program.error('error: --accept needs --update');
  if (update && frozen) program.error('error: give --update or --frozen, not both');
  if (options.lock === false && (update || frozen || !hasNode))
    program.error('error: --no-lock needs --dir, and neither --update nor --frozen');
  const [first = 'app.ts', ...others] = [...named, ...(options.app ?? [])];
  const { apps } = await loadApps([first, ...others]);
  const path = options.lock || join(dirname(first), LOCK_FILE);
  const compared = options.lock === false ? undefined : await compareWithLock(apps, path, accept);
  if (compared?.lock === 'missing' && !update) {
    const remedy =
      'Take it back from version control, or make one from the app as nodes run it now: partiture check --update';
    const without = hasNode ? "\nTo try only the node's data, add --no-lock." : '';
    throw new PartitureError('LOCK_MISSING', `There is no lock file ${path}. ${remedy}${without}`);
  }
  const trial = hasNode ? await tryOnNode(invocation, apps) : undefined;
  const { changes = [], unseen = [] } = compared ?? {};
  const ok =
    changes.every(({ verdict, accepted }) => verdict === 'safe' || accepted) &&
    (trial?.problems.length ?? 0) === 0 &&
    !(frozen && compared?.lock !== 'current');
  const isWritten = update && ok && compared !== undefined && compared.lock !== 'current';
  if (isWritten) await writeLock(path, compared.current);
  invocation.print(
    { ok, lock: compared && { file: path, status: isWritten ? 'written' : compared.lock }, changes, unseen, trial },
    [
      ...(compared ? changeLines(compared) : []),
      ...(trial ? trialLines(trial) : []),
      ...(compared ? conclusion(compared, path, isWritten, update) : []),
    ],
  );
  if (!ok) invocation.exitCode = EXIT.failed;
}

export function addCheckCommand(invocation: Invocation): void {
  invocation.program
    .command('check')
    .description(
      "compare an app with its lock file, and with --dir try it on a node's data; exits 1 if a change is not safe",
    )
    .argument('[app...]', 'the modules of the apps that a node runs together (default: app.ts)')
    .option('--app <module>', 'the same as the argument, as other commands take it', collect)
    .option('--lock <file>', `the lock file (default: ${LOCK_FILE} beside the first app)`)
    .option('--no-lock', 'with --dir, only try the data')
    .option('--update', 'write the lock file, unless a change is not safe')
    .option(
      '--accept <name>',
      'with --update, take the unsafe changes of this state, contract or flow; repeat for several',
      collect,
    )
    .option('--frozen', 'also exit 1 if the lock file lacks a safe change')
    .action((named: string[], options: CheckOptions) => check(invocation, named, options));
}
