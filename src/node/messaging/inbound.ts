import { FlowError, messageOf } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { limitExceeded } from '../../base/limits.js';
import type { Party } from '../../ledger/keys/party.js';
import { NOTARY_PROTOCOL } from '../../machines/protocols/notarise.js';
import type { Receipt } from './courier.js';
import type { Engine, Found } from '../flows/engine.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import type { Retention } from '../flows/retention.js';
import {
  addresseeOf,
  decodeFrame,
  decodeLine,
  encodeFrame,
  encodeLine,
  messageKey,
  type Envelope,
} from '../../runtime/sessions/wire.js';

/** Brings peers' messages to their flows, and starts a responder for each new session. */
export class Inbound {
  constructor(
    private readonly engine: Engine,
    private readonly retention: Retention,
  ) {}

  async receive(from: PublicKey, frame: Uint8Array): Promise<void> {
    const { engine } = this;
    const peer = engine.shared.environment.network.memberByKey(from)?.party;
    if (!peer || engine.stopped) return;
    const receipts: Receipt[] = [];
    const loading: Promise<void>[] = [];
    const faults: unknown[] = [];
    for (const line of this.#attempt(() => decodeFrame(frame), faults) ?? []) {
      const routed = this.#attempt(() => this.#route(peer, line, receipts), faults);
      if (routed) loading.push(routed.catch((thrown) => void faults.push(thrown)));
    }
    if (loading.length > 0) await Promise.all(loading);
    if (faults.length > 0 && !engine.stopped) {
      const fields = { peer: peer.name, count: faults.length, cause: messageOf(faults[0]).slice(0, 500) };
      engine.shared.environment.logger.warn(fields, 'Messages from a peer were dropped.');
    }
    if (receipts.length > 0) engine.courier.dispatch([], receipts);
    await engine.committer.flushed();
  }

  #attempt<T>(work: () => T, faults: unknown[]): T | undefined {
    try {
      return work();
    } catch (thrown) {
      faults.push(thrown);
      return undefined;
    }
  }

  #route(peer: Party, text: string, receipts: Receipt[]): Promise<void> | void {
    const { courier, crew } = this.engine;
    const line = decodeLine(text);
    if ('ack' in line) return courier.acknowledged(peer.key, crew?.ownAcknowledgements(peer.key, line.ack) ?? line.ack);
    const id = addresseeOf(peer.key, line.header);
    if (!crew?.passes(id, peer.key, text)) return this.#bring(id, peer, line, receipts);
  }

  #bring(id: string, peer: Party, envelope: Envelope, receipts: Receipt[]): Promise<void> | void {
    return this.engine.with(id, (found) => {
      if (this.#isSpent(peer, envelope, found)) receipts.push({ peer: peer.key, key: messageKey(envelope.header) });
      const next = this.engine.crew?.early.takeAfter(peer.key, envelope.header);
      // Should this fail, the message comes again.
      if (next)
        this.engine.shared.environment.clock.defer(() => void this.receive(peer.key, encodeFrame([encodeLine(next)])));
    });
  }

  /** Whether the message needs nothing more, so that it can be acknowledged without a commit. */
  #isSpent(peer: Party, envelope: Envelope, found: Found): boolean {
    const { openedAt, seq, session } = envelope.header;
    if (found instanceof LiveFlow && !found.deliver(peer.key, envelope))
      this.engine.crew?.early.keep(peer.key, envelope);
    if (found || openedAt === undefined) return !(found instanceof LiveFlow);
    if (openedAt >= this.retention.forgottenBeforeMs) {
      // Without its opening, which must have been lost, a later message has to come again.
      if (seq === 0) this.#open(peer, envelope, openedAt);
      else this.engine.crew?.early.keep(peer.key, envelope);
      return false;
    }
    // Its responder may have run and been forgotten since, so it must not run now.
    if (seq > 0) return true;
    const message =
      'The session was opened longer ago than the peer remembers its flows. Check both clocks, then start a new flow.';
    const error = { errorId: this.engine.shared.environment.newId(), code: 'SESSION_EXPIRED', message };
    const header = { session, seq: 0, end: true, error } as const;
    const flowId = addresseeOf(peer.key, envelope.header);
    this.engine.committer.post(
      { flowId, peer: peer.key, line: encodeLine({ header }), key: messageKey(header) },
      { peer: peer.key, key: messageKey(envelope.header) },
    );
    return false;
  }

  #open(peer: Party, envelope: Envelope, acceptedAt: number): void {
    const { engine } = this;
    const { registry, network, identity, limits } = engine.shared.environment;
    const { flow: protocol, session: id } = envelope.header;
    if (protocol === undefined) throw new Error('The first message of a session names no flow.');
    const isNotary = network.memberByKey(identity.party.key)?.notary !== undefined;
    const responder = protocol !== NOTARY_PROTOCOL.name || isNotary ? registry.responderTo(protocol) : undefined;
    const { name, version } = responder ?? { name: 'partiture.refusal', version: 1 };
    const open = engine.responders.get(peer.key) ?? 0;
    const flow = engine.create(
      { id: addresseeOf(peer.key, envelope.header), name, version, origin: 'peer', initiator: peer.key },
      {
        body: { start: { input: { session: Object.freeze({ id, peer }) } } },
        sessions: [{ id, peer, sent: 0, received: 0 }],
        acceptedAt,
      },
    );
    flow.host.met(peer);
    flow.deliver(peer.key, envelope);
    if (responder && open < limits.sessionsPerPeer) return engine.activate(flow);
    const refusal = responder
      ? limitExceeded(
          'sessionsPerPeer',
          limits.sessionsPerPeer,
          `${peer.name} has ${open} sessions open on ${identity.party.name}`,
        )
      : new FlowError(
          `${identity.party.name} has no responder for the flow ${protocol}. Its operator must install one.`,
          { code: 'NO_RESPONDER' },
        );
    refusal.errorId = flow.host.newId();
    flow.host.sessions.refuse(refusal);
    flow.fail(refusal);
  }
}
