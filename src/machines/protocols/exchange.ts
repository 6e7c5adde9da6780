import { FlowError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import type { Transaction } from '../../ledger/transactions/transaction.js';
import { hostOf } from '../host.js';
import type { Session } from '../session.js';
import type { StepArgs, Steps } from '../steps/steps.js';
import { nextAnswerWithin, type Answer, type Message } from './messages.js';
import { serve, type Grant, type Request } from './serve.js';

/** Peers that have been sent something and have not answered yet, each with what it may fetch meanwhile. */
export type Waiting = readonly {
  readonly session: Session;
  readonly grant: Grant;
  /** The answer to an earlier message, which is passed over if it comes only now. */
  readonly overdue?: Message['type'];
}[];

export const NOTHING: Grant = Object.freeze({ ids: Object.freeze([]), attachments: Object.freeze([]) });

export function grantFor({ parents, attachments }: Transaction): Grant {
  return { ids: parents, attachments };
}

export function waitingOn(sessions: readonly Session[], grant: Grant): Waiting {
  return sessions.map((session) => ({ session, grant }));
}

function silence({ peer }: Session): FlowError {
  const message = `${peer.name} did not answer in time, and the transaction goes on without it.`;
  return new FlowError(message, { code: 'LEFT_OUT', peer: peer.name });
}

type Exchange = { readonly waiting: Waiting; readonly request?: { session: Session; message: Request } };

/**
 * The step that waits for each peer in the variable `waiting` to answer, in whichever order they do, and meanwhile
 * serves them the back-chain and attachments that they lack. A request that is refused counts as that peer's failure,
 * and so does silence for as long as `patienceMs` says, whenever it says anything. With `onSilence`, the wait goes on.
 */
export function awaitAnswers<Vars extends { readonly waiting: Waiting }>(
  steps: Steps<Vars>,
  name: string,
  onAnswer: (answer: Answer, args: StepArgs<Vars>) => Partial<Vars> | void,
  patienceMs?: (args: StepArgs<Vars>) => number | undefined,
  onSilence?: (args: StepArgs<Vars>) => Partial<Vars>,
): Steps<Vars> {
  const answered = (answer: Answer, args: StepArgs<Exchange>): Exchange =>
    merged(onAnswer(answer, args as unknown as StepArgs<Vars>), {
      waiting: args.waiting.filter(({ session }) => session.id !== answer.session.id),
      request: undefined,
    });
  const arrived = (answer: Answer | undefined, args: StepArgs<Exchange>): Partial<Exchange> => {
    if (!answer) {
      if (onSilence) return onSilence(args as unknown as StepArgs<Vars>);
      const giveUp = (patch: Partial<Exchange>, { session }: Waiting[number]): Partial<Exchange> => ({
        ...patch,
        ...answered({ session, error: silence(session) }, { ...args, ...patch }),
      });
      return args.waiting.reduce(giveUp, {});
    }
    const { session, message } = answer;
    if (message && args.waiting.some((each) => each.session.id === session.id && each.overdue === message.type))
      return {};
    const isRequest = message?.type === 'fetch' || message?.type === 'fetchChunk';
    return isRequest ? { request: { session, message } } : answered(answer, args);
  };
  const served = async (args: StepArgs<Exchange>): Promise<Exchange> => {
    const { session, message } = args.request as NonNullable<Exchange['request']>;
    const at = args.waiting.findIndex((each) => each.session.id === session.id);
    try {
      const grant = await serve(args.self, session, message, args.waiting[at]?.grant ?? NOTHING);
      return { waiting: args.waiting.with(at, { session, grant }), request: undefined };
    } catch (error) {
      if (!(error instanceof FlowError)) throw error;
      hostOf(args.self).sessions.close(session, error);
      return answered({ session, error }, args);
    }
  };
  return (steps as unknown as Steps<Exchange>).loop(
    name,
    ({ waiting }) => waiting.length > 0,
    (loop) =>
      loop
        .invoke(
          'NEXT',
          nextAnswerWithin,
          (args) => ({
            sessions: args.waiting.map(({ session }) => session),
            timeoutMs: patienceMs?.(args as unknown as StepArgs<Vars>),
          }),
          {
            hidden: true,
            update: arrived,
          },
        )
        .update('SERVE', served, { when: ({ request }) => request !== undefined, hidden: true }),
  ) as unknown as Steps<Vars>;
}
