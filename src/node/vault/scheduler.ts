import { PartitureError, toPartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { parseWith } from '../../base/schema.js';
import { txIdOf } from '../../ledger/states/state.js';
import type { FailureReport, Turn } from '../../runtime/turn.js';
import type { Flow } from '../../strategies/define-flow.js';
import type { Environment } from '../environment.js';
import type { Admission } from '../flows/admission.js';
import type { FlowCache } from '../flows/flow-cache.js';
import type { TransactionRow } from '../ports/ledger-store.js';
import type { ScheduleRow } from '../ports/vault-store.js';
import type { RunState } from '../run-state.js';
import { Alarm } from '../time/alarm.js';

const PAGE = 256;

interface SchedulerOptions {
  readonly environment: Pick<
    Environment,
    'storage' | 'clock' | 'logger' | 'registry' | 'network' | 'loss' | 'newIdBeside'
  >;
  readonly state: RunState;
  readonly flows: Pick<FlowCache, 'create'>;
  readonly admission: Pick<Admission, 'admit'>;
}

interface Start {
  readonly schedule: ScheduleRow;
  readonly flow: Flow;
  readonly input: unknown;
}

/**
 * Starts the flows of scheduled states. A schedule is deleted in the first commit of its flow, so it fires once, and
 * a flow that is to be tried again puts it back in its last. One that cannot start is kept and passed over, so that a
 * node that is restarted with the flow still runs it.
 */
export class Scheduler {
  readonly #options: SchedulerOptions;
  readonly #alarm: Alarm;
  readonly #warned = new Set<string>();
  /** Every schedule up to this one has fired or been passed over. */
  #after: Pick<ScheduleRow, 'atMs' | 'ref'> | undefined;
  /** The earliest time of those that may have been stored since the last page was read. */
  #rewindToMs = Infinity;

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.#alarm = new Alarm(options.environment, () => this.#startDue());
  }

  /** Looks at all schedules again. */
  wake(): void {
    this.#expect(-Infinity);
  }

  recorded({ outputs }: TransactionRow): void {
    for (const { schedule, visibility } of outputs)
      if (schedule && visibility !== 'hidden') this.#expect(schedule.atMs);
  }

  /** Tells the operator of a scheduled flow that has failed, since it has no caller to hear of that. */
  failed({ flow, retriedSchedules: [retry] }: Turn['commit'], failure: FailureReport | undefined): void {
    const { logger } = this.#options.environment;
    const fields = { flowId: flow.id, flow: flow.name, ...failure };
    if (!retry) return logger.warn(fields, 'A scheduled flow has failed, and will not be tried again.');
    const message = 'A scheduled flow has failed. It will be tried again, unless its state is consumed first.';
    logger.warn({ ...fields, ref: retry.ref, retryAt: instant(retry.atMs) }, message);
    this.#expect(retry.atMs);
  }

  stop(): void {
    this.#alarm.stop();
  }

  #expect(atMs: number): void {
    this.#rewindToMs = Math.min(this.#rewindToMs, atMs);
    this.#alarm.set(atMs);
  }

  get #isPaused(): boolean {
    const { state, environment } = this.#options;
    // A node that recovers gets old states back before the transactions that consumed them.
    return state.isDraining || state.isStopped || environment.loss.isRecovering;
  }

  /** Deals with one page, and says when the next is due. */
  async #startDue(): Promise<number | undefined> {
    const { storage, clock } = this.#options.environment;
    if (this.#isPaused) return undefined;
    if (this.#after && this.#rewindToMs <= this.#after.atMs) this.#after = { atMs: this.#rewindToMs, ref: '' };
    this.#rewindToMs = Infinity;
    const page = await storage.listSchedules({ limit: PAGE + 1, after: this.#after });
    const nowMs = clock.now();
    const due = page.slice(0, PAGE).filter(({ atMs }) => atMs <= nowMs);
    const starts = await Promise.all(due.map((row) => this.#prepare(row)));
    if (this.#isPaused) return undefined;
    // The page is read again after a failure, which must wait until no start is left that could still commit.
    const outcomes = await Promise.allSettled(starts.flatMap((start) => (start ? this.#start(start) : [])));
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    this.#after = due.at(-1) ?? this.#after;
    return page[due.length]?.atMs;
  }

  async #prepare(schedule: ScheduleRow): Promise<Start | undefined> {
    const { ref, flow: name, input } = schedule;
    const { registry, logger, network } = this.#options.environment;
    try {
      const flow = registry.flow(name);
      if (!flow.schedulable) {
        throw new PartitureError(
          'FLOW_NOT_SCHEDULABLE',
          `A state may not start ${name}. Define it with schedulable: true.`,
        );
      }
      const subject = { name: 'input', code: 'INPUT_INVALID', directory: network };
      return { schedule, flow, input: await parseWith(flow.input, input, subject) };
    } catch (thrown) {
      const { code, message: cause } = toPartitureError(thrown);
      const fault = `${code} ${name}`;
      const message =
        'A scheduled flow cannot start. It and others like it are kept, and tried again at the next restart.';
      if (!this.#warned.has(fault)) logger.warn({ ref, flow: name, code, cause }, message);
      this.#warned.add(fault);
      return undefined;
    }
  }

  async #start({ schedule, flow: { name, version }, input }: Start): Promise<void> {
    const { environment, flows, admission } = this.#options;
    // The worker that has the schedule has its flow.
    const id = environment.newIdBeside(txIdOf(schedule.ref));
    const flow = flows.create({ id, name, version, origin: 'schedule' }, { body: { start: { input } } });
    flow.scheduledBy(schedule);
    admission.admit(flow);
    await flow.durable();
  }
}
