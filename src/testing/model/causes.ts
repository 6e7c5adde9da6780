import type { Json } from '../../base/json.js';
import { organisationOf } from '../../ledger/keys/party.js';
import { sha256 } from '../../base/platform.js';
import { flowMetaOf } from '../../machines/flow-meta.js';
import type { Host } from '../../runtime/host.js';
import { isDuty } from '../../runtime/registry.js';
import { addresseeOf, messageKey } from '../../runtime/sessions/wire.js';
import type { App } from '../../strategies/app.js';
import type { TestNetwork } from '../network.js';
import { describeMessage, type TestMessage } from '../transcript.js';
import type { Cause, Traversal } from './path.js';
import type { Walker, WatchedFlow } from './walker.js';

const DAY_MS = 86_400_000;

/** One for each running machine of a flow, so that a cause is tried once in each state, not in each combination. */
export function situationsOf(what: string, flow: WatchedFlow | undefined): string[] {
  return [...(flow?.walks ?? [])].map(({ chart, position }) => `${what} ${chart.name} ${position.place}`);
}

function windowEndMs(payload: Json | undefined): number {
  const { tx } = Object(payload) as { tx?: { tx?: { timeWindow?: { until?: string } } } };
  return Date.parse(tx?.tx?.timeWindow?.until ?? '');
}

interface Stage {
  readonly network: TestNetwork;
  readonly traversal: Traversal;
  readonly walker: Walker;
  appsOf(name: string): readonly App[];
}

/** What is done once the network is quiet, while the message is kept back. It gives what is then delivered. */
type MessageCause = Cause & { meanwhile(): Promise<TestMessage | void> };

function causesOf({ network, walker, ...stage }: Stage, message: TestMessage): MessageCause[] {
  const { from, to, header, payload } = message;
  const flowId = addresseeOf(from.key, header);
  const receiver = walker.flows.get(flowId);
  const [line, party] = [describeMessage(message), organisationOf(to)];
  const closesMs = windowEndMs(payload) - Date.parse(network.now());
  const { type } = Object(payload) as { type?: unknown };
  const kind = `${header.flow?.startsWith('partiture.')} ${typeof type === 'string' ? type : ''}`;
  const cause = (what: string, description: string, meanwhile: MessageCause['meanwhile']): MessageCause => {
    const places = situationsOf(what, receiver);
    return { description, meanwhile, situations: [...places, `${what} ${places.at(-1) ?? header.flow} ${kind}`] };
  };
  const timed = [...walker.flows.values()].filter(({ dueMs }) => dueMs !== undefined);
  const late: MessageCause = {
    description: `"${line}" comes late`,
    situations: [
      ...timed.flatMap((flow) => situationsOf('late', flow)),
      ...(receiver?.dueMs === undefined ? [] : [`${situationsOf('late', receiver).at(-1)} ${kind}`]),
      ...(closesMs > 0 ? [`late for the window of ${header.flow}`] : []),
    ],
    meanwhile() {
      const timeoutsMs = timed.map(({ dueMs = 0 }) => dueMs - Date.parse(network.now()));
      return network.advance(Math.max(0, ...timeoutsMs, closesMs <= DAY_MS ? closesMs : 0));
    },
  };
  const garbled = cause('garbled', `"${line}" is garbled`, () =>
    Promise.resolve({ ...message, payload: { garbled: true } }),
  );
  const killed = cause('killed', `the flow on ${party} is killed before "${line}"`, async () => {
    await (await network.node(to.name).flows.get(flowId)).kill();
  });
  const refused = cause('refused', `${party} has no responder for ${header.flow}`, async () => {
    const apps = stage.appsOf(to.name).map((app) => ({
      ...app,
      responders: app.responders.filter(({ flow }) => flow !== header.flow),
    }));
    await network.restart(to.name, { apps });
  });
  const hasNews = payload !== undefined || header.flow !== undefined;
  return [
    // A notary's refusal is final, so one for a request that its sender never made would say nothing about the flow.
    payload !== undefined && !network.map.isNotary(to) && garbled,
    hasNews && late,
    // To kill the node's own settlement is to give a transaction up, which no flow can be expected to survive.
    hasNews && receiver?.root !== undefined && !isDuty(flowMetaOf(receiver.root.machine)?.name) && killed,
    header.flow?.startsWith('partiture.') === false && refused,
  ].filter((each) => each !== false);
}

/**
 * Makes each new message a moment. Gives a function to call whenever the network is quiet, which deals with a message
 * that was kept back, and says whether there was one.
 */
export function watchMessages(stage: Stage): () => Promise<boolean> {
  const { network, traversal } = stage;
  const seen = new Set<string>();
  const kept = new Map<string, { message: TestMessage; cause: MessageCause }>();
  network.intercept((message) => {
    const key = `${message.from.key}${messageKey(message.header)}`;
    const cause = seen.has(key) ? undefined : traversal.moment(causesOf(stage, message));
    seen.add(key);
    if (cause) kept.set(key, { message, cause });
    return kept.has(key) ? [] : message;
  });
  return async () => {
    const [key, first] = [...kept][0] ?? [];
    if (key === undefined || !first) return false;
    await network.inject((await first.cause.meanwhile()) ?? first.message);
    kept.delete(key);
    return true;
  };
}

/** Makes each claim at a notary a moment, in which another transaction can spend the states first. */
export function watchClaims(traversal: Traversal, walker: Walker, { ledger, sessions }: Host): void {
  const claim = ledger.claim.bind(ledger);
  ledger.claim = async (request) => {
    const inputs = [...request.inputs, ...request.references];
    const askers = sessions.store().flatMap(({ id, peer }) => {
      const asker = walker.flows.get(addresseeOf(peer.key, { session: id, seq: 0 }));
      return situationsOf('conflict', asker);
    });
    const conflict = { description: 'another transaction spends the states first', situations: askers };
    if (inputs.length > 0 && traversal.moment([conflict])) {
      await claim({ txId: sha256(`rival of ${request.txId}`), inputs, references: [] });
    }
    return claim(request);
  };
}
