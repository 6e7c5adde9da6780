import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { PartitureError } from '../../base/errors.js';
import { KeyPair } from '../../ledger/keys/keys.js';
import { FIRST_LEVEL, NEWEST_LEVEL } from '../../ledger/network/network-level.js';
import { verifyNodeFile } from '../../ledger/network/node-file.js';
import type { Revision, SignedNetworkMap } from '../../ledger/network/signed-network-map.js';
import { createPrivateFile } from '../../host/files/durable-file.js';
import { readJsonFile } from '../../host/files/json-file.js';
import { readKeyFile } from '../../host/files/key-file.js';
import { readUnpinnedNetworkMap, writeNetworkMap } from '../../host/files/network-map-file.js';
import { FILES } from '../../host/node-dir/config.js';
import { createOperatorDir, OPERATOR_KEY } from '../../host/node-dir/create.js';
import { passphraseFor } from '../../host/passphrase.js';
import { table, wholeNumber, type Invocation } from '../invocation.js';

const levelNumber = wholeNumber(FIRST_LEVEL, NEWEST_LEVEL);

export function printMap(invocation: Invocation, map: SignedNetworkMap, file: string, ...advice: string[]): void {
  const { network, serial, hash } = map;
  const { operatorKey } = map.toJSON();
  const members = network.members.map(({ party, notary, address }) => ({ ...party, notary, address }));
  const rows = members.map(({ name, key, notary, address }) => [
    name,
    notary ? `${notary} notary` : 'member',
    address ?? '-',
    key,
  ]);
  invocation.print(
    { networkId: network.id, level: network.level, operatorKey, serial, hash, file: resolve(file), members },
    [
      ...table([
        ['Network', network.id],
        ['Level', String(network.level)],
        ['Operator key', operatorKey],
        ['Map', `${file}, serial ${serial}, hash ${hash}`],
      ]),
      ...(rows.length > 0 ? ['', ...table([['NAME', 'ROLE', 'ADDRESS', 'KEY'], ...rows])] : []),
      ...advice.flatMap((line) => ['', line]),
    ],
  );
}

async function revise(
  invocation: Invocation,
  revisionOf: (map: SignedNetworkMap) => Promise<Revision> | Revision,
): Promise<void> {
  const [keyFile, mapFile] = [join(invocation.dir, OPERATOR_KEY), join(invocation.dir, FILES.map)];
  if (!existsSync(keyFile)) {
    const remedy = 'Name the folder that "partiture network init" made with --dir.';
    throw new PartitureError('NOT_AN_OPERATOR', `${resolve(invocation.dir)} has no ${OPERATOR_KEY}. ${remedy}`);
  }
  const operator = new KeyPair(await readKeyFile(keyFile, () => passphraseFor(keyFile)));
  // Two revisions at once would be two maps with one serial, and a node that holds one refuses the other.
  const lock = `${mapFile}.lock`;
  await createPrivateFile(lock, '').catch((thrown: PartitureError) => {
    if (thrown.code !== 'FILE_EXISTS') throw thrown;
    throw new PartitureError('NETWORK_MAP_LOCKED', `Another command is changing the map. If none is, delete ${lock}.`);
  });
  try {
    const map = await readUnpinnedNetworkMap(mapFile);
    const next = map.revise(operator, await revisionOf(map));
    await writeNetworkMap(mapFile, next);
    printMap(invocation, next, mapFile, 'Send the map to every member, to install with: partiture node set-map FILE');
  } finally {
    await rm(lock);
  }
}

export function addOperatorCommands(invocation: Invocation): void {
  const network = invocation.program
    .command('network')
    .description("for a network's operator: keep the signed map of members");

  network
    .command('init <dir>')
    .description("make the operator's key and an empty map")
    .requiredOption('--id <id>', 'the id of the network, which every signature covers')
    .option('--encrypt', 'protect the key with a passphrase')
    .option('--level <level>', 'a level below the newest, for members on an earlier release', levelNumber)
    .action(async (dir: string, { id, encrypt, level }: { id: string; encrypt?: boolean; level?: number }) => {
      const passphrase = encrypt ? await passphraseFor(join(dir, OPERATOR_KEY), { isNew: true }) : undefined;
      const map = await createOperatorDir(dir, { id, seed: randomBytes(32), level, passphrase });
      printMap(
        invocation,
        map,
        join(dir, FILES.map),
        'Tell each member the id and the operator key, by a route that it trusts.',
      );
    });

  network
    .command('add <node-files...>')
    .description('admit members, or take the new node file of one that moves')
    .option('--notary', 'as a notary that sees only which states are spent')
    .option('--validating', 'as a notary that sees and verifies whole transactions')
    .option('--as-written', "even if a name looks mistyped, or like a member's")
    .action((files: string[], options: { notary?: boolean; validating?: boolean; asWritten?: boolean }) =>
      revise(invocation, async ({ network: { id } }) => {
        const notary = options.validating ? 'validating' : options.notary ? 'non-validating' : undefined;
        const read = await Promise.all(files.map((file) => readJsonFile(file)));
        return {
          admit: read.map((json) => ({ node: verifyNodeFile(json, id), notary })),
          asWritten: options.asWritten,
        };
      }),
    );

  network
    .command('remove <names...>')
    .description('remove members')
    .action((remove: string[]) => revise(invocation, () => ({ remove })));

  network
    .command('raise-level')
    .description('allow newer features of the ledger, for good, once every member has upgraded')
    .argument('<level>', `up to ${NEWEST_LEVEL}`, levelNumber)
    .action((level: number) => revise(invocation, () => ({ level })));

  network
    .command('show [map]')
    .description('list the members of a map (default: the one in --dir)')
    .action(async (file: string = join(invocation.dir, FILES.map)) =>
      printMap(invocation, await readUnpinnedNetworkMap(file), file),
    );
}
