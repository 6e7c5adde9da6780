import { createActor, fromTransition, type AnyActorRef, type AnyEventObject, type InspectionEvent } from 'xstate';
import { parseJson } from '../base/json.js';
import type { PublicKey } from '../ledger/keys/keys.js';
import { organisationOf } from '../ledger/keys/party.js';
import { parentOf } from '../machines/xstate-internals.js';
import type { FlowEnvironment } from './environment.js';
import { addresseeOf, type Envelope } from './sessions/wire.js';

/** An actor that never runs, for a flow whose machines are not here. */
function standIn(sessionId: string, name: string): AnyActorRef {
  const logic = fromTransition((state) => state, { flowId: sessionId });
  return Object.assign(createActor(logic, { id: name }), { sessionId });
}

/**
 * One flow as XState's `inspect` sees it. Its root actor's session id is the flow's id, which both ends of a session can
 * work out for the other, so a message is an event from one root to the other even across processes.
 */
export class InspectedFlow {
  /** By flow id. */
  readonly #peers = new Map<string, AnyActorRef>();
  #root: AnyActorRef | undefined;
  /** A message wakes a flow, so it comes before the actor that it is for. */
  readonly #early: [PublicKey, Envelope][] = [];

  constructor(
    private readonly flow: { readonly id: string; readonly name: string },
    private readonly environment: FlowEnvironment,
    private readonly inspect: (event: InspectionEvent) => void,
  ) {}

  /** Takes an event of the flow's own actors. */
  readonly observe = (event: InspectionEvent): void => {
    const actor = event.actorRef as AnyActorRef;
    const isRoot = event.type === '@xstate.actor' && !parentOf(actor);
    if (isRoot) {
      this.#root = actor;
      // The node hangs on the system under a symbol, where a printer or a deep copy of an event must not find it.
      for (const key of Object.getOwnPropertySymbols(actor.system))
        Object.defineProperty(actor.system, key, { enumerable: false });
    }
    this.inspect({ ...event, rootId: this.flow.id });
    if (isRoot) this.#showEarly();
  };

  received(peer: PublicKey, envelope: Envelope): void {
    this.#early.push([peer, envelope]);
    if (this.#root) this.#showEarly();
  }

  /** Only at the end of a turn is it known whether a session's end rides on a message. */
  turnEnded(outgoing: readonly (Envelope & { readonly peer: PublicKey })[]): void {
    this.#showEarly();
    if (this.environment.inspectsPeers) return;
    for (const message of outgoing) this.#show(message.peer, message, false);
  }

  #showEarly(): void {
    for (const [peer, envelope] of this.#early.splice(0)) this.#show(peer, envelope, true);
  }

  #show(peerKey: PublicKey, envelope: Envelope, isIncoming: boolean): void {
    const { network, identity, inspectsPeers } = this.environment;
    const peer = network.memberByKey(peerKey)?.party;
    if (!peer || (!isIncoming && peerKey === identity.party.key)) return;
    const { session, seq, openedAt } = envelope.header;
    const isOurs = (openedAt === undefined) === isIncoming;
    const peerId = addresseeOf(identity.party.key, { session, seq, openedAt: isOurs ? 0 : undefined });
    const own = (this.#root ??= this.#announced(standIn(this.flow.id, this.flow.name)));
    let other = this.#peers.get(peerId);
    if (!other) {
      this.#peers.set(peerId, (other = standIn(peerId, organisationOf(peer))));
      if (!inspectsPeers && peerKey !== identity.party.key) this.#announced(other);
    }
    const [from, to] = isIncoming ? [peer, identity.party] : [identity.party, peer];
    const [sourceRef, actorRef] = isIncoming ? [other, own] : [own, other];
    const event = { ...this.#eventOf(envelope), from: from.name, to: to.name };
    this.inspect({ type: '@xstate.event', rootId: this.flow.id, sourceRef, actorRef, event });
  }

  #announced(actorRef: AnyActorRef): AnyActorRef {
    this.inspect({ type: '@xstate.actor', rootId: actorRef.sessionId, actorRef });
    return actorRef;
  }

  #eventOf({ header: { session, seq, end, error }, payload: text }: Envelope): AnyEventObject {
    let payload: unknown = text;
    try {
      if (text !== undefined) payload = parseJson(text, 'payload', this.environment.limits.nesting);
    } catch {
      // It is shown as the text that it is. The flow refuses it when it receives it.
    }
    const { type: named } = Object(payload) as { type?: unknown };
    const bare = end ? 'end' : 'open';
    const kind = typeof named === 'string' && /^[\w.-]{1,64}$/.test(named) ? named : text === undefined ? bare : 'data';
    return { type: `message.${kind}`, session, seq, payload, end, error };
  }
}
