import { setTimeout } from 'node:timers/promises';
import { PartitureError } from '../../base/errors.js';
import type { Client } from '../../client/client.js';
import { openNodeDir } from '../../host/node-dir/config.js';
import type { NotaryChoice } from '../../host/node-dir/restore.js';
import type { Difference, Reconciliation } from '../../machines/protocols/healing/report.js';
import type { RecoveryStatus } from '../../node/healing/recoverer.js';
import { collect, EXIT, table, type Invocation } from '../invocation.js';
import { withClient } from '../remote.js';

const SHOWN_DIFFERENCES = 10;

const REMEDIES: Record<Difference['reason'], string> = {
  unproven:
    'Nothing shows that the side that lacks it ever accepted it. If it did, its operator can run: partiture reconcile --peer NAME --accept-unproven',
  invalid:
    'The contracts of the side that lacks it reject it, or what it builds on. Check that both have the same app.',
  'unknown-contract':
    'The side that lacks it does not have its contract, or that of an ancestor. Install the app there.',
  withheld: 'The side that holds it does not serve one of its ancestors. See the mayServe of the flow that shared it.',
  'double-spend':
    "A notary has signed two spends of one state. Take the evidence, which --json prints on the side that lacks it, to the network's operator.",
};

function explanationOf({ peer, outcome, differing, differences, error }: Reconciliation): string[] {
  if (outcome === 'too-old') return [`${peer} runs the first release, which cannot reconcile, and was left out.`];
  if (error) return [`${peer}: ${error.code}: ${error.message}`];
  if (differing === 0) return [];
  const shown = differences.slice(0, SHOWN_DIFFERENCES);
  return [
    `${peer}:`,
    ...shown.map(
      ({ txId, lackedBy, reason }) => `  ${lackedBy === 'us' ? 'This node' : 'The peer'} lacks ${txId} (${reason}).`,
    ),
    ...(differing > shown.length ? [`  And ${differing - shown.length} more.`] : []),
    ...[...new Set(differences.map(({ reason }) => reason))].map((reason) => `  ${reason}: ${REMEDIES[reason]}`),
  ];
}

async function reconcile(
  invocation: Invocation,
  client: Client,
  options: { peer?: string; acceptUnproven?: boolean },
): Promise<void> {
  const peers = await client.reconcile(options);
  const isLeftOut = ({ outcome }: Reconciliation): boolean => outcome === 'too-old' && options.peer === undefined;
  const agree = peers.every((report) => report.outcome === 'agrees' || isLeftOut(report));
  const rows = peers.map(({ peer, outcome, received, sent, differing }) => [
    peer,
    outcome,
    ...[received, sent, differing].map(String),
  ]);
  invocation.print({ agree, peers }, [
    ...table([['PEER', 'OUTCOME', 'RECEIVED', 'SENT', 'DIFFERING'], ...rows]),
    ...peers.flatMap(explanationOf),
  ]);
  if (!agree) invocation.exitCode = EXIT.failed;
}

function lossesOf({ peers, isNotary }: RecoveryStatus): string[] {
  const missed = peers.filter(({ outcome }) => outcome === 'unreachable' || outcome === 'too-old');
  const risk = isNotary
    ? ' Until then, this notary can sign a second spend of states whose first only that member knows of.'
    : '';
  return [
    'What could not come back:',
    ...missed.map(
      ({ peer }) =>
        `  What only ${peer} holds. That comes once it is back, and runs this release or a later one.${risk}`,
    ),
    ...peers.flatMap(({ peer, hasLostToo }) =>
      hasLostToo
        ? `  What only this node and ${peer} held, since it has lost data too. The vault may show coins that are spent.`
        : [],
    ),
    '  Transactions that no other party saw, such as an account that was never shared.',
    '  The flows and client ids since the last backup. A start that is repeated with such an id starts a new flow.',
  ];
}

