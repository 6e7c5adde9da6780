import { Command, CommanderError } from 'commander';
import { messageOf, PartitureError } from '../base/errors.js';
import type { Streams } from '../host/streams.js';
import { addCheckCommand } from './commands/check.js';
import { addDiagramCommand } from './commands/diagram.js';
import { addFlowCommands } from './commands/flows.js';
import { addLedgerCommands } from './commands/ledger.js';
import { addLocalCommands } from './commands/local.js';
import { addMemberCommands } from './commands/member.js';
import { addOperationCommands } from './commands/operations.js';
import { addOperatorCommands } from './commands/operator.js';
import { addPeerCommands } from './commands/peers.js';
import { addProjectCommands } from './commands/project.js';
import { addProofCommands } from './commands/proofs.js';
import { addTokenCommands } from './commands/tokens.js';
import { fileError } from '../host/files/file-error.js';
import { manifest } from '../host/package.js';
import { EXIT, Invocation } from './invocation.js';
import { addHealingCommands } from './commands/healing.js';

const EXIT_CODES = `
Exit codes:
  0  success
  1  the command, or its flow, failed
  2  the command line is wrong
  3  the node cannot be reached
  4  the flow is held`;

function explained(thrown: unknown): PartitureError | undefined {
  if (thrown instanceof PartitureError) return thrown;
  const { syscall, path } = Object(thrown) as NodeJS.ErrnoException;
  return syscall && path ? fileError(/stat|scandir|read/.test(syscall) ? 'read' : 'write', path, thrown) : undefined;
}

function report(invocation: Invocation, thrown: unknown): number {
  if (thrown instanceof CommanderError) {
    if (thrown.exitCode === 0) return EXIT.ok;
    invocation.print({ error: { code: 'USAGE', message: thrown.message.replace(/^error: /, '') } }, []);
    return EXIT.usage;
  }
  const known = explained(thrown);
  const error = known ?? new PartitureError('UNEXPECTED_ERROR', messageOf(thrown));
  invocation.print({ error }, []);
  invocation.note(...`${error.code}: ${error.message}`.split('\n'));
  // An error without a code is a fault in a program, and whoever mends it needs the place.
  if (!known && thrown instanceof Error) invocation.note(...(thrown.stack ?? '').split('\n').slice(1));
  return ['NODE_UNREACHABLE', 'NODE_NOT_RUNNING'].includes(error.code) ? EXIT.unreachable : EXIT.failed;
}

/** Runs one command line, and gives its exit code. */
export async function run(args: readonly string[], streams: Streams): Promise<number> {
  const program = new Command('partiture')
    .description('Run and operate partiture-ts nodes.')
    .version(manifest().version)
    .option('--json', 'print JSON')
    .option('--dir <dir>', "the node's folder (default: the current one)")
    .option('--url <url>', "reach a node's API at this URL, in place of the one in --dir")
    .option('--token-file <file>', 'the token for the API (default: admin.token in --dir)')
    .addHelpText('after', EXIT_CODES)
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see what the command takes.')
    .configureOutput({ writeOut: (text) => streams.stdout.write(text), writeErr: (text) => streams.stderr.write(text) })
    .exitOverride();
  const invocation = new Invocation(program, streams);
  addProjectCommands(invocation);
  addLocalCommands(invocation);
  addCheckCommand(invocation);
  addDiagramCommand(invocation);
  addOperatorCommands(invocation);
  addMemberCommands(invocation);
  addTokenCommands(invocation);
  addFlowCommands(invocation);
  addLedgerCommands(invocation);
  addProofCommands(invocation);
  addPeerCommands(invocation);
  addOperationCommands(invocation);
  addHealingCommands(invocation);
  try {
    await program.parseAsync(args, { from: 'user' });
    return invocation.exitCode;
  } catch (thrown) {
    return report(invocation, thrown);
  }
}
