import { isInjected, type Fork, type Path } from './path.js';
import type { Coverage } from './report.js';

/** A guard may keep a fault from leading where it aims, in one run and not in another. */
const ATTEMPTS_AT_EACH_TRANSITION = 3;

/** Real causes go first. A hold only opens the way for another fault, so those that it opened go before the next. */
function rankOf({ cause, afterFault }: Fork): number {
  if (isInjected(cause)) return cause.kind === 'hold' ? 2 : 1;
  return afterFault ? 3 : 0;
}

/**
 * Chooses the paths to drive. Each fork that is taken uses up a situation or an attempt at a transition, so the number
 * of paths grows with the size of the models and not with the number of ways through them.
 */
export class Planner {
  readonly #uses = new Map<string, number>();

  constructor(private readonly coverage: Coverage) {}

  /** Takes the next path out of a list of forks, and with it the forks that have nothing left to offer. */
  next<Case>(forks: { fork: Fork; from: Case }[]): { path: Path; from: Case } | undefined {
    const open = forks.splice(0).filter(({ fork }) => this.#unspent(fork).length > 0);
    const [first, ...rest] = open.sort((a, b) => rankOf(a.fork) - rankOf(b.fork));
    if (!first) return undefined;
    for (const each of rest) forks.push(each);
    for (const use of this.#unspent(first.fork)) this.#uses.set(use, (this.#uses.get(use) ?? 0) + 1);
    return { path: first.fork.path(), from: first.from };
  }

  #unspent({ cause, afterFault }: Fork): readonly string[] {
    if (isInjected(cause)) {
      const uses = cause.aims.flatMap(({ name }) => (this.coverage.lacks(name) ? `${cause.kind} ${name}` : []));
      return uses.filter((use) => (this.#uses.get(use) ?? 0) < ATTEMPTS_AT_EACH_TRANSITION);
    }
    const untried = cause.situations.filter((situation) => !this.#uses.has(situation));
    // What has been tried only after a fault is still worth trying without one.
    return afterFault ? untried.map((each) => `after a fault ${each}`).filter((use) => !this.#uses.has(use)) : untried;
  }
}