function linesOf(recovery: RecoveryStatus): string[] {
  const { state, since, peers, heldFlows } = recovery;
  const rows = peers.map(({ peer, outcome, shared, expected }) => [
    peer,
    outcome,
    `${shared}${expected === undefined ? '' : ` of ${expected}`}`,
  ]);
  const held = `Flows from the backup that are held, since they may have paid already: ${heldFlows.length}. See them with: partiture flow list --status held`;
  return [
    `The node ${state === 'recovering' ? 'is recovering' : 'has recovered'} from the loss that was found at ${since}.`,
    ...table([['PEER', 'OUTCOME', 'TRANSACTIONS'], ...rows]),
    ...peers.flatMap(({ report }) => (report ? explanationOf(report) : [])),
    ...peers.flatMap(({ peer, rebuilt }) =>
      rebuilt
        ? `${peer} has shown this notary ${rebuilt.verdicts} verdicts. States spent twice: ${rebuilt.doubleSpends}.`
        : [],
    ),
    ...(state === 'recovering'
      ? ['To stop waiting for a peer that is away: partiture recover --without NAME']
      : lossesOf(recovery)),
    ...(heldFlows.length > 0 ? [held] : []),
  ];
}

async function showRecovery(invocation: Invocation, client: Client, without: readonly string[]): Promise<void> {
  if (without.length > 0) {
    await client.recovery.goOnWithout(...without);
    // If those were the last, the recovery ends within a moment.
    await setTimeout(250);
  }
  const recovery = await client.recovery.status();
  invocation.print({ recovery: recovery ?? null }, recovery ? linesOf(recovery) : ['This node has never lost data.']);
}

async function prepare(invocation: Invocation, acceptUnproven: boolean): Promise<void> {
  const { recover } = await import('../../host/node-dir/recover.js');
  const prepared = await recover(await openNodeDir(invocation.dir), acceptUnproven).catch((thrown: PartitureError) => {
    if (thrown.code !== 'STORAGE_IN_USE') throw thrown;
    const message = 'The node is running. Stop it first, or see how far a recovery is with: partiture recover --status';
    throw new PartitureError(thrown.code, message);
  });
  invocation.print(prepared, [
    `The node will get its records back from its peers. Start it with: partiture start ${invocation.dir}`,
    `Then follow it with: partiture recover --status --dir ${invocation.dir}`,
    'What its database still holds stays as it is. If that may be damaged, run: partiture check-data',
    ...(prepared.acceptsUnproven
      ? ["It takes its peers' word for transactions that name it as a participant, but that it did not sign."]
      : []),
  ]);
}

export function addHealingCommands(invocation: Invocation): void {
  const { program } = invocation;
  const unproven = 'also take what names this party as a participant, without proof that it accepted it';
  program
    .command('reconcile')
    .description("compare the ledger with the peers', and fetch what either side lacks; fails unless all agree")
    .option('--peer <name>', 'only with this peer')
    .option('--accept-unproven', unproven)
    .action((options: { peer?: string; acceptUnproven?: boolean }) =>
      withClient(invocation, (client) => reconcile(invocation, client, options)),
    );
  program
    .command('recover')
    .description('prepare a stopped node, whose database is lost or old, to get its records back from its peers')
    .option('--accept-unproven', unproven)
    .option('--status', 'show how far a running node has come, and what could not come back')
    .option('--without <name>', 'have a running node stop waiting for this peer; can be repeated', collect)
    .action(
      ({
        acceptUnproven = false,
        status,
        without,
      }: {
        acceptUnproven?: boolean;
        status?: boolean;
        without?: string[];
      }) => {
        if (!status && !without) return prepare(invocation, acceptUnproven);
        if (acceptUnproven) program.error('error: for a running node, use: partiture reconcile --accept-unproven');
        return withClient(invocation, (client) => showRecovery(invocation, client, without ?? []));
      },
    );
  program
    .command('restore <file>')
    .description('put a backup in the place of a lost database; the node gets what came after it from its peers')
    .option('--rebuild', 'restore a notary, which gets its verdicts back from the members before it signs again')
    .option('--accept-double-spends', 'restore a notary, which then lets states spent since the backup be spent again')
    .action(async (file: string, choice: NotaryChoice) => {
      if (choice.rebuild && choice.acceptDoubleSpends)
        program.error('error: give --rebuild or --accept-double-spends, not both');
      const { restore } = await import('../../host/node-dir/restore.js');
      const restored = await restore(await openNodeDir(invocation.dir), file, choice);
      invocation.print(restored, [
        `Restored ${restored.database}. Unfinished flows in it: ${restored.unfinishedFlows}.`,
        ...(restored.recovers
          ? [
              `Once started, the node gets what came after the backup from its peers. Follow it with: partiture recover --status --dir ${invocation.dir}`,
            ]
          : []),
      ]);
    });
}
