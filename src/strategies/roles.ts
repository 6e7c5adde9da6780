import type { AnyStateMachine, OutputFrom } from 'xstate';
import { FlowError, quote } from '../base/errors.js';
import { hostOf } from '../machines/host.js';
import { putBack, receiveProposal } from '../machines/protocols/proposal.js';
import { DEFAULT_ROLE, isReservedRole, ROLE_NAME, TRANSACTION_ROLES, type Session } from '../machines/session.js';
import type { SessionOf } from '../machines/steps/one-session.js';
import type { StepArgs, Steps } from '../machines/steps/steps.js';
import { isMachine } from '../machines/xstate-internals.js';
import { invalidDefinition } from './definition.js';

/** The list that a responder's steps are added to. */
export type ResponderSteps = Steps<{ readonly session: SessionOf<'responder'> }>;

/** By the name of each role: its steps, or a strategy or other machine whose input is `{ session }`. */
export type RoleHandlers = Readonly<
  Record<string, AnyStateMachine | ((steps: ResponderSteps) => { readonly types?: { readonly last: unknown } })>
>;

/** The result of whichever handler ran. */
export type OutputOfRoles<Roles> = {
  [Role in keyof Roles]: Roles[Role] extends AnyStateMachine
    ? OutputFrom<Roles[Role]>
    : Roles[Role] extends (steps: never) => { readonly types?: { readonly last: infer Last } }
      ? Last
      : never;
}[keyof Roles];

type Choosing = { readonly session: Session; readonly VERIFIED_ROLE?: string; readonly CHOSEN_ROLE?: string };

function checkRoles(responder: string, roles: RoleHandlers): void {
  if (typeof roles !== 'object' || Object.keys(roles).length === 0)
    throw invalidDefinition(responder, 'needs at least one role under "roles", such as { observer: strategy }');
  for (const [role, handler] of Object.entries(roles)) {
    if (!ROLE_NAME.test(role))
      throw invalidDefinition(
        responder,
        `needs a letter, then letters, digits or underscores as a role, not ${quote(role)}`,
      );
    if (typeof handler !== 'function' && !isMachine(handler))
      throw invalidDefinition(responder, `needs steps, a strategy or a machine for the role ${quote(role)}`);
  }
}

/** A role that the peer names never stands for one in a transaction, which only the verified transaction gives. */
function chooseRole(known: readonly string[], { self, services, session, VERIFIED_ROLE }: StepArgs<Choosing>): string {
  const named = hostOf(self).sessions.roleOf(session);
  const candidates = named === undefined ? [VERIFIED_ROLE, DEFAULT_ROLE] : isReservedRole(named) ? [] : [named];
  const chosen = candidates.find((role) => role !== undefined && known.includes(role));
  if (chosen !== undefined) return chosen;
  const asked = named ?? VERIFIED_ROLE;
  const fault = asked === undefined ? 'a session without a role' : `the role ${quote(asked)}`;
  const message =
    named !== undefined && isReservedRole(named)
      ? `A session cannot be opened for ${fault}. Open it without a role.`
      : `The responder of ${services.me.name} does not take ${fault}. It takes ${known.join(', ')}. Open the session for one of those, or have its operator install a responder that takes this one.`;
  throw new FlowError(message, { code: 'ROLE_UNKNOWN' });
}

/** Such as `asFunder`, which leaves the role's own name free for a step of its handler. */
function stepOf(role = ''): string {
  return `as${role.charAt(0).toUpperCase()}${role.slice(1)}`;
}

/** The steps of a responder that finds out its role, and then runs the handler for it. */
export function stepsOfRoles(responder: string, roles: RoleHandlers, start: Steps<Choosing>): Steps<Choosing, unknown> {
  checkRoles(responder, roles);
  const known = Object.keys(roles);
  let steps = start;
  if (TRANSACTION_ROLES.some((role) => known.includes(role))) {
    steps = steps.invoke('FIND_ROLE', receiveProposal, ({ session }) => ({ session }), {
      when: ({ self, session }) => hostOf(self).sessions.roleOf(session) === undefined,
      update(proposal, { self }) {
        // The handler then finds the session as any responder would, so that every strategy can be one.
        putBack(hostOf(self), proposal);
        return { VERIFIED_ROLE: proposal.role };
      },
    }) as Steps<Choosing>;
  }
  steps = steps.step('CHOSEN_ROLE', (args) => chooseRole(known, args), { hidden: true }) as never;
  for (const [role, handler] of Object.entries(roles)) {
    const body = (list: Steps<Choosing>): unknown =>
      typeof handler === 'function' ? handler(list) : list.invoke('RESPOND', handler, ({ session }) => ({ session }));
    steps = steps.branch(stepOf(role), () => true, body as never, undefined, {
      when: ({ CHOSEN_ROLE }) => CHOSEN_ROLE === role,
    }) as never;
  }
  return steps.output((variables) => (variables as Record<string, unknown>)[stepOf(variables.CHOSEN_ROLE)]);
}
