import type { AnyStateMachine, OutputFrom } from 'xstate';
import { FlowError } from '../base/errors.js';
import { andThen, inTurn, type MaybePromise } from '../base/maybe-promise.js';
import type { Party } from '../ledger/keys/party.js';
import { checkDefinitionName } from '../base/schema.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { FlowMeta } from '../machines/flow-meta.js';
import type { Role } from '../machines/host.js';
import type { Proposal } from '../machines/protocols/proposal.js';
import type { Services } from '../machines/services.js';
import type { Session } from '../machines/session.js';
import { compileSteps } from '../machines/steps/compile.js';
import { requireLogic } from '../machines/steps/model.js';
import type { MayServe, StepsTo } from './define-flow.js';
import { asFlowMachine, checkOptions, exactlyOne, provided } from './definition.js';
import type { Definition, DefinitionOptions, Implementations } from './definition.js';
import type { ResponderInput } from './responder-strategies.js';
import { stepsOfRoles, type OutputOfRoles, type ResponderSteps, type RoleHandlers } from './roles.js';

/** What a node runs when a peer's flow opens a session to it. */
export interface Responder<Output = unknown> extends Definition {
  /** The name of the flow that it answers. */
  readonly flow: string;
  /** The same responder with other implementations in its machine. */
  provide(implementations: Implementations): Responder<Output>;
  /** Only for the type checker. */
  readonly types?: { readonly output: Output };
}

/**
 * A business rule that a proposal must pass before it is signed or recorded. It throws to refuse; the peer reads why if
 * the error is a `FlowError`, as that of `requireThat` is.
 */
export type Check = (args: Proposal & { readonly services: Services }) => MaybePromise<void>;

export type SessionArgs = { readonly session: Session; readonly services: Services };

/** A responder is declared (with a `strategy`), or a list of `steps`, or a `machine` whose input is `{ session }`, or has `roles`. */
export interface ResponderOptions<
  Output,
  Strategy extends AnyStateMachine,
  Logic,
  Roles = never,
> extends DefinitionOptions {
  /** The flow that it answers, or that flow's name. */
  readonly flow: { readonly name: string } | string;
  /** Default: the flow's name and `.responder`. */
  readonly name?: string;
  readonly strategy?: Strategy;
  readonly steps?: (steps: ResponderSteps) => StepsTo<Output>;
  readonly machine?: Logic;
  /**
   * A handler for each role. The peer names a role as it opens the session. If it names none, the role is `participant`,
   * `signer` or `observer`, as the transaction that it sends shows, or else `default`.
   */
  readonly roles?: Roles & RoleHandlers;
  /** Run in order on every proposal that this responder accepts, in any role. */
  readonly checks?: readonly Check[];
  /** Runs after the checks, only if a signature is asked for. */
  readonly beforeSigning?: Check;
  /** Runs once the final transaction is durable. If it throws, the flow is held, and a retry runs it again. */
  readonly afterFinality?: (args: { tx: SignedTransaction; role: Role; peer: Party; services: Services }) => unknown;
  readonly mayServe?: MayServe;
  readonly initialize?: (args: SessionArgs) => unknown;
  /** Works out the result from what the strategy gave. Default: that itself. */
  readonly processOutput?: (args: SessionArgs & { readonly response: OutputFrom<Strategy> }) => MaybePromise<Output>;
}

type AnyOptions = ResponderOptions<unknown, AnyStateMachine, AnyStateMachine, RoleHandlers>;

/** One check that passes when all of these do. */
export function allChecks(...checks: readonly Check[]): Check {
  return (args) =>
    inTurn(checks, (check) =>
      andThen<unknown, void>(check(args), (returned) => {
        // Written as a predicate, it would otherwise let through what it means to refuse.
        if (returned === false)
          throw new FlowError('A check of the responder refused the transaction.', { code: 'REQUIREMENT_FAILED' });
      }),
    );
}

function machineOf(options: AnyOptions, flow: FlowMeta): AnyStateMachine {
  const { steps, machine, roles, strategy, initialize, processOutput, description } = options;
  const form = exactlyOne(flow.name, options, ['strategy', 'steps', 'machine', 'roles']);
  const own = strategy ? [form, 'initialize', 'processOutput'] : [form];
  checkOptions('responder', flow.name, options, [
    'flow',
    'checks',
    'beforeSigning',
    'afterFinality',
    'mayServe',
    ...own,
  ]);
  if (machine) return asFlowMachine(machine, flow, description);
  const compiling = {
    variables: ({ session }: ResponderInput) => ({ session }),
    taken: ['session'],
    takesSession: () => true,
    flow,
    description,
  };
  if (steps) return compileSteps(flow.name, compiling, steps as never);
  if (roles)
    return compileSteps(flow.name, { ...compiling, flow: { ...flow, hasRoles: true } }, (list) =>
      stepsOfRoles(flow.name, roles, list),
    );
  requireLogic(`The strategy of ${flow.name}`, strategy);
  return compileSteps(flow.name, { ...compiling, flow: { ...flow, isDeclared: true } }, (list) =>
    list
      .update('INITIALIZE', (args) => andThen(initialize?.(args), () => undefined))
      .invoke('RESPOND', strategy as AnyStateMachine, ({ session }) => ({ session }))
      .step('PROCESS_OUTPUT', (args): unknown => {
        const response: unknown = args.RESPOND;
        return processOutput ? processOutput({ ...args, response }) : response;
      }),
  );
}

/**
 * Opts this node in to a flow of its peers. Without a responder, nothing is signed.
 *
 * @example
 * defineResponder({
 *   flow: sendYo,
 *   strategy: typeCheckingResponder(Yo),
 *   checks: [({ tx, peer }) => requireThat('the peer is the sender', tx.outputsOf(Yo).every((yo) => isSameParty(yo.sender, peer)))],
 * });
 */
export function defineResponder<
  Strategy extends AnyStateMachine = never,
  Logic extends AnyStateMachine = never,
  Output = OutputFrom<Strategy | Logic>,
  Roles = Record<never, never>,
>(options: ResponderOptions<Output, Strategy, Logic, Roles>): Responder<Output | OutputOfRoles<Roles>> {
  const flow = typeof options.flow === 'string' ? options.flow : options.flow?.name;
  checkDefinitionName('flow that a responder answers', flow);
  const {
    name = `${flow}.responder`,
    version = 1,
    migrate,
    deadline,
    checks = [],
    beforeSigning,
    afterFinality,
    mayServe,
  } = options;
  const hooks = {
    check: allChecks(...checks),
    beforeSigning: beforeSigning && allChecks(beforeSigning),
    afterFinality,
    mayServe,
  };
  const withMachine = (machine: AnyStateMachine): Responder<Output> =>
    Object.freeze({
      name,
      flow,
      version,
      machine,
      migrate,
      deadline,
      provide: (implementations: Implementations) => withMachine(provided(name, machine, implementations)),
    });
  return withMachine(machineOf(options as AnyOptions, { name, version, hooks }));
}
