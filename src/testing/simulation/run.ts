import { createHash } from 'node:crypto';
import { defined } from '../../base/assert.js';
import { messageOf, PartitureError } from '../../base/errors.js';
import { NetworkMap } from '../../ledger/network/network-map.js';
import { localMembers } from '../../local/network.js';
import { printable } from '../../machines/progress/format.js';
import type { Message } from '../../machines/protocols/messages.js';
import type { Claim, Verdict } from '../../node/ports/ledger-store.js';
import type { Logger } from '../../node/ports/logger.js';
import type { Batch } from '../../node/ports/storage.js';
import type { Transport } from '../../node/ports/transport.js';
import { SETTLE_FLOW } from '../../runtime/registry.js';
import { seededRandom } from '../seeded-random.js';
import { VirtualClock } from '../virtual-clock.js';
import { checkLedger, checkTimers, checkVault, whyUnquiet } from './agreement.js';
import { Answers } from './answers.js';
import { diceFor, type Dice } from './dice.js';
import type { Fault, FaultSource } from './faults.js';
import { lieFor, REFUSALS_OF_LIES } from './lies.js';
import { Links } from './links.js';
import { Member } from './member.js';
import { SafetyChecker } from './safety-checker.js';
import { isOutage, sceneOf } from './scene.js';
import { describeCommit } from './trace.js';
import { BrokenRule, type Workload } from './workload.js';

const START_MS = Date.UTC(2030, 0, 1);
const USERS = 3;
const FAULTY_MS = 10 * 60_000;
/** Several times the longest pause that a node makes before it tries something again. */
const PATIENCE_MS = 4 * 3_600_000;

/** What a notary says of a window that had closed before its clock went back. */
const REFUSED_BEFORE = 'NOTARY_REFUSED';
const TIMEOUTS = ['STEP_TIMEOUT', 'RECEIVE_TIMEOUT', 'EVENT_TIMEOUT', 'COMMIT_TIMEOUT', 'CALL_TIMEOUT'];

/** The codes with which flows may rightly fail once a fault has struck. */
const FAILURES_BY_FAULT: Partial<Record<Fault['kind'], readonly string[]>> = {
  skew: [REFUSED_BEFORE],
  'clock-step': [REFUSED_BEFORE, ...TIMEOUTS],
};

export interface Outcome {
  readonly transactions: number;
  /** The faults that struck. */
  readonly faults: readonly Fault[];
  /** Of every frame and every commit, with its time. */
  readonly digest: string;
  readonly broken?: BrokenRule;
}

/** One run: a setup, a workload under faults, and healing. It ends at the first rule that is broken. */
export class Run {
  readonly clock = new VirtualClock(START_MS);
  readonly map: NetworkMap;
  readonly checker: SafetyChecker;
  readonly #members: Member[];
  readonly #links: Links;
  readonly #answers: Answers;
  readonly #hash = createHash('sha256');
  readonly #struck: Fault[] = [];
  readonly #commits = new Map<Member, number>();
  #phase: 'setup' | 'faulty' | 'healed' | 'over' = 'setup';
  #broken: BrokenRule | undefined;

