import { existsSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { z } from 'zod';
import { defined } from '../../base/assert.js';
import { messageOf } from '../../base/errors.js';
import { stackOf } from '../../base/thrown.js';
import type { Streams } from '../../host/streams.js';
import { printable } from '../../machines/progress/format.js';
import type { Node } from '../../node/node.js';
import type { Listening } from '../../server/listen.js';
import { readJsonFile } from '../../host/files/json-file.js';
import type { LocalNode, LocalPlan } from '../../host/node-dir/bootstrap.js';
import { FILES } from '../../host/node-dir/config.js';
import { writeJson } from '../../host/node-dir/create.js';
import type { ServedNode } from '../../host/node-dir/serve.js';
import { collect, EXIT, table, wholeNumber, type Invocation } from '../invocation.js';
import { stopSignal } from '../signals.js';

const DEV_FILE = 'dev.json';
const devSchema = z.strictObject({ format: z.literal(1), folders: z.array(z.string()) });

const BARE_COMMA = /(?<!\\),/;

/** `Acme,Bolt` would be one organisation. In an X.500 name, commas part the attributes. */
function refuseLists(command: Command): void {
  const { node, notary } = command.opts<Pick<LocalPlan, 'node' | 'notary'>>();
  const isList = (name: string): boolean => !name.includes('=') && BARE_COMMA.test(name);
  const asOne = (name: string): string => `For one name with a comma, write '${name.split(BARE_COMMA).join('\\,')}'.`;
  const list = node.find(isList);
  if (list !== undefined) {
    const names = node.flatMap((name) => (isList(name) ? name.split(BARE_COMMA) : name)).map((name) => name.trim());
    const words = names.filter(Boolean).map((name) => (/^[\w.-]+$/.test(name) ? name : `'${name}'`));
    command.error(
      printable(`error: --node takes names with spaces between: --node ${words.join(' ')}. ${asOne(list)}`),
    );
  }
  if (isList(notary)) command.error(printable(`error: --notary takes one name. ${asOne(notary)}`));
}

function withLocalOptions(command: Command): Command {
  return command
    .hook('preAction', refuseLists)
    .option('--notary <name>', 'the notary', 'Notary')
    .option('--validating', 'have the notary see and verify whole transactions')
    .option(
      '--base-port <port>',
      'the first of two ports for each node (default: the first free from 10200)',
      wholeNumber(1, 65_535),
    );
}

function nodeTable(nodes: readonly LocalNode[]): string[] {
  return table([['NAME', 'API', 'FOLDER'], ...nodes.map(({ name, api, dir }) => [name, api, dir])]);
}

/** The folders of the nodes that `dev` made here before, or else of new ones. */
async function devFolders(invocation: Invocation, dir: string, plan: LocalPlan): Promise<string[]> {
  const list = join(dir, DEV_FILE);
  if (existsSync(list))
    invocation.note(`Going on with the nodes, apps and ports in ${dir}. Delete it to start afresh.`);
  else {
    const nodes = await (await import('../../host/node-dir/bootstrap.js')).bootstrap(dir, plan);
    await writeJson(list, { format: 1, folders: nodes.map((node) => basename(node.dir)) });
  }
  return (await readJsonFile(list, devSchema)).folders.map((folder) => resolve(dir, folder));
}

async function inspect(nodes: readonly Node[]): Promise<Listening> {
  const { inspectNetwork } = await import('../../inspector/inspect-network.js');
  return inspectNetwork({
    map: { members: nodes.map(({ me }) => ({ party: me })) },
    node: (name) =>
      defined(
        nodes.find(({ me }) => me.name === name),
        "a member's node",
      ),
  });
}

/** A promise or a callback that an app forgot belongs to no flow that can be told. Left to Node.js, it would end the process. */
async function logStrayErrors(out: Streams['stdout']): Promise<void> {
  const logger = (await import('../../host/node-dir/log.js')).createLogger(undefined, 'error', out);
  process.on('unhandledRejection', (thrown) => {
    const fields = { code: 'UNHANDLED_REJECTION', cause: messageOf(thrown), stack: stackOf(thrown) };
    logger.error(fields, 'A promise was rejected while nothing awaited it. The node goes on.');
  });
  const ours = new URL('../..', import.meta.url);
  process.on('uncaughtException', (thrown) => {
    const fields = { code: 'UNCAUGHT_EXCEPTION', cause: messageOf(thrown), stack: stackOf(thrown) };
    // What was thrown through the node's own code may have left that half done. A restart mends it.
    const isOurs = [ours.href, fileURLToPath(ours)].some((folder) => fields.stack?.includes(folder));
    logger.error(fields, isOurs ? 'The node has failed, and ends.' : "An app's callback threw. The node goes on.");
    if (isOurs) process.exit(EXIT.failed);
  });
  // Without a listener, Node.js would warn on standard error when such a promise is awaited after all.
  process.on('rejectionHandled', () => undefined);
}

async function dev(
  invocation: Invocation,
  options: Partial<LocalPlan> & Pick<LocalPlan, 'node' | 'notary'>,
): Promise<void> {
  const stopped = stopSignal();
  await logStrayErrors(invocation.streams.stderr);
  const { serveNode } = await import('../../host/node-dir/serve.js');
  const kept = invocation.options.dir;
  const dir = kept ?? (await mkdtemp(join(tmpdir(), 'partiture-dev-')));
  const served: ServedNode[] = [];
  let inspector: Listening | undefined;
  try {
    const nodes: LocalNode[] = [];
    for (const folder of await devFolders(invocation, dir, { app: ['app.ts'], ...options })) {
      // Each node would warn of the peers that start after it.
      const each = await serveNode(folder, invocation.streams.stderr, 'error');
      served.push(each);
      nodes.push({ name: each.node.me.name, dir: folder, api: each.url, tokenFile: join(folder, FILES.adminToken) });
    }
    for (const each of served) each.logFrom('warn');
    inspector = await inspect(served.map(({ node }) => node));
    const flows = served[0]?.node.installed.filter((flow) => flow.startableRemotely).map(({ name }) => name) ?? [];
    invocation.print({ nodes, inspector: inspector.url }, [
      ...nodeTable(nodes),
      '',
      `Inspector: ${inspector.url}`,
      '',
      `Flows: ${flows.join(', ') || 'none is startableRemotely'}. The token of each API is ${FILES.adminToken} in its folder.`,
      `In another terminal: partiture flow start ${flows[0] ?? 'NAME'} --input JSON --dir ${nodes[0]?.dir}`,
      kept === undefined
        ? 'Ctrl-C stops the network and deletes it. To keep one, give --dir.'
        : 'Ctrl-C stops the network.',
    ]);
    const failure = await Promise.race([stopped, ...served.map(({ node }) => node.stopped)]);
    if (failure) throw failure;
  } finally {
    await inspector?.close();
    for (const each of served) each.logFrom('error');
    await Promise.all(served.map((each) => each.stop()));
    if (kept === undefined) await rm(dir, { recursive: true, force: true });
  }
}

export function addLocalCommands(invocation: Invocation): void {
  const { program } = invocation;
  withLocalOptions(program.command('dev'))
    .description('run a whole local network for an app, in one process, with its inspector')
    .option('--app <module>', 'an app, in TypeScript or JavaScript; repeat for several (default: app.ts)', collect)
    .option('--node <names...>', 'the members', ['Acme', 'Bolt', 'Cove'])
    .action((options: LocalPlan) => dev(invocation, options));

  withLocalOptions(program.command('bootstrap <dir>'))
    .description('make the folders of a network on this host')
    .requiredOption('--app <module>', 'an app, in TypeScript or JavaScript; repeat for several', collect)
    .requiredOption('--node <names...>', 'the members: X.500 names, or just organisations')
    .action(async (dir: string, plan: LocalPlan) => {
      const nodes = await (await import('../../host/node-dir/bootstrap.js')).bootstrap(dir, plan);
      invocation.print({ nodes }, [...nodeTable(nodes), '', 'Run each with: partiture start FOLDER']);
    });

  program
    .command('start [dir]')
    .description('run a node until SIGTERM or Ctrl-C; its log is lines of JSON on standard output')
    .action(async (dir: string | undefined) => {
      const stopped = stopSignal();
      await logStrayErrors(invocation.streams.stdout);
      const served = await (
        await import('../../host/node-dir/serve.js')
      ).serveNode(dir ?? invocation.dir, invocation.streams.stdout);
      const failure = await Promise.race([stopped, served.node.stopped]);
      await served.stop();
      if (failure) throw failure;
    });
}
