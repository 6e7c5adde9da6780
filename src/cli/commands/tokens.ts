import type { Right } from '../../client/protocol.js';
import { messageOf } from '../../base/errors.js';
import { FILES, openNodeDir } from '../../host/node-dir/config.js';
import { addToken, readTokens, revokeToken } from '../../host/node-dir/token-files.js';
import { collect, table, type Invocation } from '../invocation.js';

export function addTokenCommands(invocation: Invocation): void {
  const token = invocation.program.command('token').description("the tokens of a node's API; changes need no restart");
  const folder = async (): Promise<string> => (await openNodeDir(invocation.dir)).file(FILES.tokens);

  token
    .command('create <name>')
    .description('print a new token; the node keeps only its hash')
    .requiredOption(
      '--right <right>',
      'read, start:FLOW, send:FLOW (* for any flow) or admin; repeat for several',
      collect,
    )
    .action(async (name: string, { right: rights }: { right: Right[] }) => {
      const secret = await addToken(await folder(), name, rights);
      invocation.print({ name, rights, token: secret }, [secret]);
    });

  token
    .command('list')
    .description('list the names and rights of the tokens')
    .action(async () => {
      const stored = await readTokens(await folder(), (thrown) => invocation.note(messageOf(thrown)));
      const tokens = stored.map(({ name, rights }) => ({ name, rights }));
      invocation.print(
        { tokens },
        table([['NAME', 'RIGHTS'], ...tokens.map(({ name, rights }) => [name, rights.join(' ')])]),
      );
    });

  token
    .command('revoke <name>')
    .description('refuse a token from now on')
    .action(async (name: string) => {
      await revokeToken(await folder(), name);
      invocation.print({ revoked: name }, [`Revoked ${name}.`]);
    });
}
