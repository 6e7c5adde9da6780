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
import { isDuty } from '../../runtime/registry.js';
import { seededRandom } from '../seeded-random.js';
import { VirtualClock } from '../virtual-clock.js';
import { checkLedger, checkShares, checkTimers, checkVault, whyUnquiet } from './agreement.js';
import { Answers } from './answers.js';
import { diceFor, type Dice } from './dice.js';
import { isLoss, type Fault, type FaultSource } from './faults.js';
import { lieFor, REFUSALS_OF_LIES } from './lies.js';
import { Links } from './links.js';
import { GONE, Member } from './member.js';
import { SafetyChecker } from './safety-checker.js';
import { isOutage, sceneOf } from './scene.js';
import { describeCommit } from './trace.js';
import { BrokenRule, type Workload } from './workload.js';
import { isHeldSearch, Operator } from './operator.js';
import type { FlowRow } from '../../node/ports/flow-store.js';

const START_MS = Date.UTC(2030, 0, 1);
const USERS = 3;
const HOURLY_MS = 61 * 60_000;
const FAULTY_MS = 10 * 60_000;
/** Several times the longest pause that a node makes before it tries something again. */
const PATIENCE_MS = 4 * 3_600_000;

/** What a notary says of a window that had closed before its clock went back. */
const REFUSED_BEFORE = 'NOTARY_REFUSED';
const TIMEOUTS = ['STEP_TIMEOUT', 'RECEIVE_TIMEOUT', 'EVENT_TIMEOUT', 'COMMIT_TIMEOUT', 'CALL_TIMEOUT', 'PEER_SILENT'];

const AFTER_LOSS = [
  'SESSION_FORGOTTEN',
  'NODE_RECOVERING',
  'PEER_SILENT',
  'STATE_NOT_FOUND',
  'KEY_OWNER_UNKNOWN',
  'NOTARY_RECOVERING',
  'VERDICT_AWAITED',
  // A responder's own check may look for a record that its node has lost.
  'REQUIREMENT_FAILED',
  'TRANSACTION_IN_FLIGHT',
  REFUSED_BEFORE,
];

