import type { Right } from '../../client/protocol.js';
import { messageOf } from '../../base/errors.js';
import { FILES, openNodeDir } from '../../host/node-dir/config.js';
import { addToken, readTokens, revokeToken } from '../../host/node-dir/token-files.js';
import { collect, table, type Session } from '../session.js';

export function addTokenCommands(session: Session): void {
  const token = session.program.command('token').description("the tokens of a node's API; changes need no restart");
  const folder = async (): Promise<string> => (await openNodeDir(session.dir)).file(FILES.tokens);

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
      session.print({ name, rights, token: secret }, [secret]);
    });

  token
    .command('list')
    .description('list the names and rights of the tokens')
    .action(async () => {
      const stored = await readTokens(await folder(), (thrown) => session.note(messageOf(thrown)));
      const tokens = stored.map(({ name, rights }) => ({ name, rights }));
      session.print(
        { tokens },
        table([['NAME', 'RIGHTS'], ...tokens.map(({ name, rights }) => [name, rights.join(' ')])]),
      );
    });

  token
    .command('revoke <name>')
    .description('refuse a token from now on')
    .action(async (name: string) => {
      await revokeToken(await folder(), name);
      session.print({ revoked: name }, [`Revoked ${name}.`]);
    });
}
