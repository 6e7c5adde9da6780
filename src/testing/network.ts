import { rmSync } from 'node:fs';
import { defined } from '../base/assert.js';
import { PartitureError } from '../base/errors.js';
import { instant, type Instant } from '../base/instant.js';
import type { Identity, Party } from '../ledger/keys/party.js';
import { parseNow } from '../base/schema.js';
import { fileOf, localMembers, startMembers, type LocalNetwork, type LocalNetworkOptions } from '../local/network.js';
import type { FlowEvent } from '../machines/effects/events.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import { prepareRecovery } from '../node/healing/prepare-recovery.js';
import type { Logger } from '../node/ports/logger.js';
import type { Batch, Storage } from '../node/ports/storage.js';
import { sqliteStorage } from '../storage/sqlite/storage.js';
import type { Flow } from '../strategies/define-flow.js';
import { eventSchema, hasTransitionFor, offer, waitsFor } from './events.js';
import { mortalStorage, type CommitFate } from './mortal-storage.js';
import { seededRandom } from './seeded-random.js';
import { describeMessage, type TestMessage } from './transcript.js';
import { VirtualClock } from './virtual-clock.js';
import { MessageTap, type Interceptor } from './message-tap.js';

export interface TestNetworkOptions extends Omit<LocalNetworkOptions, 'clock' | 'random'> {
  /** Decides every key, salt and id. Default: 0. */
  readonly seed?: number | string;
  /** Where the clock starts. Default: the start of 2030. */
  readonly startAt?: Date | string;
  /** A folder for SQLite files. Without one, the databases are in memory, and still outlast a restart. */
  readonly dir?: string;
}

/** What one commit of a node holds: the turns of some flows, and the transactions that they record. */
export interface TestCommit {
  readonly flows: readonly Pick<FlowInfo, 'id' | 'name' | 'status'>[];
  readonly transactions: readonly { readonly id: string }[];
}

/** Real nodes in one process, whose time, messages and commits the test controls. */
export interface TestNetwork extends LocalNetwork {
  party(name: string): Party;
  /** @internal A party's keys, for a test that plays it dishonestly. */
  identity(name: string): Identity;
  /** Starts a flow, and gives its result once the network is quiet, skipping time as `until` does. */
  run<Given, Output>(name: string, flow: Flow<Given, Output>, input: NoInfer<Given>): Promise<Output>;
  /** Sends an event as the form without `flow` does, but only to a run of this flow, and with the type of its events. */
  send<Event>(
    name: string,
    flow: Flow<unknown, unknown, Event>,
    event: NoInfer<Event>,
    limitMs?: number,
  ): Promise<void>;
  /**
   * Skips time as `until` does until one flow of the party waits for the event, sends it, and settles. Throws
   * `TEST_STUCK` if none does within `limitMs` (default: a day), and `FLOW_AMBIGUOUS` if several do.
   */
  send(name: string, event: FlowEvent, limitMs?: number): Promise<void>;

  now(): Instant;
  /** Waits until nothing more happens without time passing. */
  settle(): Promise<void>;
  /** Lets time pass, running each timer on the way. */
  advance(ms: number): Promise<void>;
  /**
   * Skips from timer to timer until the promise settles, and throws if it has not within `limitMs` (default: a day).
   * It does not wait for real I/O, so await a flow that makes a real external call without this.
   */
  until<T>(promise: Promise<T>, limitMs?: number): Promise<T>;

  /** Every message so far, once each. */
  readonly messages: readonly TestMessage[];
  /** Every message so far as a line, such as `Acme -> Bolt: open yo.send, propose`. */
  transcript(): string[];
  /** From now on messages wait until `step` or `resume`. */
  pause(): void;
  /** Delivers the oldest message that waits, or the oldest that passes a test, and settles. Gives its line. */
  step(which?: (message: TestMessage) => boolean): Promise<string | undefined>;
  resume(): Promise<void>;
  /** Sees each message, also when it is sent again, until the returned function is called. */
  intercept(interceptor: Interceptor): () => void;
  /** Delivers a message that no node sent. */
  inject(message: TestMessage): Promise<void>;
  /** Cuts these parties off from all others. */
  partition(...names: string[]): void;
  /** Ends all partitions. Lost messages come again as time passes. */
  heal(): void;