  constructor(
    readonly seed: number,
    readonly workload: Workload,
    private readonly faultAt: FaultSource,
    private readonly trace?: (line: string) => void,
  ) {
    const { parties, notaries = [{ name: 'Notary', validating: diceFor(seed, 'notary').chance(0.35) }] } = workload;
    const names = [...parties, ...notaries.map((each) => (typeof each === 'string' ? each : each.name))];
    const members = localMembers({ parties, notaries }, seededRandom(`${seed}/keys`)(32));
    this.map = new NetworkMap({ id: 'simulation', members: members.map(({ party, notary }) => ({ party, notary })) });
    this.#members = members.map(({ identity }, index) => new Member(names[index] as string, identity, this));
    this.checker = new SafetyChecker(workload, this.map, this.#members);
    this.#links = new Links(this);
    this.#answers = new Answers(this, (thrown) => this.#fail('the workload runs', thrown));
  }

  async play(): Promise<Outcome> {
    const faultsOfConfiguration: unknown[] = [];
    const lives = this.#members.map((member) =>
      member.live().catch((thrown) => {
        if (this.#phase === 'setup') faultsOfConfiguration.push(thrown);
        this.#fail('every node restarts', thrown);
      }),
    );
    await this.#phases().catch((thrown) => this.#fail('the workload runs', thrown));
    const { size: transactions } = this.checker.globalLedger.transactions;
    const outcome = {
      transactions,
      faults: this.#struck,
      digest: this.#hash.copy().digest('hex'),
      broken: this.#broken,
    };
    this.#phase = 'over';
    this.#broken = undefined;
    for (const member of this.#members) member.retire();
    await this.#until(Promise.all(lives), PATIENCE_MS);
    if (faultsOfConfiguration.length > 0) throw faultsOfConfiguration[0];
    return outcome;
  }

  member(key: string): Member {
    return defined(
      this.#members.find(({ party }) => party.key === key),
      'the member with a key of the network',
    );
  }

  named(name: string): Member {
    return this.member(this.map.party(name).key);
  }

  transport(): Transport {
    return this.#links.memory.transport();
  }

  logger({ name }: Member): Logger {
    const error = (fields: object, message: string): void =>
      this.#fail('no error is logged', `${name}: ${message} ${JSON.stringify(fields)}`);
    return { info: () => undefined, warn: () => undefined, error };
  }

  nextFault(member: Member): Fault | undefined {
    if (this.#phase !== 'faulty' || this.#broken) return undefined;
    const commit = (this.#commits.get(member) ?? 0) + 1;
    this.#commits.set(member, commit);
    const fault = this.faultAt(member.name, commit);
    if (!fault || (fault.kind === 'kill' && !this.#kill(member, commit))) return undefined;
    this.#struck.push(fault);
    for (const code of FAILURES_BY_FAULT[fault.kind] ?? []) this.checker.allowedFailures.add(code);
    this.#tell(() => [`fault ${JSON.stringify(fault)}`]);
    return fault;
  }

  committed(member: Member, batch: Batch): void {
    const { name, party } = member;
    this.#tell(() => describeCommit(member, batch, this.map));
    const flows = batch.flows.map(({ id, status, checkpoint }) => `${id}${status}${checkpoint?.length}`);
    this.#hash.update(`${this.clock.now()}${name}${flows.join()}${batch.transactions.map(({ id }) => id).join()}`);
    this.#judge(() => this.checker.committed(party, batch));
    this.#answers.committed(member, batch);
    for (const { id, status, error } of batch.flows)
      if (status === 'held' && error?.includes('"CRASH_LOOP"'))
        this.#retry(member, id).catch((thrown) => this.#fail('a flow can be retried', thrown));
  }

  claimed(claims: readonly Claim[], verdicts: readonly Verdict[]): void {
    this.#judge(() => this.checker.claimed(claims, verdicts));
  }

  sent(from: Member, to: Member, lines: readonly string[]): void {
    this.#hash.update(`${this.clock.now()}${from.name}${to.name}${lines.join()}`);
    this.#judge(() => lines.forEach((line) => this.checker.sent(from.party.key, to.party.key, line)));
  }

  lie({ identity }: Member, dice: Dice, message: Message): Message | undefined {
    const lie = lieFor(message, { identity, dice, globalLedger: this.checker.globalLedger, networkId: this.map.id });
    if (lie) for (const code of REFUSALS_OF_LIES) this.checker.allowedFailures.add(code);
    return lie;
  }

  async #phases(): Promise<void> {
    const { workload, checker, seed } = this;
    const scene = sceneOf(this, 'setup', diceFor(seed, 'setup'));
    const allUp = (): Promise<unknown> => Promise.all(this.#members.map((member) => member.up()));
    await this.#finish(allUp().then(() => workload.setup?.(scene)));

    this.#phase = 'faulty';
    const left = { actions: workload.actions ?? 6 };
    const users = Promise.all(Array.from({ length: USERS }, (_, user) => this.#use(`user${user + 1}`, left)));
    await this.#until(users, FAULTY_MS, () => checker.isQuiet);

    this.#phase = 'healed';
    for (const member of this.#members) member.heal();
    await this.#finish(users.then(allUp));
    checkLedger(checker);
    for (const member of this.#members) await checkVault(await member.up(), checker.of(member.party.key), checker);
    const verdict = Promise.resolve().then(() => workload.afterHealing?.(scene));
    await this.#finish(verdict.catch((thrown) => this.#fail('afterHealing', thrown)));
  }

  async #use(user: string, left: { actions: number }): Promise<void> {
    const scene = sceneOf(this, user, diceFor(this.seed, user));
    while (left.actions-- > 0) {
      await this.clock.sleep(scene.dice.int(0, 30));
      try {
        await this.workload.act(scene);
      } catch (thrown) {
        // The checker has judged a flow's failure already, when it was committed.
        if (!isOutage(thrown) && !(thrown instanceof PartitureError && thrown.flow)) throw thrown;
      }
    }
  }

  /** Runs until the work is done and the network is quiet, which without faults must happen. */
  async #finish(work: Promise<unknown>): Promise<void> {
    const { checker, clock } = this;
    if (await this.#until(work, PATIENCE_MS, () => checker.isQuiet)) return;
    // A flow may rightly wait for a moment, such as the start of a time window, that it took from a clock that was ahead.
    const aheadMs = Math.max(0, ...this.#struck.map(({ kind, byMs = 0 }) => (kind === 'clock-step' ? byMs : 0)));
    checkTimers(checker, clock.now());
    if (!(await this.#until(work, aheadMs, () => checker.isQuiet))) throw whyUnquiet(checker);
  }

  async #until(work: Promise<unknown>, limitMs: number, isQuiet = (): boolean => true): Promise<boolean> {
    const progress = { done: false };
    work.then(
      () => (progress.done = true),
      (thrown) => this.#fail('the workload runs', thrown),
    );
    const endMs = this.clock.now() + limitMs;
    await this.clock.settle();
    while (!this.#broken && !(progress.done && isQuiet())) if (!(await this.clock.tick(endMs))) return false;
    if (this.#broken) throw this.#broken;
    return true;
  }

  /** The settling flow is spared: to kill it is to give up on its transaction. */
  #kill(member: Member, commit: number): boolean {
    const { flows, unfinished } = this.checker.of(member.party.key);
    const ids = [...unfinished].filter((id) => flows.get(id)?.name !== SETTLE_FLOW.name);
    if (ids.length === 0 || !member.node) return false;
    member.node.flows
      .get(diceFor(this.seed, 'victim', member.name, commit).pick(ids))
      .then((run) => run.kill())
      .catch((thrown) => isOutage(thrown) || this.#fail('a flow can be killed', thrown));
    return true;
  }

  /** No flow causes the simulator's crashes, so one that is held for them is retried, as an operator would. */
  async #retry(member: Member, id: string): Promise<void> {
    while (this.#phase !== 'over' && this.checker.of(member.party.key).flows.get(id)?.status === 'held') {
      await this.clock.sleep(1_000);
      const retried = member.node?.flows.get(id).then((run) => run.retry());
      await retried?.catch((thrown: Error) => isOutage(thrown) || Promise.reject(thrown));
    }
  }

  #tell(lines: () => readonly string[]): void {
    if (!this.trace || this.#phase === 'over') return;
    const time = ((this.clock.now() - START_MS) / 1_000).toFixed(3).padStart(9);
    for (const line of lines()) this.trace(printable(`${time} ${line}`));
  }

  /** A verdict is not thrown into the node, which would take it for a fault of its database. */
  #judge(check: () => void): void {
    try {
      if (!this.#broken) check();
    } catch (thrown) {
      this.#fail('valid', thrown);
    }
  }

  #fail(rule: string, thrown: unknown): void {
    if (this.#phase !== 'over')
      this.#broken ??=
        thrown instanceof BrokenRule
          ? thrown
          : new BrokenRule(rule, messageOf(thrown), thrown instanceof Error ? thrown : undefined);
  }
}
