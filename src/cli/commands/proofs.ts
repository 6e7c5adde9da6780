import { resolve } from 'node:path';
import { InvalidArgumentError, type Command } from 'commander';
import { parseJsonInput } from '../../base/input/json-input.js';
import type { RevealJson } from '../../client/protocol.js';
import { resolveLimits, type Limits } from '../../base/limits.js';
import { GROUPS } from '../../ledger/transactions/merkle.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import { verifyProof, type ProofReport } from '../../ledger/transactions/proof.js';
import type { SignedNetworkMap } from '../../ledger/network/signed-network-map.js';
import { loadApps } from '../../host/app-loader.js';
import { briefly } from '../describe.js';
import { createPrivateFile } from '../../host/files/durable-file.js';
import { readBytes } from '../../host/files/json-file.js';
import { readNetworkMap, readUnpinnedNetworkMap } from '../../host/files/network-map-file.js';
import { FILES, openNodeDir } from '../../host/node-dir/config.js';
import { withClient } from '../remote.js';
import { collect, table, type Invocation } from '../invocation.js';

const MAX_PROOF_BYTES = 400 * 1024 * 1024;

interface VerifyOptions {
  readonly map?: string;
  readonly operatorKey?: string;
  readonly app?: string[];
}

/** The ref of a state stands for the transaction that made it. */
export function transactionIdIn(idOrRef: string): string {
  return idOrRef.replace(/:\d+$/, '').toLowerCase();
}

function parseReveal(text: string, earlier: RevealJson = {}): RevealJson {
  const reveal = { ...earlier };
  for (const part of text.split(',')) {
    const [, name, index] = /^\s*(\w+)(?::(\d{1,9}))?\s*$/.exec(part) ?? [];
    const group = GROUPS.find((each) => each === name);
    if (!group) throw new InvalidArgumentError(`Name one of ${GROUPS.join(', ')}, alone or with an index: outputs:0.`);
    const chosen = reveal[group] ?? [];
    reveal[group] = index === undefined || chosen === true ? true : [...chosen, Number(index)];
  }
  return reveal;
}

export function addExportCommand(invocation: Invocation, tx: Command): void {
  tx.command('export <id>')
    .description('write a proof: the transaction with all its ancestors, or only chosen parts of it')
    .option('--reveal <parts>', 'show only these, such as outputs:0,commands', parseReveal)
    .option('--out <file>', 'a new file to write (default: standard output)')
    .action((given: string, { reveal, out }: { reveal?: RevealJson; out?: string }) =>
      withClient(invocation, async (client) => {
        const proof = await client.exportProof(transactionIdIn(given), reveal);
        const text = JSON.stringify(proof);
        if (out === undefined) return invocation.print(proof, [text]);
        await createPrivateFile(out, `${text}\n`);
        const content =
          proof.kind === 'parts'
            ? 'the chosen parts and all signatures'
            : `all of ${proof.transactions.length} transaction(s)`;
        invocation.print({ id: proof.id, kind: proof.kind, file: resolve(out) }, [
          `Wrote ${out}. Its reader sees ${content}.`,
        ]);
      }),
    );
}

async function mapFor(
  invocation: Invocation,
  { map, operatorKey }: VerifyOptions,
): Promise<{ signed: SignedNetworkMap; isPinned: boolean; limits?: Limits }> {
  if (map !== undefined && invocation.options.dir === undefined)
    return { signed: await readUnpinnedNetworkMap(map, { operatorKey }), isPinned: operatorKey !== undefined };
  const { config, file, pin } = await openNodeDir(invocation.dir);
  const signed = await readNetworkMap(map ?? file(FILES.map), { ...pin, operatorKey: operatorKey ?? pin.operatorKey });
  return { signed, isPinned: true, limits: resolveLimits(config.limits) };
}

/** A proof can be far larger than what people write, so the slow parser is only for naming a fault. */
async function readProof(file: string): Promise<unknown> {
  const bytes = await readBytes(file, MAX_PROOF_BYTES);
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return parseJsonInput(bytes, file);
  }
}

/** A command's signers, with a name for each key that the map lists, also within a composite key. */
function namedSigners(keys: unknown, { members, formerMembers }: NetworkMap): string {
  const names = new Map<unknown, string>([...formerMembers, ...members].map(({ party }) => [party.key, party.name]));
  return JSON.stringify(keys, (_field, value: unknown) => names.get(value) ?? value);
}

function reportLines(report: ProofReport, network: NetworkMap): string[] {
  const { id, kind, networkId, transactions, signers, notarisedBy, shown, hidden, checked, notChecked } = report;
  return [
    'The proof passes the checks below.',
    '',
    ...table([
      ['Transaction', id],
      ['Network', networkId],
      ['Proof', kind === 'chain' ? `the whole transaction, and ${transactions - 1} before it` : 'chosen parts'],
      ...signers.map(({ key, name, former }) => [
        'Signed by',
        `${name ?? `key ${key}, which the map does not list`}${former ? ', a former member' : ''}`,
      ]),
      ...(notarisedBy ? [['Notarised by', notarisedBy.name]] : []),
      ...Object.entries(shown).flatMap(([group, components]) =>
        components.map((each) => [`Shows ${group}`, group === 'signers' ? namedSigners(each, network) : briefly(each)]),
      ),
      ...(hidden.length > 0 ? [['May hide', hidden.join(', ')]] : []),
    ]),
    ...['', 'Checked:', ...checked.map((line) => `  ${line}`)],
    ...['', 'Not checked:', ...notChecked.map((line) => `  ${line}`)],
  ];
}

export function addProofCommands(invocation: Invocation): void {
  invocation.program
    .command('verify <proof>')
    .description('check a proof from "tx export" against the network map, with no node')
    .option('--map <file>', 'the signed network map (default: the one in --dir)')
    .option('--operator-key <key>', 'the key that must have signed the map (default: the one in --dir)')
    .option('--app <module>', 'also run the contracts of this app; repeat for several', collect)
    .action(async (file: string, options: VerifyOptions) => {
      if (options.map === undefined && invocation.options.dir === undefined)
        invocation.program.error('error: give --map or --dir');
      const { signed, isPinned, limits } = await mapFor(invocation, options);
      const contracts = options.app && (await loadApps(options.app)).apps.flatMap((app) => app.contracts);
      const found = verifyProof(await readProof(file), { network: signed.network, contracts, limits });
      const { operatorKey } = signed.toJSON();
      const { checked, notChecked } = found;
      const report = isPinned
        ? { ...found, checked: [...checked, `The map, serial ${signed.serial}, is signed by the operator's key.`] }
        : {
            ...found,
            notChecked: [
              `Whose map it is, and so every name. It is signed by ${operatorKey}: give --operator-key.`,
              ...notChecked,
            ],
          };
      invocation.print(
        { valid: true, ...report, operatorKey, operatorKeyChecked: isPinned },
        reportLines(report, signed.network),
      );
    });
}