  /** Ends a node as a power cut would: what it has not committed is lost. `restart` brings it back. */
  crash(name: string): Promise<void>;
  /** Crashes a node, and starts it with its key and an empty database. It then recovers from its peers. */
  loseData(name: string): Promise<void>;
  /** Decides the fate of each commit of a node from now on, until the returned function is called. */
  onCommit(name: string, fateOf: (commit: TestCommit) => CommitFate | undefined): () => void;
  /** The flows that are running or held, on all nodes that are up. */
  unfinished(): Promise<(FlowInfo & { readonly party: Party })[]>;
  /** What the nodes have logged, unless a `logger` was given. */
  readonly logs: readonly ({ party: string; level: string; message: string } & Record<string, unknown>)[];
}

const DAY_MS = 86_400_000;

export function describeWait({ party, name, status, error, waits }: FlowInfo & { party: Party }): string {
  const subjects = waits.map((wait) =>
    wait.for === 'message' ? wait.peers.join(' or ') : wait.for === 'event' ? wait.event : wait.for,
  );
  return `\n  ${name} on ${party.name} ${status === 'held' ? `is held: ${error?.message}` : `waits for ${subjects.join(', ')}`}`;
}

function describeWaits(flows: readonly (FlowInfo & { party: Party })[]): string {
  return flows.slice(0, 10).map(describeWait).join('');
}

/**
 * Starts a network for a test.
 *
 * @example
 * const network = await createTestNetwork({ parties: ['Acme', 'Bolt'], apps: [yo] });
 * const [tx] = await network.run('Acme', sendYo, { to: ['Bolt'] });
 */
