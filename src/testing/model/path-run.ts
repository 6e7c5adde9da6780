import type { AnyStateMachine, InspectionEvent } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { hostOf } from '../../machines/host.js';
import { isMachine, parentOf } from '../../machines/xstate-internals.js';
import type { Host } from '../../runtime/host.js';
import type { FlowInfo } from '../../node/callers/flow-info.js';
import type { App } from '../../strategies/app.js';
import type { FlowEvent } from '../../machines/effects/events.js';
import { fits, offer } from '../events.js';
import { createTestNetwork, describeWait, type TestNetwork, type TestNetworkOptions } from '../network.js';
import type { ChartRegistry } from './chart-registry.js';
import { situationsOf, watchClaims, watchMessages } from './causes.js';
import { beforeChild, beforeStep, INJECTED_FAULT } from './faults.js';
import type { Traversal } from './path.js';
import type { Coverage } from './report.js';
import { Walker, type NewActor } from './walker.js';

type Unfinished = Awaited<ReturnType<TestNetwork['unfinished']>>[number];

/** How often events are sent or time is skipped before flows that still wait count as stuck. */
const MAX_ROUNDS = 200;
/** Long enough for a lost message to be sent again. */
const RESEND_MS = 30_000;

/** A network of its own for one path, watched by the models. */
export class PathRun {
  /** The machines of the flows that ran on the path, on any node. */
  readonly roots = new Set<AnyStateMachine>();
  readonly #walker: Walker;
  /** How often each event has been sent. */
  readonly #sent = new Map<FlowEvent, number>();
  #network!: TestNetwork;
  #releaseMessage!: () => Promise<boolean>;

  constructor(
    registry: ChartRegistry,
    coverage: Coverage,
    private readonly traversal: Traversal,
    private readonly events: readonly FlowEvent[],
  ) {
    this.#walker = new Walker(registry, {
      reached: ({ states }) => states.forEach((state) => coverage.reach(state, traversal)),
      took(flow, transition) {
        coverage.reach(transition, traversal);
        traversal.took(`${flow.party}: ${transition}`);
      },
      departed: (how) => void (traversal.departure ??= how),
    });
  }

  async open(options: TestNetworkOptions): Promise<TestNetwork> {
    const inspect = (event: InspectionEvent): void => this.#observe(event);
    const network = (this.#network = await createTestNetwork({ history: false, ...options, inspect }));
    const appsOf = (name: string): readonly App[] =>
      options.settingsOf?.(network.party(name))?.apps ?? options.apps ?? [];
    this.#releaseMessage = watchMessages({ network, traversal: this.traversal, walker: this.#walker, appsOf });
    return network;
  }

  /** Lets all flows run until they have ended, or one is held for an operator. */
  async finish(): Promise<void> {
    const network = this.#network;
    for (let round = 0; ; round++) {
      await network.settle();
      this.#requireNoDeparture();
      if (await this.#releaseMessage()) continue;
      const flows = await network.unfinished();
      const held = flows.filter(({ status }) => status === 'held');
      const injected = held.find(({ error }) => error?.code === INJECTED_FAULT);
      // The rival that a path lets spend the states first is no real transaction, so no search will find it.
      const search = held.find(({ error }) => error?.code === 'SPENDER_UNKNOWN');
      if (injected) await (await network.node(injected.party.name).flows.get(injected.id)).retry();
      else if (search) await (await network.node(search.party.name).flows.get(search.id)).kill();
      else if (flows.length === 0 || held.length > 0) return;
      else if (round >= MAX_ROUNDS) {
        const remedy = 'If one waits for an event, give an example of it under "events"';
        throw new PartitureError('TEST_STUCK', `These flows do not end. ${remedy}.${flows.map(describeWait).join('')}`);
      } else if (!(await this.#sendEvent(flows))) await this.#skipTime(flows);
    }
  }

  /** Throws unless the whole path was gone, and the node's verdict on a flow is one that its model allows. */
  conclude({ id, status }: FlowInfo): void {
    const { traversal } = this;
    const root = this.#walker.flows.get(id)?.root;
    if (root && status === 'completed') this.#walker.requireEnded(root);
    if (!traversal.isComplete) traversal.departure ??= 'The same input led another way this time, which left the path.';
    this.#requireNoDeparture();
  }

  #requireNoDeparture(): void {
    if (this.traversal.departure !== undefined) throw new PartitureError('MODEL_DEPARTED', this.traversal.departure);
  }

  #observe(event: InspectionEvent): void {
    const [walker, traversal] = [this.#walker, this.traversal];
    if (event.type === '@xstate.actor') {
      const actor = event.actorRef as NewActor;
      const parent = walker.walkOf(parentOf(actor));
      if (parent && !actor.options.snapshot) beforeChild(traversal, parent, actor);
      if (!parentOf(actor) && isMachine(actor.logic)) {
        const host = hostOf(actor);
        watchClaims(traversal, walker, host as Host);
        host.beforeStep = (self, stateId) => {
          const walk = walker.walkOf(self);
          if (walk) beforeStep(traversal, walk, stateId);
        };
      }
    }
    walker.observe(event);
    const root = walker.walkOf(event.actorRef)?.flow.root;
    if (root && traversal.started) this.roots.add(root.machine);
  }

  /** Undisturbed, a flow gets an event only if no timer of its own could end its wait. */
  async #sendEvent(flows: readonly Unfinished[]): Promise<boolean> {
    const choices = flows.flatMap(({ id, party, waits }) => {
      const flow = this.#walker.flows.get(id);
      const handled = [...(flow?.walks ?? [])].flatMap(({ position }) => [...position.next.keys()].map(({ on }) => on));
      const awaited = [...handled, ...waits.flatMap((wait) => (wait.for === 'event' ? wait.event : []))];
      const takes = ({ type }: FlowEvent): boolean => awaited.some((each) => fits(type, each));
      return this.events.filter(takes).map((event) => {
        const description = `${flow?.party} gets the event ${JSON.stringify(event)}`;
        return { description, situations: situationsOf(description, flow), id, party, event, dueMs: flow?.dueMs };
      });
    });
    const times = ({ event }: { event: FlowEvent }): number => this.#sent.get(event) ?? 0;
    const [rarest] = choices.filter(({ dueMs }) => dueMs === undefined).sort((a, b) => times(a) - times(b));
    const choice = this.traversal.moment(choices) ?? rarest;
    if (!choice) return false;
    this.#sent.set(choice.event, times(choice) + 1);
    // The model knows nothing of guards, which may turn the event down.
    await offer(this.#network.node(choice.party.name), choice.id, choice.event);
    return true;
  }

  #skipTime(flows: readonly Unfinished[]): Promise<void> {
    const dueMs = Math.min(...flows.map(({ id }) => this.#walker.flows.get(id)?.dueMs ?? Infinity));
    const waitMs = dueMs - Date.parse(this.#network.now());
    return this.#network.advance(waitMs > 0 && waitMs < Infinity ? waitMs : RESEND_MS);
  }
}
