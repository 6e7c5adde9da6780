import { FlowError, messageOf } from '../../base/errors.js';
import { limitExceeded } from '../../base/limits.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import { NOTARY_PROTOCOL } from '../../machines/protocols/notarise.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import {
  addresseeOf,
  decodeFrame,
  decodeLine,
  decodeVersions,
  encodeFrame,
  encodeLine,
  answerToGreeting,
  heirOf,
  isGreeting,
  messageKey,
  type Envelope,
  type Header,
} from '../../runtime/sessions/wire.js';
import type { Receipt } from '../../runtime/turn.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import type { Admission } from '../flows/admission.js';
import type { FlowCache, Found } from '../flows/flow-cache.js';
import type { ResponderCounts } from '../flows/responder-counts.js';
import type { Retention } from '../flows/retention.js';
import type { RunState } from '../run-state.js';
import type { EarlyMessages } from '../workers/early-messages.js';
import type { Outbound } from './outbound.js';
import type { Greetings } from '../healing/greetings.js';
import type { Protocol } from '../../machines/session.js';
import { sessionForgotten } from '../../runtime/sessions/peer-errors.js';
import type { PeerVersions } from './peer-versions.js';

const MOST_SKEW_MS = 24 * 3_600_000;
const OVERTAKING_MS = 600_000;

const REFUSAL: Protocol = { name: 'partiture.refusal', version: 1 };

/** What a worker does with the lines that a peer sends it for flows of the node's other workers. */
export interface Forwarding {
  readonly early: EarlyMessages;
  /** Passes a line on if its flow is another worker's, and says whether it did. */
  forward(flowId: string, from: PublicKey, line: string): boolean;
  /** Passes on the acknowledgements that are for other workers, and gives the rest. */
  ownAcknowledgements(from: PublicKey, keys: readonly string[]): string[];
}

interface InboundOptions {
  readonly environment: Environment;
  readonly state: RunState;
  readonly flows: Pick<FlowCache, 'create' | 'with'>;
  readonly admission: Pick<Admission, 'admit'>;
  readonly responders: Pick<ResponderCounts, 'of'>;
  readonly commits: Pick<CommitLoop, 'reply' | 'flushed'>;
  readonly outbound: Pick<Outbound, 'acknowledged' | 'dispatch'>;
  readonly retention: Pick<Retention, 'forgottenBeforeMs'>;
  readonly greetings: Pick<Greetings, 'heard'>;
  readonly peerVersions: Pick<PeerVersions, 'toTell' | 'heard'>;
  /** What to answer a peer's greeting with. */
  readonly fingerprintFor: (peer: Party) => Promise<string>;
  /** Absent in a process that runs its node alone. */
  readonly forwarding: Forwarding | undefined;
}

/** Brings peers' messages to their flows, and starts a responder for each new session. */
export class Inbound {
  constructor(private readonly options: InboundOptions) {}

  /** Resolves once what the frame caused has been committed, or has failed to be. */
  async receive(from: PublicKey, frame: Uint8Array): Promise<void> {
    const { environment, state, commits, outbound } = this.options;
    const peer = environment.network.memberByKey(from)?.party;
    if (!peer || state.isStopped) return;
    const receipts: Receipt[] = [];
    const loading: Promise<void>[] = [];
    const faults: unknown[] = [];
    for (const line of this.#attempt(() => decodeFrame(frame), faults) ?? []) {
      const delivered = this.#attempt(() => this.#deliver(peer, line, receipts), faults);
      if (delivered) loading.push(delivered.catch((thrown) => void faults.push(thrown)));
    }
    if (loading.length > 0) await Promise.all(loading);
    if (faults.length > 0 && !state.isStopped) {
      const fields = { peer: peer.name, count: faults.length, cause: messageOf(faults[0]).slice(0, 500) };
      environment.logger.warn(fields, 'Messages from a peer were dropped.');
    }
    if (receipts.length > 0) outbound.dispatch([], receipts);
    await commits.flushed();
  }

