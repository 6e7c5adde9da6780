import type { AnyActorLogic, AnyActorRef, AnyStateMachine } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { isPromiseLike, requireNow } from '../../base/maybe-promise.js';
import { isHosted } from '../../machines/host.js';
import {
  actorLogicOf,
  aroundActions,
  makerOf,
  overrideLogic,
  watchAnswers,
  type UserFunction,
} from '../../machines/xstate-internals.js';

/** The same machine may run outside any flow too, where a promise is its author's business. */
function refusePromise(answer: unknown, what: string, self?: AnyActorRef): void {
  if (!self || isHosted(self)) requireNow(answer, what);
}

/**
 * Holds the code of one flow's plain machines and hand-written actors to what a flow can keep. XState ignores a promise
 * that such code hands back, and its rejection would end the process.
 */
export class UserCode {
  #isMachineRunning = false;

  /** @param rejected takes the error of a promise that nothing waits for */
  constructor(private readonly rejected: (error: unknown) => void) {}

  /** Whether the caller was called by a plain machine's own code, such as an action. */
  get isMachineRunning(): boolean {
    return this.#isMachineRunning;
  }

  /** Runs what a plain machine's code has set off, but is not that code: another actor, or an inspector. */
  apart(work: () => void): void {
    this.#run(false, work);
  }

  /** Call it as the actor of a plain machine is made. */
  watchMachine(actor: AnyActorRef, machine: AnyStateMachine): void {
    watchAnswers(machine, refusePromise);
    aroundActions(actor, (run) => this.#adopt(this.#run(true, run)));
    const logic: AnyActorLogic = machine;
    overrideLogic(actor, {
      getInitialSnapshot: (...args) => this.#run(true, (): unknown => logic.getInitialSnapshot(...args)),
      transition: (...args) => this.#run(true, (): unknown => logic.transition(...args)),
    });
  }

  /** Call it as any other actor is made. It leaves alone all but those of `fromCallback` and its like. */
  watchLeaf(actor: AnyActorRef): void {
    const logic = actorLogicOf(actor);
    const maker = makerOf(logic);
    if (!maker) return;
    const what = `The ${maker.name} function of the actor ${actor.id}`;
    const atOnce: UserFunction = (...args) => requireNow(maker.code(...args), what);
    overrideLogic(actor, {
      ...maker.make(maker.name === 'fromCallback' ? this.#watchedCallback(atOnce) : atOnce),
      getInitialSnapshot: (...args) => {
        const snapshot = logic.getInitialSnapshot(...args) as { context?: unknown };
        requireNow(snapshot.context, what);
        return snapshot;
      },
    });
  }

  /** No checkpoint can hold a listener. One that an actor adds comes back with that actor, but an action runs only once. */
  refuseListeners(actor: AnyActorRef): void {
    for (const method of ['subscribe', 'on'] as const) {
      const listen = actor[method].bind(actor) as UserFunction;
      const value: UserFunction = (...args) => {
        if (!this.#isMachineRunning) return listen(...args);
        const message =
          `A machine calls ${method}() on the actor ${actor.id}, but a listener cannot be restored. ` +
          'Use onSnapshot or sendTo, or listen from within a fromCallback actor.';
        throw new PartitureError('DEFINITION_INVALID', message);
      };
      Object.defineProperty(actor, method, { value, configurable: true, writable: true });
    }
  }

  /** Its listeners and its clean-up may be async. */
  #watchedCallback(start: UserFunction): UserFunction {
    const adopting =
      (run: unknown): UserFunction =>
      (...args) =>
        this.#adopt((run as UserFunction)(...args));
    return (given) => {
      const args = given as { receive: UserFunction };
      const cleanup = start({ ...args, receive: (listener: unknown) => args.receive(adopting(listener)) });
      return typeof cleanup === 'function' ? adopting(cleanup) : cleanup;
    };
  }

  #adopt(returned: unknown): void {
    if (isPromiseLike(returned)) returned.then(undefined, this.rejected);
  }

  #run<T>(isMachine: boolean, work: () => T): T {
    const before = this.#isMachineRunning;
    this.#isMachineRunning = isMachine;
    try {
      return work();
    } finally {
      this.#isMachineRunning = before;
    }
  }
}
