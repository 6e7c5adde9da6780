import { resolve } from 'node:path';
import { Option } from 'commander';
import { PartitureError, quote } from '../../base/errors.js';
import type { VaultQuery } from '../../machines/vault.js';
import { briefly, transactionLines } from '../describe.js';
import { createPrivateFile } from '../../host/files/durable-file.js';
import { readBytes } from '../../host/files/json-file.js';
import { jsonOption, withClient } from '../remote.js';
import { collect, table, wholeNumber, type Invocation } from '../invocation.js';
import { addCheckDataCommand } from './check-data.js';
import { addExportCommand, transactionIdIn } from './proofs.js';

type QueryOptions = Omit<VaultQuery, 'where'> & { where?: string; type?: string };

async function query(invocation: Invocation, given: string | undefined, options: QueryOptions): Promise<void> {
  const { type = given, where: text, ...rest } = options;
  const where = text === undefined ? undefined : ((await jsonOption(text, '--where')).value as VaultQuery['where']);
  await withClient(invocation, async (client) => {
    const { stateTypes } = await client.describe();
    const wanted = type ?? (stateTypes.length === 1 ? stateTypes[0] : undefined);
    if (wanted === undefined || !stateTypes.includes(wanted)) {
      const fault = wanted === undefined ? 'Name a state type.' : `This node has no state type ${quote(wanted)}.`;
      throw new PartitureError('QUERY_INVALID', `${fault} It has: ${stateTypes.join(', ') || 'none'}.`);
    }
    const page = await client.vault.query(wanted, { ...rest, where });
    const rows = page.states.map(({ ref, consumedBy, data }) => [
      ref,
      consumedBy ? 'consumed' : 'unconsumed',
      briefly(data),
    ]);
    invocation.print(page, [
      ...table([['REF', 'STATUS', 'DATA'], ...rows]),
      ...(page.next ? [`There are more: add --cursor ${page.next}`] : []),
    ]);
  });
}

function addAttachmentCommands(invocation: Invocation): void {
  const attachment = invocation.program.command('attachment').description('files that transactions name by hash');

  attachment
    .command('add <file>')
    .description('store a file on the node, and print its hash')
    .action((file: string) =>
      withClient(invocation, async (client) => {
        const hash = await client.attachments.add(
          await readBytes(file, (await client.describe()).limits.attachmentBytes),
        );
        invocation.print({ hash }, [hash]);
      }),
    );

  attachment
    .command('get <hash>')
    .description('fetch a file, and check it against its hash')
    .option('--out <file>', 'a new file to write (default: standard output)')
    .action((hash: string, { out }: { out?: string }) => {
      const { stdout } = invocation.streams;
      // A peer chose the bytes, and a terminal would obey them.
      if (out === undefined && (stdout.isTTY || invocation.options.json))
        invocation.program.error('error: name a file with --out');
      return withClient(invocation, async (client) => {
        const bytes = await client.attachments.get(hash);
        if (!bytes) throw new PartitureError('ATTACHMENT_NOT_FOUND', `This node has no attachment ${quote(hash)}.`);
        if (out === undefined) return void stdout.write(bytes);
        await createPrivateFile(out, bytes);
        invocation.print({ hash, file: resolve(out), bytes: bytes.length }, [`Wrote ${bytes.length} bytes to ${out}.`]);
      });
    });
}

export function addLedgerCommands(invocation: Invocation): void {
  const { program } = invocation;
  program
    .command('vault')
    .description("a running node's states")
    .command('query [type]')
    .description('list the states of a type, oldest first')
    .option('--type <type>', 'the same as the argument')
    .addOption(new Option('--status <status>', '(default: unconsumed)').choices(['unconsumed', 'consumed', 'all']))
    .option('--where <json|@file>', 'a test of the data, such as {"message":"Yo!"}')
    .option('--participant <party>', 'only states in which this party takes part')
    .option('--sort <field>', 'descending after a minus sign; repeat for several', collect)
    .option('--limit <count>', 'the size of the page (default: 200)', wholeNumber(1, 10_000))
    .option('--cursor <next>', 'where the page before ended')
    .action((type: string | undefined, options: QueryOptions) => query(invocation, type, options));

  const tx = program.command('tx').description("a running node's transactions");
  tx.command('show <id>')
    .description('show a transaction, by its id or the ref of one of its outputs, and check its signatures')
    .action((id: string) =>
      withClient(invocation, async (client) => {
        const [signed, network] = await Promise.all([client.findTransaction(transactionIdIn(id)), client.network()]);
        if (!signed)
          throw new PartitureError(
            'TRANSACTION_NOT_FOUND',
            `This node has recorded no transaction ${quote(id)}. An id is 64 hex digits.`,
          );
        invocation.print(
          signed,
          transactionLines(signed, (key) => network.memberByKey(key)?.party.name ?? `key ${key}`),
        );
      }),
    );
  addExportCommand(invocation, tx);
  addAttachmentCommands(invocation);
  addCheckDataCommand(invocation);
}
