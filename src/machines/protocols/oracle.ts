import type { CommandComponent } from '../../ledger/transactions/components.js';
import { leafKeys } from '../../ledger/keys/composite-key.js';
import { FlowError, PartitureError } from '../../base/errors.js';
import { FilteredTransaction, type Reveal } from '../../ledger/transactions/filtered-transaction.js';
import { EncodedJson } from '../../base/json.js';
import type { MaybePromise } from '../../base/maybe-promise.js';
import type { Party } from '../../ledger/keys/party.js';
import { checkExact } from '../../base/schema.js';
import type { CommandType } from '../../ledger/transactions/resolved-transaction.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { hostOf, type FlowHost } from '../host.js';
import type { Services } from '../services.js';
import type { Protocol, Session } from '../session.js';
import type { Machine } from '../machine.js';
import { compileSteps, protocol } from '../steps/compile.js';
import { expected, fromPeer, nextAnswer, tell } from './messages.js';
import { versionOf } from '../../ledger/states/state.js';
import { HoldError } from '../hold.js';

/** What both sides know of an oracle. */
export interface OracleRules<Data> {
  /** The one kind of command that it signs. */
  readonly command: CommandType<Data>;
  /** What it is shown besides the commands that name its key. Default: nothing. */
  readonly reveal?: Omit<Reveal, 'commands' | 'signers'>;
  /** Runs on the oracle for each command that names its key. It throws to refuse. */
  readonly check: (args: {
    readonly data: Data;
    readonly tx: FilteredTransaction;
    readonly peer: Party;
    readonly services: Services;
  }) => MaybePromise<void>;
}

export interface OracleRequest {
  readonly tx: SignedTransaction;
  /** A party, or its name. */
  readonly oracle: Party | string;
}

function requireOnly(type: CommandType, commands: readonly CommandComponent[], oracle: Party): void {
  const other = commands.find(({ contract, name }) => contract !== type.contract || name !== type.name);
  if (commands.length > 0 && !other) return;
  const fault = other ? `${other.contract}.${other.name} names its key` : 'no command names its key';
  const message = `The oracle ${oracle.name} signs only ${type.contract}.${type.name}, but ${fault}. Check each command's signers.`;
  throw new FlowError(message, { code: 'ORACLE_REFUSED' });
}

function ask<Data>(host: FlowHost, on: Protocol, rules: OracleRules<Data>, request: OracleRequest): Session {
  const oracle = host.network.party(typeof request.oracle === 'string' ? request.oracle : request.oracle.name);
  if (request.tx?.tx === undefined)
    throw new PartitureError('ARGUMENT_INVALID', 'An oracle needs a signed transaction. Sign it on this node first.');
  const { tx } = request.tx;
  const { commands, signers } = tx.components;
  const namesOracle = (_: unknown, index: number): boolean => leafKeys(signers[index] ?? []).includes(oracle.key);
  // Checked here too, so that a command that names the oracle by mistake is not shown to it.
  requireOnly(rules.command, commands.filter(namesOracle), oracle);
  const filtered = FilteredTransaction.of(tx, { ...rules.reveal, commands: namesOracle });
  const session = host.sessions.open(oracle, on);
  tell(host, session, { type: 'attest', tx: new EncodedJson(JSON.stringify(filtered)) });
  return session;
}

/** Shows an oracle the commands that name it, on a session of its own, and gives the transaction with its signature. */
export function oracleRequester<Data>(
  on: Protocol,
  rules: OracleRules<Data>,
): Machine<OracleRequest, SignedTransaction> {
  return protocol<OracleRequest>('requestOracleSignature')((steps) =>
    steps
      .step('session', (args) => ask(hostOf(args.self), on, rules, args), { description: 'Show it its commands' })
      .invoke('AWAIT_SIGNATURE', nextAnswer, ({ session }) => ({ sessions: [session] }), {
        update(answer, { self, session, tx }) {
          const { signature } = expected(answer, 'attested');
          hostOf(self).sessions.close(session);
          return { tx: fromPeer(session, () => tx.withSignatures([{ key: session.peer.key, signature }])) };
        },
      })
      .output(({ tx }) => tx),
  );
}

async function checkCommands<Data>(
  { services }: FlowHost,
  { command, check }: OracleRules<Data>,
  { peer }: Session,
  tx: FilteredTransaction,
): Promise<void> {
  // A signature is on the id, and so counts for every command that names the key, seen or not.
  const commands = tx.commandsSignedBy(services.me.key);
  requireOnly(command, commands, services.me);
  const subject = { name: `${command.contract}.${command.name}`, code: 'TRANSACTION_INVALID' };
  for (const given of commands) {
    if (versionOf(given) > versionOf(command)) {
      const fault = `This oracle knows version ${versionOf(command)} of the contract ${command.contract}, and is asked about version ${versionOf(given)}.`;
      throw new HoldError(`${fault} Install the app that has it. The flow then goes on by itself.`, {
        code: 'CONTRACT_UNKNOWN',
      });
    }
    const data = (command.schema && checkExact(command.schema, given.data, subject)) as Data;
    const returned: unknown = await check({ data, tx, peer, services });
    if (returned === false) throw new FlowError('The check of the oracle refused.', { code: 'REQUIREMENT_FAILED' });
  }
}

/** The oracle's side. It gives the id that it signed. */
export function oracleService<Data>(on: Protocol, rules: OracleRules<Data>): Machine<{ session: Session }, string> {
  return compileSteps(
    'oracle',
    {
      variables: ({ session }: { session: Session }) => ({ session }),
      builtIn: true,
      flow: { ...on, attests: rules.command },
    },
    (steps) =>
      steps
        .let(() => ({ tx: undefined as unknown as FilteredTransaction }))
        .invoke('AWAIT_REQUEST', nextAnswer, ({ session }) => ({ sessions: [session] }), {
          update: (answer, { self, session }) => ({
            tx: fromPeer(session, () => FilteredTransaction.parse(expected(answer, 'attest').tx, hostOf(self).limits)),
          }),
        })
        .update('CHECK', ({ self, session, tx }) => checkCommands(hostOf(self), rules, session, tx))
        .step('SIGN', ({ self, session, tx }) => {
          const host = hostOf(self);
          const { signature } = host.keys.legal.sign({
            purpose: 'transaction',
            networkId: host.network.id,
            subject: tx.id,
          });
          tell(host, session, { type: 'attested', signature });
          return tx.id;
        }),
  );
}