  #attempt<T>(work: () => T, faults: unknown[]): T | undefined {
    try {
      return work();
    } catch (thrown) {
      faults.push(thrown);
      return undefined;
    }
  }

  #deliver(peer: Party, text: string, receipts: Receipt[]): Promise<void> | void {
    const { outbound, forwarding, greetings, fingerprintFor, peerVersions } = this.options;
    const line = decodeLine(text);
    if ('ack' in line) {
      const entries = forwarding?.ownAcknowledgements(peer.key, line.ack) ?? line.ack;
      for (const entry of entries) greetings.heard(peer.key, entry);
      return outbound.acknowledged(peer.key, entries);
    }
    if (isGreeting(line.header)) {
      peerVersions.heard(peer.key, decodeVersions(line.payload));
      return fingerprintFor(peer).then(
        (ours) =>
          void receipts.push({
            peer: peer.key,
            key: answerToGreeting(line.header, ours, peerVersions.toTell(line.payload !== undefined)),
          }),
      );
    }
    const id = addresseeOf(peer.key, line.header);
    if (forwarding?.forward(id, peer.key, text)) return;
    // An answer shows that the opening has come. Sent again to a peer that has lost its data, it would start a second responder.
    const { session, seq, openedAt } = line.header;
    if (seq === 0 && openedAt === undefined)
      outbound.acknowledged(peer.key, [messageKey({ session, seq, openedAt: 0 })]);
    return this.#bring(id, peer, line, receipts);
  }

  #bring(id: string, peer: Party, envelope: Envelope, receipts: Receipt[]): Promise<void> | void {
    const { flows, retention } = this.options;
    const { session, openedAt = -Infinity } = envelope.header;
    const give = (found: Found): void => this.#give(found, peer, envelope, receipts);
    return flows.with(id, (found) => {
      if (found instanceof LiveFlow ? found.hasSession(session) : !found && openedAt >= retention.forgottenBeforeMs)
        return give(found);
      // The flow may have handed the session over, in a turn that is not committed yet.
      const stored = found instanceof LiveFlow ? found.durable().then(() => found.summary) : found;
      return Promise.resolve(stored).then((row) => flows.with(heirOf(id, session), (heir) => give(heir ?? row)));
    }) as Promise<void> | void;
  }

  #give(found: Found, peer: Party, envelope: Envelope, receipts: Receipt[]): void {
    if (this.#isSpent(peer, envelope, found)) receipts.push({ peer: peer.key, key: messageKey(envelope.header) });
    const next = this.options.forwarding?.early.takeAfter(peer.key, envelope);
    // Should this fail, the message comes again.
    if (next) this.options.environment.clock.defer(() => void this.receive(peer.key, encodeFrame([encodeLine(next)])));
  }

  /** Whether the message needs nothing more, so that it can be acknowledged without a commit. */
  #isSpent(peer: Party, envelope: Envelope, found: Found): boolean {
    const { openedAt, seq, session } = envelope.header;
    if (found instanceof LiveFlow && !found.deliver(peer.key, envelope))
      this.options.forwarding?.early.keep(peer.key, envelope);
    if (found || openedAt === undefined) return !(found instanceof LiveFlow);
    if (openedAt >= this.options.retention.forgottenBeforeMs) {
      // Without its opening, which must have been lost, a later message has to come again.
      if (seq === 0) this.#open(peer, envelope, openedAt);
      else if (this.#isForgotten(envelope.header, openedAt)) this.#refuseForgotten(peer, envelope, openedAt);
      else this.options.forwarding?.early.keep(peer.key, envelope);
      return false;
    }
    // Its responder may have run and been forgotten since, so it must not run now.
    if (seq > 0) return true;
    const message =
      'The session was opened longer ago than the peer remembers its flows. Check both clocks, then start a new flow.';
    const error = { errorId: this.options.environment.newId(), code: 'SESSION_EXPIRED', message };
    const header = { session, seq: 0, end: true, error } as const;
    const flowId = addresseeOf(peer.key, envelope.header);
    this.options.commits.reply(
      { flowId, peer: peer.key, line: encodeLine({ header }), key: messageKey(header) },
      { peer: peer.key, key: messageKey(envelope.header) },
    );
    return false;
  }

  /** Whether the opening of a session has not just been overtaken, but was taken in before this node lost its data. */
  #isForgotten({ answered }: Header, openedAt: number): boolean {
    const { loss, clock } = this.options.environment;
    if (loss.since === undefined) return false;
    const afterLossMs = openedAt - Date.parse(loss.since);
    // The opener's clock may be ahead. An opening that was only overtaken has come by now, since all go again in order.
    const isOverdue = afterLossMs <= MOST_SKEW_MS && clock.now() > openedAt + OVERTAKING_MS;
    return answered === true || afterLossMs <= 0 || isOverdue;
  }

  /** The refusal's row keeps a late copy of the opening from starting a responder. */
  #refuseForgotten(peer: Party, envelope: Envelope, acceptedAt: number): void {
    const { environment } = this.options;
    const flow = this.#create(peer, envelope, REFUSAL, acceptedAt);
    flow.refuse(sessionForgotten(environment.identity.party.name, peer, environment.newId()));
    flow.deliver(peer.key, envelope);
  }

  #create(peer: Party, { header }: Envelope, { name, version }: Protocol, acceptedAt: number): LiveFlow {
    const id = header.session;
    return this.options.flows.create(
      { id: addresseeOf(peer.key, header), name, version, origin: 'peer', initiator: peer.key },
      {
        body: { start: { input: { session: Object.freeze({ id, peer }) } } },
        sessions: [{ id, peer, sent: 0, received: 0 }],
        acceptedAt,
      },
    );
  }

  #open(peer: Party, envelope: Envelope, acceptedAt: number): void {
    const { environment, admission, responders } = this.options;
    const { registry, network, identity, limits } = environment;
    const { flow: protocol } = envelope.header;
    if (protocol === undefined) throw new Error('The first message of a session names no flow.');
    const isNotary = network.memberByKey(identity.party.key)?.notary !== undefined;
    const responder = protocol !== NOTARY_PROTOCOL.name || isNotary ? registry.responderTo(protocol) : undefined;
    const open = responders.of(peer.key);
    const flow = this.#create(peer, envelope, responder ?? REFUSAL, acceptedAt);
    flow.openedBy(peer, envelope);
    if (responder && open < limits.sessionsPerPeer) return admission.admit(flow);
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
    flow.refuse(refusal);
  }
}