export async function createTestNetwork(options: TestNetworkOptions): Promise<TestNetwork> {
  const { seed = 0, startAt = '2030-01-01T00:00:00Z', dir } = options;
  const clock = new VirtualClock(Date.parse(instant(startAt)));
  const random = seededRandom(String(seed));
  const members = localMembers(options, random(32));
  const memberOf = (key: string): (typeof members)[number] =>
    defined(
      members.find(({ party }) => party.key === key),
      "a key's member",
    );
  const tap = new MessageTap(clock, (key) => memberOf(key).party);
  const logs: TestNetwork['logs'][number][] = [];
  const databases = new Map<string, Storage>();
  const lives = new Map<string, { dead: boolean }>();
  const fates = new Map<string, (batch: Batch) => CommitFate | undefined>();

  const crash = (party: Party): Promise<void> => {
    Object.assign(lives.get(party.key) ?? {}, { dead: true });
    return local.node(party.name).stop();
  };
  const loggerOf = ({ name: party }: Party): Logger => {
    const at = (level: string) => (fields: object, message: string) =>
      void logs.push({ ...fields, party, level, message });
    return options.logger ?? { info: at('info'), warn: at('warn'), error: at('error') };
  };
  const databaseOf = (party: Party): Storage => {
    const storage =
      databases.get(party.key) ?? sqliteStorage({ file: dir === undefined ? ':memory:' : fileOf(dir, party) });
    databases.set(party.key, storage);
    return storage;
  };
  const local = await startMembers(members, options, (party) => {
    const life = {
      dead: false,
      fateOf: (batch: Batch) => fates.get(party.key)?.(batch),
      crash: () => void crash(party),
    };
    lives.set(party.key, life);
    const transport = tap.memory.transport();
    const close = (): Promise<void> => transport.close().then(() => void (life.dead = true));
    return {
      storage: mortalStorage(databaseOf(party), life),
      transport: { ...transport, close },
      clock,
      random,
      logger: loggerOf(party),
    };
  });
  const party = (name: string): Party => local.map.party(name);

  const unfinished: TestNetwork['unfinished'] = async () => {
    const up = members.filter((member) => !lives.get(member.party.key)?.dead);
    const pages = up.map(async (member) => {
      const { flows } = await local.node(member.party.name).flows.list({ status: ['running', 'held'], limit: 1_000 });
      return flows.map((flow) => ({ ...flow, party: member.party }));
    });
    return (await Promise.all(pages)).flat();
  };
  const until: TestNetwork['until'] = async (promise, limitMs = DAY_MS) => {
    const outcome = { settled: false };
    const note = (): boolean => (outcome.settled = true);
    promise.then(note, note);
    const endMs = clock.now() + limitMs;
    await clock.settle();
    while (!outcome.settled && (await clock.tick(endMs)));
    if (outcome.settled) return promise;
    const waiting = describeWaits(await unfinished());
    throw new PartitureError('TEST_STUCK', `Still waiting after ${limitMs} ms of the test's time.${waiting}`);
  };
  const send = async (name: string, ...rest: unknown[]): Promise<void> => {
    const flowName = typeof rest[1] === 'object' ? (rest.shift() as Flow).name : undefined;
    const [event, limitMs = DAY_MS] = rest as [FlowEvent, number?];
    const { type } = parseNow(eventSchema, event, { name: 'event', code: 'EVENT_INVALID' });
    const endMs = clock.now() + limitMs;
    await clock.settle();
    // Skipping a day can time out the very flows that the caller meant.
    const atFirst = await unfinished();
    do {
      const node = local.node(name);
      const { flows } = await node.flows.list({ name: flowName, status: 'running', limit: 1_000 });
      const takers = flows.filter((flow) => waitsFor(flow.waits, type) || hasTransitionFor(node, flow, type));
      if (takers.length > 1) {
        const listed = takers.slice(0, 10).map((flow) => `\n  ${flow.name} ${flow.id}`);
        const remedy =
          'Answer each before the next starts, or choose one with node(name).flows.get(id) and send to that';
        const message = `${takers.length} flows of ${name} can take the event ${type}. ${remedy}.${listed.join('')}`;
        throw new PartitureError('FLOW_AMBIGUOUS', message);
      }
      if (takers[0] && (await offer(node, takers[0].id, event))) return clock.settle();
    } while (await clock.tick(endMs));
    const standing = atFirst.length > 0 ? `At first:${describeWaits(atFirst)}` : 'No flow was running.';
    const message = `No flow of ${name} waited for the event ${type} within ${limitMs} ms of the test's time. ${standing}`;
    throw new PartitureError('TEST_STUCK', message);
  };

  const loseData: TestNetwork['loseData'] = async (name) => {
    const loser = party(name);
    await crash(loser);
    databases.delete(loser.key);
    if (dir !== undefined) for (const end of ['', '-wal', '-shm']) rmSync(fileOf(dir, loser) + end, { force: true });
    const storage = databaseOf(loser);
    await prepareRecovery({ party: loser, networkId: local.map.id, storage, clock, random, logger: loggerOf(loser) });
    await local.restart(name);
  };

  await clock.settle();
  return {
    ...local,
    party,
    identity: (name) => memberOf(party(name).key).identity,
    run: (name, flow, input) =>
      until(
        local
          .node(name)
          .start(flow, input)
          .then((run) => run.result),
      ),
    send,
    now: () => instant(clock.now()),
    settle: () => clock.settle(),
    async advance(ms) {
      const endMs = clock.now() + ms;
      await clock.settle();
      while (await clock.tick(endMs));
    },
    until,
    messages: tap.sent,
    transcript: () => tap.sent.map(describeMessage),
    pause: () => void (tap.held ??= []),
    async step(which = () => true) {
      await clock.settle();
      const index = tap.held?.findIndex(which) ?? -1;
      const [message] = index < 0 ? [] : (tap.held?.splice(index, 1) ?? []);
      if (message) tap.deliver(message);
      await clock.settle();
      return message && describeMessage(message);
    },
    resume() {
      for (const message of tap.held ?? []) tap.deliver(message);
      tap.held = undefined;
      return clock.settle();
    },
    intercept(interceptor) {
      tap.interceptors.add(interceptor);
      return () => tap.interceptors.delete(interceptor);
    },
    inject(message) {
      tap.deliver(message);
      return clock.settle();
    },
    partition(...names) {
      const side = names.map((name) => party(name).key);
      const others = members.map((member) => member.party.key).filter((key) => !side.includes(key));
      for (const key of side) for (const other of others) tap.cuts.add(MessageTap.pair(key, other));
    },
    heal: () => tap.cuts.clear(),
    crash: (name) => crash(party(name)),
    loseData,
    onCommit(name, fateOf) {
      fates.set(party(name).key, fateOf);
      return () => fates.delete(party(name).key);
    },
    unfinished,
    logs,
  };
}