/** The codes with which flows may rightly fail once a fault has struck. */
const FAILURES_BY_FAULT: Partial<Record<Fault['kind'], readonly string[]>> = {
  skew: [REFUSED_BEFORE],
  'clock-step': [REFUSED_BEFORE, ...TIMEOUTS],
  'old-copy': AFTER_LOSS,
  'database-lost': AFTER_LOSS,
  'never-returns': ['PARTY_UNKNOWN', 'KEY_OWNER_UNKNOWN', ...TIMEOUTS],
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
  map: NetworkMap;
  readonly checker: SafetyChecker;
  readonly #members: Member[];
  readonly #links: Links;
  readonly #answers: Answers;
  readonly #operator: Operator;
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
    this.#operator = new Operator(this, this.#members, (thrown) => this.#fail('an operator can act', thrown));
  }

  get isOver(): boolean {
    return this.#phase === 'over';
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
    return this.member(this.checker.network.party(name).key);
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
    if (fault.kind === 'upgrade' && !member.canUpgrade) return undefined;
    if (isLoss(fault.kind) && !this.#mayLose(member, fault)) return undefined;
    if (fault.kind === 'lie') this.#claimFalseShares(member, commit);
    this.#struck.push(fault);
    for (const code of FAILURES_BY_FAULT[fault.kind] ?? []) this.checker.allowedFailures.add(code);
    this.#tell(() => [`fault ${JSON.stringify(fault)}`]);
    return fault;
  }

  committed(member: Member, batch: Batch): void {
    const { name, party } = member;
    this.#tell(() => describeCommit(member, batch, this.checker.network));
    const flows = batch.flows.map(({ id, status, checkpoint }) => `${id}${status}${checkpoint?.length}`);
    this.#hash.update(`${this.clock.now()}${name}${flows.join()}${batch.transactions.map(({ id }) => id).join()}`);
    this.#judge(() => this.checker.committed(party, batch));
    this.#answers.committed(member, batch);
    this.#operator.committed(member, batch);
  }

  rolledBack({ party }: Member, batches: readonly Batch[]): void {
    this.checker.rolledBack(party, batches);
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
    if (lie) this.checker.liars.add(identity.party.key);
    if (lie) for (const code of REFUSALS_OF_LIES) this.checker.allowedFailures.add(code);
    return lie;
  }

  async #phases(): Promise<void> {
    const { workload, checker, seed } = this;
    const scene = sceneOf(this, 'setup', diceFor(seed, 'setup'));
    const allUp = (): Promise<unknown> => Promise.all(this.#present.map((member) => member.up()));
    await this.#finish(allUp().then(() => workload.setup?.(scene)));

    this.#phase = 'faulty';
    const left = { actions: workload.actions ?? 6 };
    const users = Promise.all(Array.from({ length: USERS }, (_, user) => this.#use(`user${user + 1}`, left)));
    const reconciling = this.#operator
      .reconcileSometimes()
      .catch((thrown) => this.#fail('an operator can act', thrown));
    await this.#until(users, FAULTY_MS, () => checker.isQuiet());
    this.#phase = 'healed';
    for (const member of this.#members) member.heal();
    const ended = Promise.all([users, reconciling, this.#operator.doWithoutTheGone()]).then(allUp);
    // Only after a loss may the spender of a state be nowhere, and what is left is then mended by the hourly comparison.
    if (checker.hasLosses) {
      await this.#finish(ended, isHeldSearch);
      await this.#finish(this.clock.sleep(HOURLY_MS), isHeldSearch);
      await this.#finish(this.#operator.acceptUnproven(), isHeldSearch);
      await this.#finish(this.#operator.giveUpSearches());
    } else await this.#finish(ended);
    checkLedger(checker);
    checkShares(checker);
    for (const member of this.#present) await checkVault(await member.up(), checker.of(member.party.key), checker);
    await this.#finish(this.#requireAgreement(diceFor(seed, 'auditor').pick(this.#present)));
    const verdict = Promise.resolve().then(() => workload.afterHealing?.(scene));
    await this.#finish(verdict.catch((thrown) => this.#fail('afterHealing', thrown)));
  }

  get #present(): Member[] {
    return this.#members.filter(({ isGone }) => !isGone);
  }

  async #requireAgreement(member: Member): Promise<void> {
    const { liars } = this.checker;
    for (const { peer, outcome, differences, error } of await (await member.up()).reconcile()) {
      if (outcome === 'agrees' || liars.has(member.party.key) || liars.has(this.named(peer).party.key)) continue;
      const message = `Reconciling with ${peer}, ${member.name} reports "${outcome}": ${JSON.stringify(error ?? differences)}`;
      this.#fail('all agree', new BrokenRule('all agree', message));
    }
  }

  /** A notary that loses its verdicts needs every member's records, so it never loses them in the same run as a member. */
  #mayLose(member: Member, { kind }: Fault): boolean {
    const others = this.#struck.filter((fault) => isLoss(fault.kind));
    if (others.some(({ party }) => this.named(party).isNotary !== member.isNotary)) return false;
    if (kind === 'never-returns' && (member.isNotary || this.#present.length <= 2)) return false;
    this.checker.hasLosses = true;
    this.checker.of(member.party.key).isGone = kind === 'never-returns';
    return true;
  }

  /** Some liars write into their own database that a peer shares all their transactions, to have it record them. */
  #claimFalseShares(liar: Member, commit: number): void {
    const dice = diceFor(this.seed, 'false shares', liar.name, commit);
    const { key: peer } = dice.pick(this.#members).party;
    if (!dice.chance(0.3) || peer === liar.party.key) return;
    const { checker } = this;
    const shares = [...checker.of(liar.party.key).recorded].map((txId) => ({ peer, txId }));
    checker.liars.add(liar.party.key);
    checker.falsePairs.add(liar.party.key + peer);
    const batch = { flows: [], blobs: [], transactions: [], keys: [], outbox: [], acknowledged: [], facts: [], shares };
    liar.database.commit(batch).catch((thrown) => this.#fail('the workload runs', thrown));
  }

  async #use(user: string, left: { actions: number }): Promise<void> {
    const scene = sceneOf(this, user, diceFor(this.seed, user));
    while (left.actions-- > 0) {
      await this.clock.sleep(scene.dice.int(0, 30));
      try {
        await this.workload.act(scene);
      } catch (thrown) {
        // The checker has judged a flow's failure already, when it was committed.
        if (!isOutage(thrown) && !(thrown instanceof PartitureError && (thrown.flow || thrown.code === GONE)))
          throw thrown;
      }
    }
  }

  /** Runs until the work is done and the network is quiet, which without faults must happen. */
  async #finish(work: Promise<unknown>, mayStay?: (flow: FlowRow) => boolean): Promise<void> {
    const { checker, clock } = this;
    const isQuiet = (): boolean => checker.isQuiet(mayStay) && !this.#members.some(({ node }) => node?.isRecovering);
    if (await this.#until(work, PATIENCE_MS, isQuiet)) return;
    // A flow may rightly wait for a moment, such as the start of a time window, that it took from a clock that was ahead.
    const aheadMs = Math.max(0, ...this.#struck.map(({ kind, byMs = 0 }) => (kind === 'clock-step' ? byMs : 0)));
    checkTimers(checker, clock.now());
    if (!(await this.#until(work, aheadMs, isQuiet))) throw whyUnquiet(checker);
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
    const ids = [...unfinished].filter((id) => !isDuty(flows.get(id)?.name));
    if (ids.length === 0 || !member.node) return false;
    member.node.flows
      .get(diceFor(this.seed, 'victim', member.name, commit).pick(ids))
      .then((run) => run.kill())
      .catch((thrown) => isOutage(thrown) || this.#fail('a flow can be killed', thrown));
    return true;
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
